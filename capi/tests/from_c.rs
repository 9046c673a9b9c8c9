//! The header and the freestanding library, as a C program gets them.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use pageclock::policy::AnyPolicy;

fn run(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {}\n{complaint}", output.status);
}

#[test]
fn the_header_is_current() {
    let config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src("src/lib.rs");
    let mut header = Vec::new();
    builder.generate().unwrap().write(&mut header);
    if env::var_os("PAGECLOCK_BLESS").is_some() {
        fs::write("include/pageclock.h", &header).unwrap();
    }
    let is_current = fs::read("include/pageclock.h").unwrap() == header;
    assert!(is_current, "the header is stale: run `PAGECLOCK_BLESS=1 tests/run capi`");
}

#[test]
fn c_programs_link_and_pass() {
    let scratch = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let target = scratch.parent().unwrap();
    let build = ["build", "-p", "pageclock-capi", "--profile", "capi", "--target-dir"];
    run(Command::new(env!("CARGO")).args(build).arg(target));
    let compile = |name: &str, sources: &[&str]| {
        let flags = "-std=c11 -Wall -Wextra -Werror -pedantic -pthread -Iinclude -Iexamples -o";
        let (program, library) = (scratch.join(name), target.join("capi/libpageclock_capi.a"));
        run(Command::new("cc").args(flags.split(' ')).arg(&program).args(sources).arg(library));
        program
    };

    run(&mut Command::new(compile("errors", &["tests/errors.c"])));
    let threads = compile("threads", &["tests/threads.c", "examples/bio.c"]);
    let stack = compile("stack", &["tests/stack.c"]);
    for policy in AnyPolicy::ALL.iter().map(|info| info.name).chain(["elru:lists=8"]) {
        run(Command::new(&threads).arg(policy));
        run(Command::new(&stack).arg(policy));
    }
}

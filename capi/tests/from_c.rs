//! The header and the freestanding library, as a C program gets them.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use pageclock::policy::{AnyPolicy, Policy};

/// The policies under which every call must fit `MOST_STACK` bytes.
const SHALLOW: [&str; 7] =
    ["clock", "gclock", "eclock", "wsclock", "fifo-second-chance", "elru", "adaptive"];

const MOST_STACK: &str = "2048";

fn run(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {}\n{complaint}", output.status);
}

fn in_capitals(policy: &str) -> String {
    policy.to_uppercase().replace('-', "_")
}

#[test]
fn the_header_is_current() {
    let mut config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    for info in AnyPolicy::ALL {
        // Rounded up, so that a small change leaves the header as it is.
        let footprint = info.default.footprint();
        let (each, fixed) =
            (footprint.per_frame().next_multiple_of(4), footprint.bytes(0).next_multiple_of(128));
        let line = format!(
            "\n#define PAGECLOCK_POLICY_{}(frames) ((frames) * {each} + {fixed})",
            in_capitals(info.name)
        );
        config.after_includes.get_or_insert_default().push_str(&line);
    }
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
    let compile = |name: &str, others: &[&str]| {
        // Symbols bound lazily would be bound on the stack that is being measured.
        let flags =
            "-std=c11 -Wall -Wextra -Wno-unused-parameter -Werror -pedantic -pthread -Wl,-z,now";
        let program = scratch.join(name.replace('/', "-"));
        run(Command::new("cc")
            .args(flags.split(' '))
            .args(["-Iinclude", "-Iexamples", "-Itests/xv6", &format!("tests/{name}.c")])
            .args(others)
            .arg(target.join("capi/libpageclock_capi.a"))
            .arg("-o")
            .arg(&program));
        program
    };

    run(&mut Command::new(compile("errors", &[])));
    for name in ["xv6/power_loss", "xv6/counters"] {
        run(&mut Command::new(compile(name, &["examples/bio.c", "tests/xv6/hosted.c"])));
    }
    let shortage = compile("xv6/shortage", &["examples/bio.c", "tests/xv6/hosted.c"]);
    let last_words = Command::new(shortage).output().unwrap().stderr;
    let last_words = String::from_utf8_lossy(&last_words);
    assert!(
        last_words.starts_with("every buffer is held\npanic: bread: no buffers"),
        "{last_words}"
    );
    let programs = ["threads", "trouble", "file_system", "sharing", "queue", "pager"]
        .map(|name| compile(name, &[]));
    let (stack, memory) = (compile("stack", &[]), compile("memory", &[]));
    let checks = AnyPolicy::ALL
        .iter()
        .map(|info| format!("TRY(\"{}\",{});", info.name, in_capitals(info.name)));
    run(&mut Command::new(compile(
        "close_bound",
        &[&format!("-DPOLICIES={}", checks.collect::<String>())],
    )));
    for policy in AnyPolicy::ALL.iter().map(|info| info.name).chain(["elru:lists=8"]) {
        for program in &programs {
            run(Command::new(program).arg(policy));
        }
        let most_stack = if SHALLOW.contains(&policy) { MOST_STACK } else { "5120" };
        run(Command::new(&stack).args([policy, most_stack]));
        if policy != "acme" {
            run(Command::new(&memory).arg(policy));
        }
    }
}

#[test]
fn each_policy_has_a_feature() {
    let manifest = fs::read_to_string("Cargo.toml").unwrap();
    for info in AnyPolicy::ALL {
        let feature = format!("\n{} = [\"some-policies\"]", info.name);
        assert!(manifest.contains(&feature), "capi/Cargo.toml lacks {feature}");
    }
}

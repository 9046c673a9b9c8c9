//! Links the kernel by `kernel.ld`, and tells the lab's build script where this source is.

use std::env;

fn main() {
    let source = env::var("CARGO_MANIFEST_DIR").expect("cargo sets it");
    println!("cargo::metadata=source={source}");
    println!("cargo::rerun-if-changed=kernel.ld");
    if env::var_os("CARGO_CFG_FREESTANDING").is_none() {
        return;
    }
    // The code is position-independent, as both targets' `core` is, so any address will do.
    let arguments = match env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("none") => "--no-pie",
        _ => "-nostartfiles -nostdlib -static -no-pie -Wl,--build-id=none",
    };
    for argument in arguments.split(' ').chain([&*format!("-T{source}/kernel.ld")]) {
        println!("cargo::rustc-link-arg-bins={argument}");
    }
}

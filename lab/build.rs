//! Builds the demo kernel, so that the command can carry it.
//!
//! The kernel needs another target, profile and set of features than the command, so it is built by
//! a cargo of its own, from a one-line crate around `pageclock-kernel`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const BARE_TARGET: &str = "x86_64-unknown-none";
const LINUX_TARGET: &str = "x86_64-unknown-linux-gnu";

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    // An image that is already built. It saves the wait while only the command is being worked on.
    println!("cargo::rerun-if-env-changed=PAGECLOCK_KERNEL");
    if let Some(image) = env::var_os("PAGECLOCK_KERNEL") {
        println!("cargo::rerun-if-changed={}", image.display());
        return Ok(fs::write(out.join("kernel.elf"), fs::read(image)?)?);
    }
    let source = find_source()?;
    println!("cargo::rerun-if-env-changed=PAGECLOCK_CROSS");

    // The path of `scripts/cross.sh`, which builds for the bare target although rustup lacks it.
    let cross = env::var_os("PAGECLOCK_CROSS");
    let target = if cross.is_some() || is_installed(BARE_TARGET) {
        BARE_TARGET
    } else if env::var("HOST")? == LINUX_TARGET {
        LINUX_TARGET
    } else {
        println!("cargo::warning=`pageclock boot` needs `rustup target add {BARE_TARGET}`");
        // A path that is missing makes the next build try again.
        println!("cargo::rerun-if-changed={}", out.join("missing-target").display());
        return Ok(fs::write(out.join("kernel.elf"), [])?);
    };

    let wrapper = out.join("image");
    write_wrapper(&wrapper, &source)?;
    let (program, arguments) = match cross {
        Some(cross) => (cross, vec![target, "build"]),
        None => (env::var("CARGO")?.into(), vec!["build", "--target", target]),
    };
    let mut cargo = Command::new(program);
    cargo.current_dir(&wrapper).args(arguments).arg("--release");
    cargo.args(["--target-dir", "target"]).env("CARGO_ENCODED_RUSTFLAGS", rustflags(target));
    for outer_setting in
        ["RUSTC", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS", "CARGO_BUILD_BUILD_DIR"]
    {
        cargo.env_remove(outer_setting);
    }
    if !cargo.status()?.success() {
        return Err("the kernel did not build".into());
    }
    fs::copy(wrapper.join("target").join(target).join("release/kernel"), out.join("kernel.elf"))?;
    Ok(())
}

/// Finds the kernel's crate, and has cargo watch all that goes into the image.
fn find_source() -> Result<PathBuf> {
    let lab = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    if is_packaged(&lab) {
        let source = env::var("DEP_PAGECLOCK_KERNEL_SOURCE")?;
        println!("cargo::rerun-if-changed={source}");
        return Ok(source.into());
    }
    // Cargo keeps build scripts' answers when a checkout is moved or copied, so these are relative.
    for input in ["qemu", "src", "arch/x86_64/src", "Cargo.lock"] {
        println!("cargo::rerun-if-changed=../{input}");
    }
    Ok(lab.with_file_name("qemu"))
}

fn is_packaged(folder: &Path) -> bool {
    folder.join("Cargo.toml.orig").exists()
}

fn is_installed(target: &str) -> bool {
    let rustc = env::var_os("RUSTC").unwrap_or("rustc".into());
    let output =
        Command::new(rustc).args(["--print", "target-libdir", "--target", target]).output();
    output.is_ok_and(|output| Path::new(String::from_utf8_lossy(&output.stdout).trim()).is_dir())
}

fn rustflags(target: &str) -> String {
    let mut flags = vec!["--cfg=kernel_image", "-Crelocation-model=static"];
    if target == BARE_TARGET {
        flags.extend(["-Ccode-model=small", "-Clink-arg=-Tkernel.ld"]);
    } else {
        flags.push(
            "-Clink-args=-nostartfiles -nostdlib -static -Wl,--build-id=none -Wl,-T,kernel.ld",
        );
    }
    flags.join("\x1f")
}

fn write_wrapper(wrapper: &Path, source: &Path) -> Result<()> {
    let mut manifest = format!(
        "[package]\nname = 'kernel'\nedition = '2024'\n\
         [[bin]]\nname = 'kernel'\npath = 'main.rs'\n\
         [dependencies]\npageclock-kernel.path = {source:?}\n\
         [profile.release]\npanic = 'abort'\nlto = true\nstrip = 'debuginfo'\n\
         [workspace]\n[patch.crates-io]\n"
    );
    let parent = source.parent().ok_or("the kernel's source has no parent folder")?;
    let is_packaged = is_packaged(source);
    if is_packaged {
        // Cargo unpacks archives side by side. Use those, which may not be in any registry.
        let version = env::var("CARGO_PKG_VERSION")?;
        for name in ["pageclock", "pageclock-x86_64"] {
            let folders = [parent.join(format!("{name}-{version}")), parent.join(name)];
            if let Some(folder) = folders.iter().find(|folder| folder.is_dir()) {
                manifest += &format!("{name}.path = {folder:?}\n");
            }
        }
    }
    fs::create_dir_all(wrapper)?;
    fs::write(wrapper.join("Cargo.toml"), manifest)?;
    fs::write(wrapper.join("main.rs"), "#![no_std]\n#![no_main]\nuse pageclock_kernel as _;\n")?;
    fs::write(wrapper.join("kernel.ld"), fs::read(source.join("kernel.ld"))?)?;
    // The same versions of every dependency as the project tests.
    if let Ok(lock) = fs::read(if is_packaged { source } else { parent }.join("Cargo.lock")) {
        fs::write(wrapper.join("Cargo.lock"), lock)?;
    }
    Ok(())
}

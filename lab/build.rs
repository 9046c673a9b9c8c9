//! Builds the demo kernel and its programs, so that the command can carry them.
//!
//! They need another target, profile and set of features than the command, so they are built by a
//! cargo of their own, each from a few lines around its library. The ELF files go into one archive.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const BARE_TARGET: &str = "x86_64-unknown-none";
const LINUX_TARGET: &str = "x86_64-unknown-linux-gnu";

/// In the order of `protocol::Image`.
const PROGRAMS: [&str; 4] = ["init", "disk_server", "shell", "workload"];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let archive = out.join("system.img");
    // An archive that is already built. It saves the wait while only the command is being worked on.
    println!("cargo::rerun-if-env-changed=PAGECLOCK_KERNEL");
    if let Some(image) = env::var_os("PAGECLOCK_KERNEL") {
        println!("cargo::rerun-if-changed={}", image.display());
        return Ok(fs::write(archive, fs::read(image)?)?);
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
        return Ok(fs::write(archive, [])?);
    };

    let wrapper = out.join("image");
    write_wrapper(&wrapper, &source, target)?;
    let (program, arguments) = match cross {
        Some(cross) => (cross, vec![target, "build"]),
        None => (env::var("CARGO")?.into(), vec!["build", "--target", target]),
    };
    let mut cargo = Command::new(program);
    cargo.current_dir(&wrapper).args(arguments).arg("--release");
    cargo.args(["--target-dir", "target"]).env("CARGO_ENCODED_RUSTFLAGS", "--cfg=kernel_image");
    for outer_setting in
        ["RUSTC", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS", "CARGO_BUILD_BUILD_DIR"]
    {
        cargo.env_remove(outer_setting);
    }
    if !cargo.status()?.success() {
        return Err("the kernel did not build".into());
    }
    let mut bytes = Vec::new();
    for name in ["kernel"].into_iter().chain(PROGRAMS) {
        let file = fs::read(wrapper.join("target").join(target).join("release").join(name))?;
        bytes.extend((file.len() as u64).to_le_bytes().into_iter().chain(file));
    }
    fs::write(archive, bytes)?;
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

/// The code is position-independent, as both targets' `core` is, so it can be linked at any address.
fn link_arguments(target: &str) -> &'static [&'static str] {
    match target {
        BARE_TARGET => &["--no-pie"],
        _ => &["-nostartfiles", "-nostdlib", "-static", "-no-pie", "-Wl,--build-id=none"],
    }
}

/// Cargo unpacks archives side by side.
fn find_unpacked(parent: &Path, name: &str) -> Option<PathBuf> {
    let versioned = format!("{name}-{}", env!("CARGO_PKG_VERSION"));
    [parent.join(versioned), parent.join(name)].into_iter().find(|folder| folder.is_dir())
}

/// Leaves a file that is already right alone, so that cargo does not build from it again.
fn write_if_changed(path: PathBuf, contents: impl AsRef<[u8]>) -> Result<()> {
    if fs::read(&path).ok().as_deref() != Some(contents.as_ref()) {
        fs::write(path, contents)?;
    }
    Ok(())
}

fn write_wrapper(wrapper: &Path, source: &Path, target: &str) -> Result<()> {
    let parent = source.parent().ok_or("the kernel's source has no parent folder")?;
    let is_packaged = is_packaged(source);
    let programs = match is_packaged {
        true => find_unpacked(parent, "pageclock-kernel-programs")
            .ok_or("pageclock-kernel-programs is not beside pageclock-kernel")?,
        false => source.join("programs"),
    };
    let mut manifest = format!(
        "[package]\nname = 'system'\nedition = '2024'\n\
         [dependencies]\npageclock-kernel.path = {source:?}\n\
         pageclock-kernel-programs.path = {programs:?}\n\
         [profile.release]\npanic = 'abort'\nlto = true\ncodegen-units = 1\nstrip = 'debuginfo'\n\
         [workspace]\n[patch.crates-io]\n"
    );
    if is_packaged {
        // They may not be in any registry.
        for name in ["pageclock", "pageclock-x86_64", "pageclock-kernel-abi"] {
            if let Some(folder) = find_unpacked(parent, name) {
                manifest += &format!("{name}.path = {folder:?}\n");
            }
        }
    }

    let bins = wrapper.join("src/bin");
    fs::create_dir_all(&bins)?;
    let mut orders: Vec<_> =
        link_arguments(target).iter().map(|word| format!("bins={word}")).collect();
    let mut add_bin = |name: &str, script: &Path, body: &str| {
        // The script is part of the source, so that a change to it links again.
        let head = format!("#![no_std]\n#![no_main]\nconst _: &str = include_str!({script:?});");
        orders.push(format!("bin={name}=-T{}", script.display()));
        write_if_changed(bins.join(name).with_extension("rs"), format!("{head}\n{body}\n"))
    };
    add_bin("kernel", &source.join("kernel.ld"), "use pageclock_kernel as _;")?;
    for name in PROGRAMS {
        let entry = format!(
            "#[unsafe(no_mangle)]\nextern \"C\" fn _start(thread: usize) -> ! {{\n\
             pageclock_kernel_programs::{name}::main(thread)\n}}"
        );
        add_bin(name, &programs.join("program.ld"), &entry)?;
    }
    let script = format!(
        "fn main() {{\nprintln!(\"cargo::rerun-if-changed=build.rs\");\n\
         for order in {orders:?} {{ println!(\"cargo::rustc-link-arg-{{order}}\"); }}\n}}\n"
    );
    write_if_changed(wrapper.join("build.rs"), script)?;
    write_if_changed(wrapper.join("Cargo.toml"), manifest)?;
    // The same versions of every dependency as the project tests.
    if let Ok(lock) = fs::read(if is_packaged { source } else { parent }.join("Cargo.lock")) {
        fs::write(wrapper.join("Cargo.lock"), lock)?;
    }
    Ok(())
}

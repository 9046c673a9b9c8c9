//! Builds the demo kernel and its programs, so that the command can carry them.
//!
//! They need another target, profile and set of features than the command, so they are built by a
//! cargo of their own. The ELF files go into one archive.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const BARE_TARGET: &str = "x86_64-unknown-none";
const LINUX_TARGET: &str = "x86_64-unknown-linux-gnu";

/// As `protocol::PROGRAMS`.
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

    let workspace = match is_packaged(&source) {
        true => gather_archives(&source, out.join("workspace"))?,
        false => source.join(".."),
    };
    let (program, arguments) = match cross {
        Some(cross) => (cross, vec![target, "build"]),
        None => (env::var("CARGO")?.into(), vec!["build", "--target", target]),
    };
    let mut cargo = Command::new(program);
    cargo.current_dir(workspace).args(arguments).arg("--release");
    cargo.args(["-p", "pageclock-kernel", "-p", "pageclock-kernel-programs"]);
    cargo
        .arg("--config")
        .arg(source.join("image.toml"))
        .arg("--target-dir")
        .arg(out.join("target"));
    // The user's own flags, such as `target-cpu`, would otherwise replace those of `image.toml`.
    cargo.env("CARGO_ENCODED_RUSTFLAGS", "--cfg=freestanding");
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
        let file = fs::read(out.join("target").join(target).join("release").join(name))?;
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

/// Cargo unpacks archives side by side.
fn find_unpacked(parent: &Path, name: &str) -> Option<PathBuf> {
    let versioned = format!("{name}-{}", env!("CARGO_PKG_VERSION"));
    [parent.join(versioned), parent.join(name)].into_iter().find(|folder| folder.is_dir())
}

/// Puts the packages back in one workspace. It is a copy, since cargo writes its lock file there.
fn gather_archives(kernel: &Path, workspace: PathBuf) -> Result<PathBuf> {
    let parent = kernel.parent().ok_or("the kernel's source has no parent folder")?;
    let programs = find_unpacked(parent, "pageclock-kernel-programs")
        .ok_or("pageclock-kernel-programs is not beside pageclock-kernel")?;
    if workspace.exists() {
        fs::remove_dir_all(&workspace)?;
    }
    copy_folder(kernel, &workspace.join("kernel"))?;
    copy_folder(&programs, &workspace.join("programs"))?;
    let mut manifest = String::from(
        "[workspace]\nmembers = ['kernel', 'programs']\nresolver = '3'\n[patch.crates-io]\n",
    );
    // They may not be in any registry.
    for name in ["pageclock", "pageclock-x86_64", "pageclock-kernel-abi"] {
        if let Some(folder) = find_unpacked(parent, name) {
            manifest += &format!("{name}.path = {folder:?}\n");
        }
    }
    fs::write(workspace.join("Cargo.toml"), manifest)?;
    // The same versions of every dependency as the project tests.
    if let Ok(lock) = fs::read(kernel.join("Cargo.lock")) {
        fs::write(workspace.join("Cargo.lock"), lock)?;
    }
    Ok(workspace)
}

fn copy_folder(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        match from.join(&name) {
            _ if name == "target" => {}
            path if path.is_dir() => copy_folder(&path, &to.join(name))?,
            path => _ = fs::copy(path, to.join(name))?,
        }
    }
    Ok(())
}

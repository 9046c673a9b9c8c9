//! Starting QEMU, and making sure that it ends.

use std::fs::{self, File};
use std::io;
use std::path::{self, Path};
use std::process::{Child, Command, ExitStatus, Stdio};

use pageclock_kernel_abi::protocol::{EXIT_DONE, EXIT_PORT, PAGE_SIZE, PLAN_ADDRESS};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::Boot;
use super::disk::SECTOR;
use super::plan::Plan;
use super::{gdb, system};
use crate::error::{Error, Result};
use crate::signals;

pub const PROGRAM: &str = "qemu-system-x86_64";
const EIO: i32 = 5;

/// A machine that is ready to start.
pub struct Qemu {
    command: Command,
    /// QEMU's working directory. Our own files go by plain names, which need no escaping.
    folder: TempDir,
}

/// A running QEMU. Dropping this kills it.
pub struct Running {
    pub child: Child,
    _folder: TempDir,
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Qemu {
    pub fn new(boot: Boot<'_>, plan: &Plan, accelerator: &str) -> Result<Self> {
        let (kernel, _) = system::files()?;
        let swap_bytes = plan.header.swap_pages * PAGE_SIZE as u64;
        let folder = signals::temporary(|| {
            let folder = TempDir::with_prefix("pageclock-")?;
            fs::write(folder.path().join("kernel"), kernel)?;
            fs::write(folder.path().join("plan"), &plan.bytes)?;
            File::create(folder.path().join("swap"))?.set_len(swap_bytes)?;
            Ok(folder)
        });
        let folder = folder.map_err(|error| Error::writing("a temporary folder", &error))?;

        let mut command = Command::new(PROGRAM);
        command
            .current_dir(folder.path())
            .args(accelerator.split(' '))
            .args(
                "-machine pc -nodefaults -nic none -display none -serial stdio -no-reboot"
                    .split(' '),
            )
            .args(["-smp", &plan.header.cpus.to_string()])
            .args(["-m", &format!("{}M", plan.header.memory_bytes >> 20)])
            .args(["-device", &format!("isa-debug-exit,iobase={EXIT_PORT},iosize=4")])
            .args(["-kernel", "kernel"])
            .args(["-device", &format!("loader,file=plan,addr={PLAN_ADDRESS},force-raw=on")]);
        if let Some(port) = boot.options.gdb {
            gdb::prepare(&mut command, folder.path(), port)?;
        }
        let node = |real: Value, bytes: u64| match boot.options.slow_null_disks {
            true => {
                json!({"driver": "null-co", "size": bytes, "latency-ns": 1_000_000, "read-zeroes": true})
            }
            false => real,
        };
        attach(&mut command, "data", node(data_disk(boot)?, boot.disk.pages * PAGE_SIZE as u64));
        if !boot.options.fail.is_empty() {
            // QEMU would join a request to its neighbours, and fail them all.
            command.args(["-global", "virtio-blk-device.request-merging=off"]);
        }
        if swap_bytes > 0 {
            attach(
                &mut command,
                "swap",
                node(json!({"driver": "file", "filename": "swap"}), swap_bytes),
            );
        }
        die_with_parent(&mut command);
        Ok(Self { command, folder })
    }

    /// Starts it. `output` takes both its serial port and its own messages.
    pub fn start(mut self, input: Stdio, output: fn() -> Stdio) -> Result<Running> {
        self.command.stdin(input).stdout(output()).stderr(output());
        let child = self.command.spawn().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::failed(format!(
                "{PROGRAM} is not installed; its package is qemu-system-x86 on most Linux systems, and qemu in Homebrew"
            )),
            _ => Error::failed(format!("cannot start {PROGRAM}: {error}")),
        })?;
        Ok(Running { child, _folder: self.folder })
    }
}

pub fn is_clean_exit(status: ExitStatus) -> bool {
    status.code() == Some(EXIT_DONE as i32 * 2 + 1)
}

/// A path as JSON, in which commas and colons are only text.
fn file(path: &Path) -> Result<Value> {
    let name = path.to_str().ok_or_else(|| {
        Error::input(format!(
            "QEMU cannot open {}, whose name is not UTF-8; rename it",
            path.display()
        ))
    })?;
    Ok(json!({"driver": "file", "filename": name}))
}

fn data_disk(Boot { disk, options, .. }: Boot<'_>) -> Result<Value> {
    let mut node = file(&disk.path)?;
    if !options.fail.is_empty() {
        let rules = options.fail.iter().map(|failure| {
            let sector = failure.page * PAGE_SIZE as u64 / SECTOR;
            // A rule for the event "none" is always active.
            json!({"event": "none", "iotype": failure.operation, "sector": sector, "errno": EIO})
        });
        node =
            json!({"driver": "blkdebug", "image": node, "inject-error": rules.collect::<Value>()});
    }
    if let Some(log) = &options.log_writes {
        let log = File::create_new(log).and_then(|_| path::absolute(log)).map_err(|error| {
            Error::input(format!("--log-writes: cannot create {}: {error}", log.display()))
        })?;
        node = json!({"driver": "blklogwrites", "file": node, "log": file(&log)?, "log-super-update-interval": 1});
    }
    node["read-only"] = (!disk.is_writable).into();
    Ok(node)
}

fn attach(command: &mut Command, name: &str, mut node: Value) {
    node["node-name"] = name.into();
    command.args(["-blockdev", &node.to_string()]);
    // Without `ioeventfd`, a request passes through one thread of the host fewer.
    let options = "num-queues=1,ioeventfd=off,rerror=report,werror=report";
    command.args(["-device", &format!("virtio-blk-pci,drive={name},{options}")]);
}

/// Even if we are killed outright, no QEMU stays behind.
#[cfg(target_os = "linux")]
fn die_with_parent(command: &mut Command) {
    use rustix::process::{Signal, set_parent_process_death_signal};
    use std::os::unix::process::CommandExt;

    // SAFETY: the closure makes one system call, which is safe between `fork` and `exec`.
    unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?)) };
}

#[cfg(not(target_os = "linux"))]
fn die_with_parent(_: &mut Command) {}

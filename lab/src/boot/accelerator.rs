//! Choosing between KVM and emulation.
//!
//! A `/dev/kvm` that opens may still be unable to run the kernel, and QEMU then hangs. So KVM first
//! gets a trial boot. That has a disk of its own, so giving up on it cannot harm the user's.

use std::fs::{self, File};
use std::process::Command;
use std::sync::OnceLock;

use super::options::{Accelerator, Options};
use super::qemu::PROGRAM;
use crate::error::{Error, Result};
use crate::progress;

pub const KVM: &str = "-accel kvm";
/// The kernel needs a fraction of a second.
pub const TRIAL_SECONDS: u64 = 3;

/// QEMU's arguments. `trial` boots under KVM, and says whether the kernel answered in time.
pub fn choose(options: &Options, trial: impl Fn() -> bool) -> Result<&'static str> {
    static KVM_WORKS: OnceLock<bool> = OnceLock::new();
    let has_kvm =
        || options.test_with_kvm || File::options().read(true).write(true).open("/dev/kvm").is_ok();
    let complaint = format!("under KVM the kernel did not answer within {TRIAL_SECONDS} s");
    match options.accel {
        Accelerator::Kvm if options.icount => {
            Err(Error::input("--icount needs emulation; leave --accel out"))
        }
        _ if options.icount => Ok("-accel tcg,thread=single -icount shift=0,sleep=off"),
        // Under KVM a breakpoint is written into memory, where loading a program would erase it.
        Accelerator::Kvm if options.gdb.is_some() => {
            Err(Error::input("--gdb needs emulation; leave --accel out"))
        }
        _ if options.gdb.is_some() => Ok(emulation(options)),
        Accelerator::Kvm if !has_kvm() => {
            Err(Error::input("cannot open /dev/kvm; use --accel tcg"))
        }
        // Without QEMU, starting it gives the better message.
        Accelerator::Kvm if version().is_none() || *KVM_WORKS.get_or_init(&trial) => Ok(KVM),
        Accelerator::Kvm => Err(Error::failed(format!("{complaint}; use --accel tcg"))),
        Accelerator::Auto
            if (options.test_with_kvm || has_hardware_virtualisation())
                && has_kvm()
                && version().is_some() =>
        {
            let works = KVM_WORKS.get_or_init(|| {
                let works = trial();
                if !works {
                    progress::note(format_args!("note: {complaint}, so it is emulated"));
                }
                works
            });
            Ok(if *works { KVM } else { emulation(options) })
        }
        Accelerator::Auto | Accelerator::Tcg => Ok(emulation(options)),
    }
}

/// QEMU's own choice is a thread for each CPU, on hosts that can keep x86's order of memory. But
/// before 7.2 it sets accessed and dirty bits with a plain store. That can bring back an entry which
/// another CPU has just removed, so its CPUs must take turns.
fn emulation(options: &Options) -> &'static str {
    if options.cpus > 1 && version() < Some([7, 2]) {
        "-accel tcg,thread=single"
    } else {
        "-accel tcg"
    }
}

fn version() -> Option<[u32; 2]> {
    let output = Command::new(PROGRAM).arg("--version").output().ok()?;
    let text = String::from_utf8_lossy(&output.stdout);
    let mut numbers =
        text.split(|c: char| !c.is_ascii_digit()).filter_map(|part| part.parse().ok());
    Some([numbers.next()?, numbers.next()?])
}

/// Some clouds offer a KVM without it, which runs only kernels that were written for that.
fn has_hardware_virtualisation() -> bool {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    cpus.split_whitespace().any(|flag| matches!(flag, "vmx" | "svm"))
}

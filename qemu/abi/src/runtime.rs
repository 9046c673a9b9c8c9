//! What a binary needs in order to run with no operating system.
//!
//! Only `--cfg freestanding` builds such a binary. In any other build, cargo may have turned `std` on
//! for the workspace's other crates, and its panic handler would clash with ours.

/// Names the binary's panic handler. Built for the host, the binary only says how to run it.
#[doc(hidden)]
#[macro_export]
macro_rules! runtime {
    ($on_panic:path) => {
        #[cfg(freestanding)]
        #[panic_handler]
        fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
            $on_panic(info)
        }

        #[cfg(not(freestanding))]
        fn main() -> std::process::ExitCode {
            eprintln!("This is part of the demo kernel, and runs only in QEMU. Use qemu/run.");
            std::process::ExitCode::FAILURE
        }
    };
}

/// Names the `fn(thread: usize) -> !` at which each thread of a ring-3 program starts.
#[doc(hidden)]
#[macro_export]
macro_rules! program {
    ($main:path) => {
        $crate::runtime!($crate::sys::panic);

        #[cfg(freestanding)]
        #[unsafe(no_mangle)]
        extern "C" fn _start(thread: usize) -> ! {
            $main(thread)
        }
    };
}

#[cfg(all(freestanding, target_os = "linux"))]
core::arch::global_asm!(include_str!("libc.s"), options(att_syntax));

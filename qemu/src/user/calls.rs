//! The system calls, from ring 3's side: the number in `rax`, and arguments in `rdi`, `rsi`, `rdx`.

use core::arch::asm;
use core::slice;
use core::sync::atomic::AtomicU64;

use crate::machine::SYSTEM_CALL;
use crate::protocol::PAGE_SIZE;

/// `(checksum)`
pub const EXIT: u64 = 0;
/// `(page)`: ends a program that found wrong bytes.
pub const FAIL: u64 = 1;
/// `(pages) -> address`: the start of the disk, shared with every process.
pub const MAP_DISK: u64 = 2;
/// `(pages) -> address`: private zeros, which swap.
pub const MAP_ANONYMOUS: u64 = 3;
/// `(address)`
pub const UNMAP: u64 = 4;
/// `()`: makes the disk's pages durable.
pub const SYNC: u64 = 5;
/// `(buffer, len, offset) -> len`: from the disk into a mapped buffer.
pub const READ: u64 = 6;
/// `(buffer, len, offset) -> len`: from a mapped buffer to the disk.
pub const WRITE: u64 = 7;

pub const FAILED: u64 = u64::MAX;

pub const WORDS: usize = PAGE_SIZE / size_of::<u64>();

/// Other processes and the kernel change mapped memory too, so it is all atomic.
pub type Page = [AtomicU64; WORDS];

pub fn call(number: u64, [first, second, third]: [u64; 3]) -> u64 {
    let result;
    // SAFETY: the kernel checks every argument, and changes only `rax` and mapped memory.
    unsafe {
        asm!(
            "int {}", const SYSTEM_CALL,
            inout("rax") number => result, in("rdi") first, in("rsi") second, in("rdx") third,
        );
    }
    result
}

pub fn exit(number: u64, argument: u64) -> ! {
    loop {
        call(number, [argument, 0, 0]);
    }
}

/// Maps with `MAP_DISK` or `MAP_ANONYMOUS` while `work` runs.
pub fn with_mapping<T>(number: u64, pages: u64, work: impl FnOnce(&[Page]) -> T) -> T {
    let address = call(number, [pages, 0, 0]);
    // A panic touches the kernel's data, for which the process is killed.
    assert!(address != FAILED);
    // SAFETY: the kernel has mapped that many pages, until the call below.
    let result = work(unsafe {
        slice::from_raw_parts(core::ptr::with_exposed_provenance(address as usize), pages as usize)
    });
    call(UNMAP, [address, 0, 0]);
    result
}

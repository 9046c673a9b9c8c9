//! The tasks, and what lies where in each one's address space.

use crate::protocol::{MAX_MAPPING_PAGES, MAX_PROCESSES, PAGE_SIZE};

// A task's number gives it its role. The ordinary processes come first.
pub const DATA_SERVER: usize = MAX_PROCESSES;
pub const SWAP_SERVER: usize = MAX_PROCESSES + 1;
pub const SHELL: usize = MAX_PROCESSES + 2;
pub const INIT: usize = MAX_PROCESSES + 3;
pub const TASKS: usize = MAX_PROCESSES + 4;

pub const DATA_DISK: usize = 0;
pub const SWAP_DISK: usize = 1;
pub const DISKS: usize = 2;

pub const THREADS_PER_TASK: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It has one thread, and alone may map pages of the cache, so nothing that serves a fault can
    /// take one.
    Process,
    /// It drives the disk of this number.
    DiskServer(usize),
    /// It starts and stops tasks, sets the cache up, and has the console.
    Supervisor,
}

impl Role {
    pub fn of(task: usize) -> Self {
        match task {
            ..DATA_SERVER => Self::Process,
            DATA_SERVER..SHELL => Self::DiskServer(task - DATA_SERVER),
            SHELL.. => Self::Supervisor,
        }
    }
}

// Wired memory, which is never paged. All below it is the kernel's.
pub const IMAGE: usize = 1 << 39;
/// Each thread has a span here, with its stack in the upper half.
pub const STACKS: usize = IMAGE + (1 << 20);
pub const STACK_SPAN: usize = 64 << 10;
/// Each thread has a page here.
pub const MAILBOXES: usize = STACKS + THREADS_PER_TASK * STACK_SPAN;
/// A disk server's table of requests, read-only.
pub const REQUESTS: usize = MAILBOXES + THREADS_PER_TASK * PAGE_SIZE;
/// A disk server's device.
pub const REGISTERS: usize = MAILBOXES + (128 << 10);
/// A disk server's memory for its queue, which is contiguous for the device.
pub const DMA: usize = REGISTERS + (128 << 10);
pub const DMA_PAGES: usize = 48;
pub const WIRED_END: usize = IMAGE + (2 << 20);

/// Mapping `n` of the cache's pages starts at `n + 1` times this.
pub const MAPPING_SPAN: usize = MAX_MAPPING_PAGES as usize * PAGE_SIZE;

/// The host's plan, read-only.
pub const PLAN: usize = 1 << 46;

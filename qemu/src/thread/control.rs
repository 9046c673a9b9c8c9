//! Each thread's control block. It holds the links of the lists that the thread may be on, so no
//! list can be full.

use core::sync::atomic::AtomicU64;

use intrusive_collections::{LinkedListAtomicLink, intrusive_adapter};
use spin::mutex::SpinMutex;

use crate::machine::context::CONTEXTS;

#[derive(Clone, Copy)]
pub enum Priority {
    /// When it wakes, it goes before the others. When it yields, it goes behind them.
    Urgent,
    Ordinary,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Absent,
    /// In a run queue, or on a CPU.
    Runnable,
    /// It wants to sleep, but is still on its stack.
    Parking,
    Parked,
}

#[derive(Clone, Copy)]
pub struct Status {
    pub state: State,
    pub priority: Priority,
    /// It was unparked while it was not parked, so its next `park` returns at once.
    pub has_token: bool,
}

pub struct Thread {
    /// Its lock is taken after a wait queue's, and before the run queues'.
    pub status: SpinMutex<Status>,
    /// What it waits for. `Relaxed`: its wait queue's lock orders it.
    pub awaited: AtomicU64,
    run_link: LinkedListAtomicLink,
    wait_link: LinkedListAtomicLink,
}

intrusive_adapter!(pub ByRunLink = &'static Thread: Thread { run_link => LinkedListAtomicLink });
intrusive_adapter!(pub ByWaitLink = &'static Thread: Thread { wait_link => LinkedListAtomicLink });

/// A thread has the number of the context that it runs in.
pub static ALL: [Thread; CONTEXTS] = [const {
    let status = Status { state: State::Absent, priority: Priority::Ordinary, has_token: false };
    Thread {
        status: SpinMutex::new(status),
        awaited: AtomicU64::new(0),
        run_link: LinkedListAtomicLink::new(),
        wait_link: LinkedListAtomicLink::new(),
    }
}; CONTEXTS];

impl Thread {
    pub fn number(&self) -> usize {
        ALL.element_offset(self).expect("every thread is in the table")
    }
}

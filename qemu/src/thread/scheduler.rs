//! Round robin, in two queues. A thread leaves its CPU only by calling in here.
//!
//! Waking a thread interrupts no CPU, because the waker is usually about to sleep: a message then
//! hands its CPU straight to the receiver. A waker that goes on calls [`share_work`].

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use intrusive_collections::LinkedList;
use pageclock_kernel_abi::protocol::MAX_CPUS;
use spin::mutex::SpinMutex;

use super::control::{ALL, ByRunLink, Priority, State, Status, Thread};
use crate::machine::interrupt::{self, Interrupt};
use crate::machine::{context, cpu};

pub use crate::machine::context::{CONTEXTS as THREADS, current};

struct RunQueues {
    /// By priority.
    queues: [LinkedList<ByRunLink>; 2],
    /// Whether each CPU has a thread.
    is_busy: [bool; MAX_CPUS],
    /// Whether it has halted, and nobody has roused it yet.
    is_idle: [bool; MAX_CPUS],
}

static RUN_QUEUES: SpinMutex<RunQueues> = SpinMutex::new(RunQueues {
    queues: [const { LinkedList::new(ByRunLink::NEW) }; 2],
    is_busy: [false; MAX_CPUS],
    is_idle: [false; MAX_CPUS],
});

/// Whether each queue holds a thread. It is stored under the lock. A CPU that has just queued one
/// sees its own store, and to the others it is a hint, so it has no partner.
static IS_WAITING: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];
/// A statistic, with no partner.
static IDLE_CYCLES: AtomicU64 = AtomicU64::new(0);

/// `status` is the thread's, which the caller has locked.
fn enqueue(thread: &'static Thread, status: &mut Status, priority: Priority) {
    status.state = State::Runnable;
    let mut run = RUN_QUEUES.lock();
    run.queues[priority as usize].push_back(thread);
    IS_WAITING[priority as usize].store(true, Relaxed);
}

/// Takes this CPU's next thread. Without one, the CPU counts as idle.
fn dequeue(cpu: usize) -> Option<&'static Thread> {
    let mut run = RUN_QUEUES.lock();
    let next = run.queues.iter_mut().zip(&IS_WAITING).find_map(|(queue, is_waiting)| {
        let thread = queue.pop_front()?;
        is_waiting.store(!queue.is_empty(), Relaxed);
        Some(thread)
    });
    (run.is_busy[cpu], run.is_idle[cpu]) = (next.is_some(), next.is_none());
    next
}

/// Files a thread that has left its CPU, and says whether it only yielded.
fn put_away(thread: &'static Thread, has_finished: bool) -> bool {
    let status = &mut *thread.status.lock();
    match *status {
        _ if has_finished => status.state = State::Absent,
        Status { state: State::Parking, has_token: false, .. } => status.state = State::Parked,
        Status { state: State::Parking, priority, .. } => {
            status.has_token = false;
            enqueue(thread, status, priority);
        }
        _ => {
            enqueue(thread, status, Priority::Ordinary);
            return true;
        }
    }
    false
}

/// Starts a thread that runs `body(argument)`. There are more places than tasks may have threads,
/// so it waits only for threads that are about to end.
pub fn spawn(priority: Priority, body: fn(usize), argument: usize) {
    loop {
        for (number, thread) in ALL.iter().enumerate() {
            let status = &mut *thread.status.lock();
            if status.state == State::Absent {
                context::prepare(number, body, argument);
                (status.priority, status.has_token) = (priority, false);
                return enqueue(thread, status, priority);
            }
        }
        yield_cpu();
    }
}

pub fn yield_cpu() {
    context::suspend();
}

/// Sleeps until [`unpark`], unless that has come since the last call. It may return early.
///
/// The thread's lock orders whatever the waker did before with whatever the sleeper does after.
pub fn park() {
    {
        let mut status = ALL[current()].status.lock();
        if core::mem::take(&mut status.has_token) {
            return;
        }
        status.state = State::Parking;
    }
    context::suspend();
}

pub fn unpark(number: usize) {
    let status = &mut *ALL[number].status.lock();
    match *status {
        Status { state: State::Parked, priority, .. } => enqueue(&ALL[number], status, priority),
        _ => status.has_token = true,
    }
}

pub fn is_waiting(priority: Priority) -> bool {
    IS_WAITING[priority as usize].load(Relaxed)
}

/// Whether no other thread is running, or wants to.
pub fn is_alone() -> bool {
    let run = RUN_QUEUES.lock();
    run.queues.iter().all(LinkedList::is_empty) && run.is_busy.iter().filter(|&&is| is).count() == 1
}

/// Rouses an idle CPU, if a thread is waiting for one, and says whether it did.
pub fn share_work() -> bool {
    let has_work = is_waiting(Priority::Urgent) || is_waiting(Priority::Ordinary);
    let idle = has_work.then(|| RUN_QUEUES.lock().is_idle.iter_mut().position(core::mem::take));
    idle.flatten().map(interrupt::kick).is_some()
}

pub fn idle_cycles() -> u64 {
    IDLE_CYCLES.load(Relaxed)
}

/// The scheduler's loop, one for each CPU.
pub fn run(handle: fn(Interrupt)) -> ! {
    let cpu = cpu::number();
    loop {
        if let Some(thread) = dequeue(cpu) {
            share_work();
            let has_finished = context::resume(thread.number());
            let has_yielded = put_away(thread, has_finished);
            // Threads that only yield to each other must not shut the disk's interrupt out.
            if has_yielded {
                interrupt::poll().into_iter().for_each(handle);
            }
        } else {
            // The ticks of a wait count as idle, since their number depends on the host's disk.
            let start = cpu::cycles();
            interrupt::halt().into_iter().for_each(handle);
            IDLE_CYCLES.fetch_add(cpu::cycles() - start, Relaxed);
        }
    }
}

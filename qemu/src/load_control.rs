//! WSCLOCK's load control: loading tasks and running tasks (Carr and Hennessy, 1981).
//!
//! A process that is let in is *loading* until it has run for a while, and only one loads at a
//! time. When the policy finds that the working sets no longer fit, the last process to be let in is
//! suspended. It gets another try when a process exits, or after a delay.

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use spin::mutex::SpinMutex;

use crate::process::Process;
use crate::protocol::MAX_PROCESSES;
use crate::{scheduler, workload};

/// The ticks for which nobody is let in after a suspension, unless a process exits.
const COOLING_TICKS: u64 = 250;

struct Control {
    /// The requests after which a process has loaded its working set.
    loading_time: u64,
    /// The processes that may run, in the order in which they were let in.
    active: heapless::Vec<usize, MAX_PROCESSES>,
    /// Those that may not, longest waiting first.
    waiting: heapless::Deque<usize, MAX_PROCESSES>,
    /// The loading process, and its requests when it was let in.
    loading: Option<(usize, u64)>,
    closed_until: u64,
    overcommits_seen: u64,
}

/// It is set before any process starts, and `spawn`'s lock orders it.
static IS_ON: AtomicBool = AtomicBool::new(false);
static CONTROL: SpinMutex<Control> = SpinMutex::new(Control::new(0, 0));

pub fn reset(is_on: bool, processes: usize, loading_time: u64, overcommits: u64) {
    IS_ON.store(is_on, Relaxed);
    let mut control = CONTROL.lock();
    *control = Control::new(loading_time, overcommits);
    control.waiting.extend(0..processes);
}

/// A point where a process holds nothing, and so can be suspended.
pub fn checkpoint(process: usize) {
    if IS_ON.load(Relaxed) {
        update(|_| ());
        scheduler::sleep(scheduler::channel(&CONTROL), || CONTROL.lock().active.contains(&process));
    }
}

pub fn leave(process: usize) {
    if IS_ON.load(Relaxed) {
        update(|control| {
            control.active.retain(|&other| other != process);
            control.waiting.retain(|&other| other != process);
            control.closed_until = 0;
        });
    }
}

fn update(change: impl FnOnce(&mut Control)) {
    let overcommits = workload::pager().stats().overcommits;
    let has_admitted = {
        let mut control = CONTROL.lock();
        control.shed_load(overcommits);
        change(&mut control);
        control.admit()
    };
    if has_admitted {
        scheduler::wake(scheduler::channel(&CONTROL));
    }
}

impl Control {
    const fn new(loading_time: u64, overcommits_seen: u64) -> Self {
        let active = heapless::Vec::new();
        let waiting = heapless::Deque::new();
        Self { loading_time, active, waiting, loading: None, closed_until: 0, overcommits_seen }
    }

    fn shed_load(&mut self, overcommits: u64) {
        if overcommits > self.overcommits_seen {
            self.overcommits_seen = overcommits;
            self.closed_until = scheduler::ticks() + COOLING_TICKS;
            if self.active.len() > 1
                && let Some(newest) = self.active.pop()
            {
                Process::get(newest).set_active(false);
                let _ = self.waiting.push_back(newest);
            }
        }
    }

    fn admit(&mut self) -> bool {
        self.loading = self.loading.filter(|&(process, start)| {
            let time = Process::get(process).requests().wrapping_sub(start);
            self.active.contains(&process) && time < self.loading_time
        });
        let is_open = self.active.is_empty() || scheduler::ticks() >= self.closed_until;
        if is_open
            && self.loading.is_none()
            && let Some(next) = self.waiting.pop_front()
        {
            Process::get(next).set_active(true);
            self.loading = Some((next, Process::get(next).requests()));
            return self.active.push(next).is_ok();
        }
        false
    }
}

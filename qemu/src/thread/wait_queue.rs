//! A list of sleeping threads, each with a word that says what it waits for.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use intrusive_collections::LinkedList;
use spin::mutex::SpinMutex;

use super::control::{ALL, ByWaitLink};
use super::scheduler;

pub struct WaitQueue(SpinMutex<LinkedList<ByWaitLink>>);

impl WaitQueue {
    pub const fn new() -> Self {
        Self(SpinMutex::new(LinkedList::new(ByWaitLink::NEW)))
    }

    /// Sleeps until `is_over`, which must not sleep itself. The thread joins the queue before it
    /// first asks, so it misses no `wake`.
    pub fn sleep(&self, awaited: u64, mut is_over: impl FnMut() -> bool) {
        let this = &ALL[scheduler::current()];
        this.awaited.store(awaited, Relaxed);
        self.0.lock().push_front(this);
        while !is_over() {
            scheduler::park();
        }
        // Going straight to its link would be `unsafe`, and the latest sleepers are at the front.
        let mut sleepers = self.0.lock();
        let mut cursor = sleepers.front_mut();
        while cursor.get().is_some_and(|other| !ptr::eq(other, this)) {
            cursor.move_next();
        }
        cursor.remove();
    }

    /// Has each sleeper whose word `is_due` ask again.
    pub fn wake(&self, is_due: impl Fn(u64) -> bool) {
        for thread in self.0.lock().iter().filter(|thread| is_due(thread.awaited.load(Relaxed))) {
            scheduler::unpark(thread.number());
        }
    }
}

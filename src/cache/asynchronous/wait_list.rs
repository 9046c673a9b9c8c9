//! Tasks that wait, in the order in which they came.
//!
//! Each task's node lives in its own future, on one of `intrusive-collections`' linked lists. So any
//! number can wait, with no memory set aside for them, and one that is cancelled leaves in O(1).

use core::cell::Cell;
use core::future::poll_fn;
use core::marker::PhantomPinned;
use core::panic::UnwindSafe;
use core::pin::{Pin, pin};
use core::task::{Poll, Waker};

use intrusive_collections::{LinkedList, LinkedListLink, UnsafeRef, intrusive_adapter};
use spin::mutex::SpinMutex;

use crate::platform::Platform;

#[derive(Default)]
struct Node {
    link: LinkedListLink,
    waker: Cell<Option<Waker>>,
    _pinned: PhantomPinned,
}

// SAFETY: its link and its waker are reached only under the lock of the one list that it is for.
unsafe impl Sync for Node {}

intrusive_adapter!(ByLink = UnsafeRef<Node>: Node { link => LinkedListLink });

#[derive(Default)]
struct Nodes {
    list: LinkedList<ByLink>,
    len: usize,
}

#[derive(Default)]
pub(super) struct WaitList(SpinMutex<Nodes>);

/// No panic leaves the list half changed.
impl UnwindSafe for WaitList {}

impl WaitList {
    fn with<T>(&self, platform: &impl Platform, work: impl FnOnce(&mut Nodes) -> T) -> T {
        platform.critical(|| work(&mut self.0.lock()))
    }

    pub fn is_empty(&self, platform: &impl Platform) -> bool {
        self.with(platform, |nodes| nodes.len == 0)
    }

    /// Sleeps until `attempt` gives something. It is told whether no task has waited longer.
    pub async fn until<T>(
        &self,
        platform: &impl Platform,
        mut attempt: impl FnMut(bool) -> Option<T>,
    ) -> T {
        let waiter = pin!(Waiter { list: self, platform, node: Node::default() });
        poll_fn(|context| {
            // A change that the attempt misses is followed by a wake that finds us listed.
            let is_first = waiter.as_ref().enrol(context.waker());
            attempt(is_first).map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Wakes the task that has waited longest. It keeps its place.
    pub fn wake_first(&self, platform: &impl Platform) {
        let waker = self.with(platform, |nodes| nodes.list.front().get()?.waker.take());
        waker.into_iter().for_each(Waker::wake);
    }

    /// Wakes all that wait now. A waker may do anything, so none is called under the lock.
    pub fn wake_all(&self, platform: &impl Platform) {
        for _ in 0..self.with(platform, |nodes| nodes.len) {
            let waker = self.with(platform, |nodes| {
                let node = nodes.list.pop_front()?;
                nodes.len -= 1;
                node.waker.take()
            });
            waker.into_iter().for_each(Waker::wake);
        }
    }
}

struct Waiter<'l, L: Platform> {
    list: &'l WaitList,
    platform: &'l L,
    node: Node,
}

impl<L: Platform> Waiter<'_, L> {
    /// Joins the list, unless it is there, and says whether it is first.
    fn enrol(self: Pin<&Self>, waker: &Waker) -> bool {
        let (node, waker) = (&self.node, waker.clone());
        let (is_first, _old_waker) = self.list.with(self.platform, |nodes| {
            if !node.link.is_linked() {
                // SAFETY: the node is pinned, so it stays where it is until `drop` has taken it out.
                nodes.list.push_back(unsafe { UnsafeRef::from_raw(node) });
                nodes.len += 1;
            }
            let first = nodes.list.front().get();
            (first.is_some_and(|first| core::ptr::eq(first, node)), node.waker.replace(Some(waker)))
        });
        is_first
    }

    /// Says whether it was first.
    fn leave(&self, nodes: &mut Nodes) -> bool {
        self.node.link.is_linked() && {
            // SAFETY: a node is linked only into its own list.
            let mut cursor = unsafe { nodes.list.cursor_mut_from_ptr(&self.node) };
            let was_first = cursor.peek_prev().is_null();
            cursor.remove();
            nodes.len -= 1;
            was_first
        }
    }
}

impl<L: Platform> Drop for Waiter<'_, L> {
    fn drop(&mut self) {
        /// The node must leave even if the platform panics instead of running its section (rule 10).
        struct Regardless<'w, 'l, L: Platform>(&'w Waiter<'l, L>);
        impl<L: Platform> Drop for Regardless<'_, '_, L> {
            fn drop(&mut self) {
                self.0.leave(&mut self.0.list.0.lock());
            }
        }
        let regardless = Regardless(self);
        let was_first = self.list.with(self.platform, |nodes| self.leave(nodes));
        core::mem::forget(regardless);
        // It may have been woken for a turn that it will not take.
        if was_first {
            self.list.wake_first(self.platform);
        }
    }
}

#[cfg(test)]
mod tests {
    use core::task::Context;
    use std::boxed::Box;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use std::task::Wake;
    use std::vec::Vec;

    use super::*;
    use crate::platform::Spin;

    struct Count(AtomicUsize);

    impl Wake for Count {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn any_number_sleep_without_being_polled_and_a_cancelled_first_wakes_the_next() {
        let list = WaitList::default();
        let counts = Vec::from_iter((0..100).map(|_| Arc::new(Count(0.into()))));
        let mut tasks = Vec::from_iter(counts.iter().map(|count| {
            let (mut task, waker) =
                (Box::pin(list.until(&Spin, |_| None::<()>)), count.clone().into());
            assert!(task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            Some(task)
        }));
        let woken = || Vec::from_iter((0..100).filter(|&task| counts[task].0.load(Relaxed) != 0));
        tasks[50] = None;
        assert_eq!(woken(), []);
        tasks[0] = None;
        assert_eq!(woken(), [1]);
        list.wake_all(&Spin);
        assert!(woken().len() == 98 && list.is_empty(&Spin));
    }
}

//! The cache's side of a device's queue, as far as it needs no lock (rule 17).
//!
//! A completion only leaves its tag's number here and wakes the sleepers. Whoever takes the lock next
//! retires the transfer, so a starter that has since blocked strands nothing.

use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

use crate::device::{Completions, Queue, Tag};
use crate::frame::FrameSet;

/// Whether any cache has a queue. If nothing can set this, link-time optimisation removes all the code
/// that it guards. `Relaxed`: the link to the port orders the rest.
static HAS_ANY: AtomicBool = AtomicBool::new(false);

/// Wakes those who sleep until a queued transfer ends.
pub(super) trait WakeQueue: Sync {
    fn wake_queue(&self);
}

pub(super) struct Inbox {
    /// The numbers of the tags.
    pub completed: FrameSet<'static>,
    pub sleepers: &'static dyn WakeQueue,
}

impl Completions for Inbox {
    fn post(&self, tag: u16) {
        self.completed.insert(tag.into());
        self.sleepers.wake_queue();
    }
}

pub(super) struct Port {
    pub queue: &'static dyn Queue,
    pub tags: &'static [Tag],
    pub inbox: &'static Inbox,
}

/// A cache's port, once it has one. It is never loom's.
#[derive(Default)]
pub(super) struct PortLink(AtomicPtr<Port>);

impl PortLink {
    #[inline]
    pub fn get(&self) -> Option<&'static Port> {
        // SAFETY: only `set` stores a pointer. The acquire pairs with its release.
        may_have_queue().then(|| unsafe { self.0.load(Ordering::Acquire).as_ref() })?
    }

    pub fn set(&self, port: &'static Port) {
        HAS_ANY.store(true, Ordering::Relaxed);
        // Pairs with the acquire in `get`.
        self.0.store(core::ptr::from_ref(port).cast_mut(), Ordering::Release);
    }
}

/// `false` means that this cache has none.
#[inline]
pub(super) fn may_have_queue() -> bool {
    HAS_ANY.load(Ordering::Relaxed)
}

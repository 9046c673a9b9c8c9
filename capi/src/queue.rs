//! Transfers that end later.
//!
//! Rust's `Transfer` can be completed only once, but C can copy anything. So each waits in a slot, and
//! C gets a ticket that names the slot and a serial number. Only the ticket that matches takes it out.

use core::cell::UnsafeCell;
use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
#[cfg(target_has_atomic = "ptr")]
use core::sync::atomic::{AtomicPtr, AtomicUsize};
use core::{ptr, slice};

use pageclock::device::{Queue, Transfer};
use pageclock::{Arena, Footprint, Layout};
#[cfg(not(target_has_atomic = "ptr"))]
use portable_atomic::{AtomicPtr, AtomicUsize};

use crate::cache::{Cache, Calls};
use crate::checked;
use crate::device::{PAGECLOCK_MAX_PAGES, outcome};
use crate::status::{
    PAGECLOCK_BAD_POINTER, PAGECLOCK_BAD_VALUE, PAGECLOCK_NO_MEMORY, PAGECLOCK_STALE, Status,
    from_config_error, passed_on, status,
};

const MOST_DEPTH: usize = 1024;
/// With the one for all other objects.
const MOST_DISKS: usize = 61;
const SLOT_BITS: u32 = 16;
const _: () = assert!(MOST_DEPTH * MOST_DISKS <= 1 << SLOT_BITS);

/// A slot's state is one of these, or the serial number of the transfer that waits in it.
const FREE: usize = 0;
const OWNED: usize = 1;

/// Shared by all caches, so that another's ticket is stale too. `Relaxed`: it guards no data.
static TRANSFERS_STARTED: AtomicUsize = AtomicUsize::new(0);

/// A read or write of consecutive pages. It and its pages stay valid until it is completed or refused,
/// whatever happens to the caller that started it.
#[repr(C)]
pub struct Order {
    /// Names this transfer to `pageclock_complete`. It is never 0.
    pub ticket: u64,
    /// The object.
    pub object: u64,
    /// The index of the first page.
    pub first: u64,
    /// Its disk, as `depth` numbers them.
    pub disk: usize,
    /// Whether the pages go to the disk, and so must only be read. If not, they hold stale bytes:
    /// fill each one whole, with zeros in a hole or past the object's end.
    pub is_write: bool,
    /// How many pages there are.
    pub count: usize,
    /// Each page's memory, for DMA.
    pub pages: [*mut u8; PAGECLOCK_MAX_PAGES],
}

/// A way to start a transfer without waiting for it, beside the device. No cache lock is held in
/// these calls.
///
/// The cache queues what nobody waits for: read-ahead, the daemon's writes, victims, and the bulk of
/// a sync. A miss's own page, flushes, retries and `PAGECLOCK_NESTED` requests still go to the device.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Driver {
    /// Passed to each callback.
    pub context: *mut c_void,
    /// Required. The transfers that a disk can have in flight, of which the cache uses up to 1024, or
    /// 0 if it has no queue. It is asked once for each disk from 0 to `disks`: that last one stands
    /// for all that have no number of their own. So by default there is only disk 0.
    pub depth: Option<unsafe extern "C" fn(context: *mut c_void, disk: usize) -> usize>,
    /// Required. Starts a transfer, which must later be completed, or returns false for the device to
    /// carry it out. It must not wait for room. A file system finds or allocates its blocks here.
    pub start: Option<unsafe extern "C" fn(context: *mut c_void, transfer: *const Order) -> bool>,
    /// Tells the hardware of all that has been started. The cache calls it before it waits or returns.
    pub kick: Option<unsafe extern "C" fn(context: *mut c_void)>,
    /// For a queue without interrupts: completes the transfers that have ended. The cache then calls
    /// this where it would sleep.
    pub poll: Option<unsafe extern "C" fn(context: *mut c_void)>,
}

/// Its contents belong to whoever changed the state to `OWNED`. C reads the order while it waits.
struct Slot {
    /// Each change to `OWNED` acquires what the `Release` store that ended the last owner's turn wrote.
    state: AtomicUsize,
    transfer: UnsafeCell<MaybeUninit<Transfer>>,
    order: UnsafeCell<MaybeUninit<Order>>,
}

struct Tickets {
    driver: Driver,
    depths: &'static [u16],
    slots: &'static [Slot],
}

// SAFETY: the callbacks may be called from any CPU, and a slot's contents have one owner at a time.
unsafe impl Sync for Tickets {}

impl Tickets {
    /// Takes out the transfer that the ticket names, unless somebody has.
    fn redeem(&self, ticket: u64) -> Option<Transfer> {
        let slot = self.slots.get(usize::from(ticket as u16))?;
        let serial = usize::try_from(ticket >> SLOT_BITS).ok().filter(|&serial| serial > OWNED)?;
        slot.state.compare_exchange(serial, OWNED, Acquire, Relaxed).ok()?;
        // SAFETY: we own the slot, and it had a serial number, so it holds a transfer.
        let transfer = unsafe { slot.transfer.get().read().assume_init() };
        slot.state.store(FREE, Release);
        Some(transfer)
    }
}

impl Queue for Tickets {
    fn depth(&self, disk: usize) -> usize {
        self.depths.get(disk).map_or(0, |&depth| depth.into())
    }

    fn start(&self, transfer: Transfer) -> Result<(), Transfer> {
        // It fits a ticket on any target, and comes round again after 2^30 transfers at the soonest.
        let serial_mask = (u64::MAX >> SLOT_BITS) as usize >> 2;
        let serial = (TRANSFERS_STARTED.fetch_add(1, Relaxed) & serial_mask) + OWNED + 1;
        let count = self.slots.len();
        let is_ours = |&number: &usize| {
            self.slots[number].state.compare_exchange(FREE, OWNED, Acquire, Relaxed).is_ok()
        };
        let number = (0..count).map(|step| (serial + step) % count).find(is_ours);
        let (Some(number), Some(start)) = (number, self.driver.start) else { return Err(transfer) };
        let (slot, ticket) = (&self.slots[number], (serial as u64) << SLOT_BITS | number as u64);
        // SAFETY: we own the slot, and zeros make a valid order.
        let order = unsafe {
            slot.order.get().write_bytes(0, 1);
            (*slot.order.get()).assume_init_mut()
        };
        (order.object, order.first) = (transfer.first().object.0, transfer.first().index);
        (order.ticket, order.disk, order.is_write) = (ticket, transfer.disk(), transfer.is_write());
        for (address, page) in order.pages.iter_mut().zip(transfer.memory()) {
            *address = page.as_ptr().cast();
            order.count += 1;
        }
        // SAFETY: we still own the slot.
        unsafe { slot.transfer.get().write(MaybeUninit::new(transfer)) };
        slot.state.store(serial, Release);
        // SAFETY: the caller of `pageclock_use_queue` vouched for the callback and its context.
        if unsafe { start(self.driver.context, slot.order.get().cast()) } {
            return Ok(());
        }
        // A driver that completes a transfer and then refuses it has carried it out.
        self.redeem(ticket).map_or(Ok(()), Err)
    }

    fn kick(&self) {
        // SAFETY: as in `start`.
        self.driver.kick.inspect(|kick| unsafe { kick(self.driver.context) });
    }

    fn poll(&self) -> bool {
        // SAFETY: as in `start`.
        self.driver.poll.inspect(|poll| unsafe { poll(self.driver.context) }).is_some()
    }
}

/// A cache's way to its queue.
pub(crate) struct Link {
    disks: usize,
    /// 1 once a call has begun to give it a queue. `Relaxed`: it guards no data.
    is_taken: AtomicUsize,
    tickets: AtomicPtr<Tickets>,
}

impl Link {
    pub fn new(numbered_disks: usize) -> Self {
        Self {
            disks: numbered_disks + 1,
            is_taken: AtomicUsize::new(0),
            tickets: AtomicPtr::default(),
        }
    }
}

/// The memory for `Tickets`.
const fn ticket_bytes(transfers: usize) -> usize {
    Footprint::slice::<Slot>()
        .plus(Footprint::array::<u16>(MOST_DISKS))
        .plus(Footprint::array::<Tickets>(1))
        .bytes(transfers)
}

const fn all_bytes(transfers: usize) -> usize {
    ticket_bytes(transfers) + Layout::queue_bytes(transfers)
}

/// Stores the bytes that `pageclock_use_queue` needs, if the disks' depths add up to `transfers`.
/// It needs the `queue` feature, as do the next two calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_queue_bytes(transfers: usize, bytes: *mut usize) -> Status {
    status(|| {
        if transfers > MOST_DEPTH * MOST_DISKS {
            return Err(PAGECLOCK_BAD_VALUE);
        }
        // SAFETY: the caller vouches for the pointer.
        unsafe { checked(bytes)?.write(all_bytes(transfers)) };
        Ok(())
    })
}

/// Lets the cache start transfers through `queue`, which is copied, without waiting for them.
/// `memory` need not be aligned or zeroed, and is the cache's from now on.
///
/// A cache takes one queue, at any time. A second is `PAGECLOCK_BAD_VALUE`. Before you end such a
/// cache, see that every transfer's `pageclock_complete` has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_use_queue(
    cache: *const Cache,
    queue: *const Driver,
    memory: *mut c_void,
    bytes: usize,
) -> Status {
    passed_on(|| {
        // SAFETY: the caller vouches for the pointers.
        let (link, calls, driver) =
            unsafe { (&Cache::head(cache)?.queue, Cache::open(cache)?, *checked(queue)?) };
        let memory = checked(memory.cast::<MaybeUninit<u8>>())?;
        let depth = driver.start.and(driver.depth).ok_or(PAGECLOCK_BAD_POINTER)?;
        let mut depths = [0; MOST_DISKS];
        for (disk, kept) in depths.iter_mut().take(link.disks).enumerate() {
            // SAFETY: and for the callback and its context.
            *kept = unsafe { depth(driver.context, disk) }.min(MOST_DEPTH) as u16;
        }
        let transfers = depths.iter().map(|&depth| usize::from(depth)).sum();
        if bytes < all_bytes(transfers) {
            return Err(PAGECLOCK_NO_MEMORY);
        }
        // Before the memory is touched, since it may be the first queue's.
        if link.is_taken.swap(1, Relaxed) != 0 {
            return Err(PAGECLOCK_BAD_VALUE);
        }
        // SAFETY: the caller gives up that many bytes for the cache's life.
        let memory = unsafe { slice::from_raw_parts_mut(memory, all_bytes(transfers)) };
        let (ours, rest) = memory.split_at_mut(ticket_bytes(transfers));
        let mut arena = Arena::from(ours);
        let free_slot = |_| Slot {
            state: AtomicUsize::new(FREE),
            transfer: UnsafeCell::new(MaybeUninit::uninit()),
            order: UnsafeCell::new(MaybeUninit::uninit()),
        };
        let slots = &*arena.slice(transfers, free_slot).map_err(from_config_error)?;
        let depths = &*arena.slice(MOST_DISKS, |disk| depths[disk]).map_err(from_config_error)?;
        let tickets =
            &arena.slice(1, |_| Tickets { driver, depths, slots }).map_err(from_config_error)?[0];
        // Pairs with the acquire in `pageclock_complete`.
        link.tickets.store(ptr::from_ref(tickets).cast_mut(), Release);
        Ok(calls.attach(tickets, rest))
    })
}

/// Ends a transfer, with an `error` of 0 for success. After any other, whoever needs the pages tries
/// the device. A ticket that has been completed or refused, or is not this cache's, is `PAGECLOCK_STALE`.
///
/// It takes no lock, and calls only the platform's `wake`. So any thread or an interrupt handler may
/// call it, even during `start`. A transfer that is never completed is a disk that hangs: reset a
/// stuck device, and then fail its transfers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_complete(
    cache: *const Cache,
    ticket: u64,
    error: c_int,
) -> Status {
    status(|| {
        // SAFETY: the caller vouches for the cache. The acquire pairs with the release that linked its queue.
        let tickets = unsafe { Cache::head(cache)?.queue.tickets.load(Acquire).as_ref() };
        let transfer = tickets.and_then(|tickets| tickets.redeem(ticket)).ok_or(PAGECLOCK_STALE)?;
        transfer.complete(outcome(error));
        Ok(())
    })
}

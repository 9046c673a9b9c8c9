//! The kernel's one pager, and its page daemon. The shell may replace the pager, to try another
//! policy or size, and each of its parts is wrapped in a meter.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32};

use pageclock::Layout;
use pageclock::device::Device;
use pageclock::policy::AnyPolicy;
use pageclock_kernel_abi::calls::Settings;
use pageclock_kernel_abi::layout::DISKS;
use pageclock_kernel_abi::mailbox::Text;
use pageclock_kernel_abi::protocol::PAGE_SIZE;
use pageclock_kernel_abi::text;
use pageclock_x86_64::PageTables;
use spin::RwLock;

use super::disks::{self, DATA, Servers};
use super::meter::Metered;
use super::paging::{self, Disks, Pc, Threads};
use crate::machine::frames;
use crate::message::requests::DEPTH;
use crate::thread::{self, channel};

/// The pages that the daemon writes before it lets other threads run.
const CLEANING_BUDGET: usize = 32;

pub type Pager = pageclock::pager::Pager<
    'static,
    Disks,
    Metered<PageTables<Pc>>,
    Metered<AnyPolicy>,
    Metered<Threads>,
>;

/// Its readers sleep. Its writer does not, and never waits for them without yielding.
static PAGER: RwLock<Option<Pager>> = RwLock::new(None);
/// A bit for each process that has mapped anything. It changes only under `PAGER`'s lock, which
/// orders it.
static USERS: AtomicU32 = AtomicU32::new(0);

pub fn with_pager<T>(work: impl FnOnce(&Pager) -> Result<T, Text>) -> Result<T, Text> {
    work(PAGER.read().as_ref().ok_or_else(|| text!("the cache has not been set up"))?)
}

/// Without a pager nothing is mapped, so there is nothing to take away.
pub fn if_set_up(work: impl FnOnce(&Pager)) {
    if let Some(pager) = &*PAGER.read() {
        work(pager);
    }
}

/// Keeps the pager from being replaced, until [`remove_user`]. Call both while the pager is lent.
pub fn add_user(task: u16) {
    USERS.fetch_or(1 << task, Relaxed);
}

pub fn remove_user(task: u16) {
    USERS.fetch_and(!(1 << task), Relaxed);
}

/// Replaces the pager, and returns the disk's pages.
pub fn configure(policy: AnyPolicy, settings: Settings) -> Result<u64, Text> {
    let disks = Disks::find();
    let disk_pages = disks.size(DATA).div_ceil(PAGE_SIZE as u64);
    let mut place = loop {
        match PAGER.try_write().filter(|_| !disks::have_transfers()) {
            Some(place) => break place,
            None => thread::yield_cpu(),
        }
    };
    if USERS.load(Relaxed) != 0 {
        return Err(text!("a process is using the cache"));
    }
    *place = None;
    // SAFETY: the last pager has just been dropped, and had no users and no transfers.
    let (queue_memory, memory) =
        unsafe { frames::for_cache() }.split_at_mut(Layout::queue_bytes(DISKS * DEPTH));
    let (tables, policy) = (Metered(PageTables::new(Pc)), Metered(policy));
    let built = paging::build((disks, settings), tables, policy, Metered(Threads), memory);
    let pager =
        &raw const *place.insert(built.map_err(|error| text!("{error}; choose fewer frames"))?);
    // SAFETY: the pager lies in a static. Only its own calls and its transfers use this reference, and
    // it is replaced only above, when there are none.
    unsafe { &*pager }.use_queue(&Servers, queue_memory).map_err(|error| text!("{error}"))?;
    Ok(disk_pages)
}

/// The locks in `channel::sleep` and `channel::wake` order it.
static DAEMON_HAS_WORK: AtomicBool = AtomicBool::new(false);

pub fn wake_daemon() {
    if !DAEMON_HAS_WORK.swap(true, Relaxed) {
        channel::wake(DAEMON_HAS_WORK.as_ptr().addr());
    }
}

/// Writes dirty pages before a fault has to.
pub fn run_daemon() {
    loop {
        channel::sleep(DAEMON_HAS_WORK.as_ptr().addr(), || DAEMON_HAS_WORK.swap(false, Relaxed));
        // A page that fails stays dirty, and the next sync reports it.
        while with_pager(|pager| Ok(pager.clean(CLEANING_BUDGET))) == Ok(Ok(CLEANING_BUDGET)) {
            thread::yield_cpu();
        }
    }
}

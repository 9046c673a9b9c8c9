//! What a kernel records of one `mmap`.

use pageclock::pager::{Region, Rights};
use pageclock::{ObjectId, PageId};

use super::PAGECLOCK_SWAP;
use crate::checked;
use crate::guard::parse_hints;
use crate::status::{PAGECLOCK_BAD_VALUE, Status};

/// A right, or an access: to load.
pub const PAGECLOCK_READ: u32 = 1;
/// To store. A mapping that allows this allows loads too.
pub const PAGECLOCK_WRITE: u32 = 2;
/// To fetch instructions.
pub const PAGECLOCK_EXECUTE: u32 = 4;

/// A kind of region: an object's pages. Writes change the object.
pub const PAGECLOCK_SHARED: u32 = 1;
/// An object's pages, each until it is written. It is then copied to a private page, which later
/// changes to the object, truncation included, leave alone.
pub const PAGECLOCK_PRIVATE: u32 = 2;
/// Private pages of zeros. Each takes memory when it is first written.
pub const PAGECLOCK_ANONYMOUS: u32 = 3;

/// A range of addresses, what they show, and what a program may do there. It is plain data, which
/// the kernel keeps as it likes. To cut pages off its front, add to both `start` and `first`.
///
/// Once it has been shown to the pager, its addresses are for it alone until `pageclock_pager_unmap`
/// covers them. That must happen before the space is destroyed or the pager's memory is reused.
#[repr(C)]
pub struct Area {
    /// The first address, a multiple of 4096.
    pub start: usize,
    /// The address after the last.
    pub end: usize,
    /// The object, unless it is anonymous.
    pub object: u64,
    /// The index of the page at `start`.
    pub first: u64,
    /// `PAGECLOCK_SHARED`, `PAGECLOCK_PRIVATE` or `PAGECLOCK_ANONYMOUS`.
    pub kind: u32,
    /// The rights that later faults give. `pageclock_pager_protect` takes away those that earlier ones gave.
    pub rights: u32,
    /// The hints of its faults.
    pub hints: u32,
    /// The task that its faults are for, for "wsclock".
    pub owner: u16,
    /// How much more than usual its faults count, for "elru", "eclock" and "gclock".
    pub priority: u8,
    /// Each fault but a write maps all the cached pages in its aligned block of this many. That
    /// reads nothing, and is no use of them.
    pub fault_around: u8,
}

pub(super) fn parse_rights(bits: u32) -> Result<Rights, Status> {
    const {
        assert!(PAGECLOCK_READ == Rights::READ.bits() as u32);
        assert!(PAGECLOCK_WRITE == Rights::WRITE.bits() as u32);
        assert!(PAGECLOCK_EXECUTE == Rights::EXECUTE.bits() as u32);
    }
    bits.try_into().ok().and_then(Rights::from_bits).ok_or(PAGECLOCK_BAD_VALUE)
}

impl Area {
    /// # Safety
    ///
    /// The pointer is null, misaligned or valid.
    pub(super) unsafe fn parse(area: *const Self) -> Result<Region, Status> {
        // SAFETY: the caller vouches for it.
        let area = unsafe { &*checked(area)? };
        if area.start > area.end || !area.start.is_multiple_of(4096) {
            return Err(PAGECLOCK_BAD_VALUE);
        }
        let (addresses, rights) = (area.start..area.end, parse_rights(area.rights)?);
        let first = PageId::new(ObjectId(area.object), area.first);
        let region = match area.kind {
            PAGECLOCK_ANONYMOUS => Region::anonymous(addresses, rights),
            _ if area.object == PAGECLOCK_SWAP => return Err(PAGECLOCK_BAD_VALUE),
            PAGECLOCK_SHARED => Region::shared(addresses, first, rights),
            PAGECLOCK_PRIVATE => Region::private(addresses, first, rights),
            _ => return Err(PAGECLOCK_BAD_VALUE),
        };
        let region = region.hints(parse_hints(area.hints)?).fault_around(area.fault_around);
        Ok(region.owner(area.owner).priority(area.priority))
    }
}

//! Puts a trace's pages in one object, without the policy knowing.
//!
//! The real cache spares a dirty victim when it is another object's page that missed, and no object
//! has 2⁶⁴ pages. In one object it chooses exactly as `replay` does. Policies hash the names of
//! pages, so they must still see the trace's own.

use foldhash::HashMap;
use pageclock::policy::Frames;
use pageclock::{ObjectId, PageId};

use crate::access::Access;
use crate::error::{Error, Result};

/// A *range* is the pages whose names differ only in this many low bits. Each gets twice that room,
/// so that the page after its last, which a policy may read ahead, keeps its name.
const RANGE_BITS: u32 = 24;
const ROOM_BITS: u32 = RANGE_BITS + 1;
/// The offsets of this many pages fit in 64 bits.
const PAGES: u64 = 1 << 54;

/// The first page of each range. With none, no page has been renamed.
#[derive(Default)]
pub struct Names(Vec<PageId>);

impl Names {
    pub fn rename(accesses: &mut [Access]) -> Result<Self> {
        let (mut names, mut numbers) = (Self::default(), HashMap::default());
        if accesses.iter().all(|access| access.page < PageId::new(ObjectId(0), PAGES)) {
            return Ok(names);
        }
        for Access { page, .. } in accesses {
            let offset = page.index % (1 << RANGE_BITS);
            let first = PageId::new(page.object, page.index - offset);
            let number = *numbers.entry(first).or_insert_with(|| {
                names.0.push(first);
                names.0.len() as u64 - 1
            });
            if number == PAGES >> ROOM_BITS {
                return Err(Error::input("the trace has too many pages; shorten it with --limit"));
            }
            *page = PageId::new(ObjectId(0), number << ROOM_BITS | offset);
        }
        Ok(names)
    }

    #[inline]
    pub fn original(&self, page: PageId) -> PageId {
        self.0.get((page.index >> ROOM_BITS) as usize).map_or(page, |first| {
            PageId::new(first.object, first.index.wrapping_add(page.index % (1 << ROOM_BITS)))
        })
    }

    /// `frames`, with their pages under the original names.
    #[inline]
    pub fn of<'a>(&'a self, frames: &'a mut impl Frames) -> impl Frames + 'a {
        Renamed { frames, names: self }
    }
}

struct Renamed<'a, F> {
    frames: &'a mut F,
    names: &'a Names,
}

macro_rules! forward {
    ($($method:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        #[inline]
        fn $method(&mut self, $($argument: $type),*) $(-> $result)? {
            self.frames.$method($($argument),*)
        }
    )*};
}

impl<F: Frames> Frames for Renamed<'_, F> {
    #[inline]
    fn page(&self, frame: usize) -> PageId {
        self.names.original(self.frames.page(frame))
    }

    #[inline]
    fn is_dirty(&self, frame: usize) -> bool {
        self.frames.is_dirty(frame)
    }

    forward! {
        references(frame: usize) -> u8;
        set_references(frame: usize, references: u8);
        take_references(frame: usize) -> u8;
        claim(frame: usize) -> bool;
        write_back(frame: usize);
        unmap(frame: usize);
        time(owner: u16) -> u64;
        report_overcommit();
    }
}

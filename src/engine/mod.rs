//! The state machine under every API. It never sleeps and does no I/O.
//!
//! Asked for something, it answers with the result, with a [`Run`] of frames to transfer, or with a
//! [`Wait`]. Whatever it hands out is a ticket that rolls back when dropped. The blocking API, the
//! async API and the pager all drive it through `cache::driver`.

mod cpu;
mod dirty_set;
mod drop_pages;
mod flush;
mod hit;
mod hold;
mod layout;
mod ledger;
mod mappings;
mod miss;
mod read_ahead;
mod reclaim;
mod run;
mod stats;
mod transaction;
mod view;
mod wait;
mod write_back;

pub(crate) use drop_pages::Sweep;
pub(crate) use flush::FlushStep;
pub(crate) use hold::Hold;
pub use layout::Layout;
pub(crate) use ledger::Verdict;
pub(crate) use mappings::{MappingHooks, Revoke};
pub use mappings::{Mappings, Unmapped, Usage};
pub(crate) use miss::{Access, Miss, MissStep};
pub(crate) use reclaim::{Obstacle, Search};
pub(crate) use run::{MAX_RUN, Run};
pub use stats::{FrameInfo, Stats};
pub(crate) use transaction::Transaction;
pub(crate) use wait::Wait;
pub(crate) use write_back::{WriteCursor, WriteStep};

use core::ptr::NonNull;

use crate::frame::{Frame, NO_FRAME, State, StateWord};
use crate::platform::Platform;
use crate::policy::{Policy, Replacer, Residents, Tracking, WriteQueue};
use crate::sync::{AtomicU8, AtomicU32, Lock, Padded};
use crate::table::Table;
use crate::{Arena, ConfigError, PageId};
use cpu::Cpu;
use dirty_set::DirtySet;
use flush::Durability;
use read_ahead::ReadAhead;

/// The types that an engine is made of, so that each `impl` names one parameter.
pub(crate) trait Kit {
    type Policy: Policy;
    type Platform: Platform;
    type Mappings: MappingHooks;
}

impl<P: Policy, L: Platform, M: MappingHooks> Kit for (P, L, M) {
    type Policy = P;
    type Platform = L;
    type Mappings = M;
}

pub(crate) type ReplacerOf<'m, K> = <<K as Kit>::Policy as Policy>::Replacer<'m>;

/// The choices that do not affect memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub read_ahead: usize,
    /// Percentages of the capacity.
    pub dirty_low: u8,
    pub dirty_high: u8,
}

pub(crate) struct Engine<'m, K: Kit> {
    table: Table<'m>,
    /// Each frame's reference bit or counter. All accesses are `Relaxed` and have no partner: a
    /// race loses a reference, which is only advice.
    references: &'m [AtomicU8],
    /// A power of two of them.
    cpus: &'m [Cpu],
    pub page_size: usize,
    pub tracking: Tracking,
    saturation: u16,
    pub prefetches: bool,
    pub platform: K::Platform,
    pub mappings: K::Mappings,
    /// Links the frames that became dirty while the lock was taken.
    unfiled_links: &'m [AtomicU32],
    /// Written all the time, and so kept off the lines above, which hits read.
    busy: Padded<Busy<'m, K>>,
    /// Counts the wakes. Waiters may spin on it, so it is off the lock's line too.
    wakes: Padded<AtomicU32>,
}

struct Busy<'m, K: Kit> {
    unfiled: AtomicU32,
    /// `EXCLUSIVE` while a flush is in flight.
    flush_gate: StateWord,
    locked: Lock<(Residents<'m, ReplacerOf<'m, K>>, Books<'m, K>)>,
}

/// What the lock guards, beside the policy.
pub(crate) struct Books<'m, K: Kit> {
    stats: Stats,
    write_queue: WriteQueue,
    read_ahead: ReadAhead,
    dirty: DirtySet<'m>,
    durability: Durability<'m>,
    settings: Settings,
    /// Where the next cleaning step goes on.
    cleaned_to: PageId,
    pub reverse_map: <K::Mappings as MappingHooks>::Table<'m>,
}

impl<'m, K: Kit> Engine<'m, K> {
    pub fn new(
        layout: Layout,
        settings: Settings,
        policy: &K::Policy,
        platform: K::Platform,
        mappings: K::Mappings,
        mut arena: Arena<'m>,
    ) -> Result<Self, ConfigError> {
        let arena = &mut arena;
        let layout = layout.fit::<K::Mappings>(policy.footprint(), arena.remaining())?;
        let (frames, page_size) = (layout.total_frames(), layout.page_size);
        if layout.is_page_aligned && arena.padding(page_size) != 0 {
            return Err(ConfigError::range("memory", "aligned to a page, as the layout says"));
        }
        let pages = arena.bytes(layout.frames * page_size, page_size)?;
        let table = Table::new(frames, arena)?;
        for (frame, page) in table.frames.iter().zip(pages.chunks_exact_mut(page_size)) {
            frame.set_memory(NonNull::from(page).cast());
        }
        let residents = Residents::new(policy, frames, layout.frames, arena)?;
        let tracking = residents.policy.tracking();
        let books = Books {
            stats: Stats::default(),
            write_queue: WriteQueue::new(),
            read_ahead: ReadAhead::default(),
            dirty: DirtySet::new(table.frames, arena)?,
            durability: Durability::new(frames, arena)?,
            settings,
            cleaned_to: PageId::default(),
            reverse_map: K::Mappings::table(&layout, arena)?,
        };
        Ok(Self {
            table,
            references: arena.slice(frames, |_| AtomicU8::new(0))?,
            cpus: arena.slice(layout.cpu_lines(), |_| Cpu::new())?,
            page_size,
            tracking,
            saturation: tracking.saturation(),
            prefetches: residents.policy.waiting_room() != 0,
            platform,
            mappings,
            unfiled_links: arena.slice(frames, |_| AtomicU32::new(NO_FRAME))?,
            busy: Padded(Busy {
                unfiled: AtomicU32::new(NO_FRAME),
                flush_gate: StateWord::new(State::empty()),
                locked: Lock::new((residents, books)),
            }),
            wakes: Padded(AtomicU32::new(0)),
        })
    }

    #[inline]
    pub fn frame(&self, frame: usize) -> &'m Frame {
        &self.table.frames[frame]
    }

    /// The frames that the cache has room for, with memory or without.
    pub fn total_frames(&self) -> usize {
        self.table.frames.len()
    }
}

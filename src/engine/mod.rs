//! The state machine under every API. It never sleeps and does no I/O.
//!
//! A hit (`hit`) takes no lock, and the usual miss (`miss`) takes it once. All else is an
//! [`Operation`], which answers each turn of the lock with the [`Step`] that its caller must take
//! next. Whatever the engine hands out rolls back when it is dropped. `docs/design.md` has the rules
//! that the code cites, and a diagram of the places that a frame moves between.

mod call;
mod check;
mod claim;
mod clean;
mod cpu;
mod dirty;
mod drop_pages;
mod errors;
mod fetch;
mod flush;
mod hit;
mod layout;
mod lend;
mod load;
mod mappings;
mod miss;
mod objects;
mod place;
mod read_ahead;
mod reserve;
mod shortage;
mod stats;
mod streams;
mod sync;
mod throttle;
mod turn;
mod victim;
mod view;
mod wait;
mod write;

pub(crate) use call::{Call, Operation, Step};
pub(crate) use claim::Claim;
pub(crate) use clean::Clean;
pub(crate) use dirty::Classes;
pub(crate) use drop_pages::DropPages;
pub(crate) use fetch::{Access, Fetch};
pub(crate) use flush::Flush;
pub use layout::Layout;
pub(crate) use lend::TakeFrame;
pub(crate) use load::Load;
pub(crate) use mappings::{MappingHooks, Revoke};
pub use mappings::{Mappings, Unmapped, Usage};
pub(crate) use miss::Unusual;
pub use stats::{FrameInfo, Stats};
pub(crate) use sync::{WriteGuarded, WriteSpan};
pub(crate) use turn::Turn;
#[cfg(feature = "async")]
pub(crate) use wait::{Queue, Ticket};

use core::mem::MaybeUninit;
use core::ptr::NonNull;

use crate::atomics::{AtomicU8, AtomicU32, Lock, Padded};
use crate::frame::HashTable;
use crate::frame::{Frame, Pins};
use crate::memory::init_in_place;
use crate::platform::Platform;
use crate::policy::{Policy, Replacer, Tracking, WriteQueue};
use crate::ring::NONE;
use crate::{Arena, ConfigError};

/// The most pages in one transfer. The lists of them live on the stack.
pub(crate) const MAX_RUN: usize = if IS_COMPACT { 16 } else { 32 };

/// Whether code and stack are dearer than time, so that runs are short, and misses do without the straight
/// path and batches.
pub(crate) const IS_COMPACT: bool = usize::BITS < 64 || cfg!(feature = "compact");

/// The frames that one turn of the lock visits, when an operation has many to visit.
pub(crate) const STRIDE: usize = 64;

/// A word that the cache keeps for its user. It is never loom's.
pub(crate) type PrivateWord = core::sync::atomic::AtomicUsize;

/// The types that an engine is made of, so that each `impl` names one parameter.
pub(crate) trait Config {
    type Policy: Policy;
    type Platform: Platform;
    type Mappings: MappingHooks;
}

impl<P: Policy, L: Platform, M: MappingHooks> Config for (P, L, M) {
    type Policy = P;
    type Platform = L;
    type Mappings = M;
}

pub(crate) type ReplacerOf<'m, C> = <<C as Config>::Policy as Policy>::Replacer<'m>;

/// The choices that do not affect memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub seed: Option<u64>,
    pub dirty_age: Option<u64>,
    /// The most pages to read beside the one requested.
    pub read_ahead: u8,
    /// Percentages of the capacity.
    pub dirty_low: u8,
    pub dirty_high: u8,
    pub dirty_limit: u8,
}

pub(crate) struct Engine<'m, C: Config> {
    table: HashTable<'m>,
    /// Each frame's reference bit or counter. All accesses are `Relaxed` and have no partner: a
    /// race loses a reference, which is only advice.
    references: &'m [AtomicU8],
    /// A power of two of them.
    cpus: &'m [cpu::Cpu],
    pub page_size: usize,
    pub tracking: Tracking,
    saturation: u16,
    pub prefetches: bool,
    /// The [`Pressure`](throttle::Pressure) that sends writers through the lock.
    pressure: AtomicU8,
    pub platform: C::Platform,
    pub mappings: C::Mappings,
    settings: Settings,
    reserves: &'m [Padded<reserve::Reserve>],
    pins: &'m [Pins],
    /// When each page became dirty or, while it is clean, when it was read ahead. Before either, it
    /// is the frame's link in `Contended::unfiled` or in its `Load`. The lock, that stack or the
    /// frame's state word orders the accesses that matter.
    stamps: &'m [AtomicU32],
    private_words: &'m [PrivateWord],
    words_per_frame: usize,
    /// The disks that are flushed on their own. This number itself stands for all others.
    pub disks: usize,
    /// Written all the time, and so kept off the lines above, which hits read.
    contended: Contended<'m, C>,
    /// Counts the wakes. Waiters may spin on it, so it is off the lock's line too.
    wakes: Padded<AtomicU32>,
}

#[repr(C)]
#[cfg_attr(target_pointer_width = "64", repr(align(64)))]
struct Contended<'m, C: Config> {
    /// The top of a stack of frames that became dirty without the lock.
    unfiled: AtomicU32,
    lock: Lock<Locked<'m, C>>,
}

#[repr(C)]
struct Locked<'m, C: Config> {
    state: State<'m, C>,
    policy: Started<'m, C::Policy>,
}

/// It is `Ok` in an engine that has been built. Keeping it whole lets it be made in its place.
type Started<'m, P> = Result<<P as Policy>::Replacer<'m>, ConfigError>;

/// What the lock guards, beside the policy.
pub(crate) struct State<'m, C: Config> {
    pub stats: Stats,
    places: place::Places<'m>,
    objects: objects::Objects<'m>,
    dirty: dirty::DirtyPages<'m>,
    errors: errors::WriteErrors<'m>,
    limits: throttle::Limits,
    writes_in_flight: usize,
    loads: load::LoadCount,
    queues: wait::Queues<'m>,
    reserves: reserve::Reserves,
    streams: streams::Streams<'m>,
    daemon: clean::Daemon,
    write_queue: WriteQueue,
    pub spaces: <C::Mappings as MappingHooks>::Table<'m>,
}

impl<'m, C: Config> State<'m, C> {
    #[inline(never)]
    fn new_in<'s>(
        slot: &'s mut MaybeUninit<Self>,
        layout: &Layout,
        settings: &Settings,
        seed: u32,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut Self, ConfigError> {
        let frames = layout.total_frames();
        Ok(init_in_place!(slot => State {
            stats: Stats::default(),
            places: place::Places::new(frames, layout.frames, arena)?,
            objects: objects::Objects::new(frames, arena)?,
            dirty: dirty::DirtyPages::new(layout, arena)?,
            errors: errors::WriteErrors::new(frames, arena)?,
            limits: throttle::Limits::new(layout.frames, settings),
            writes_in_flight: 0,
            loads: load::LoadCount::default(),
            queues: wait::Queues::new(frames, arena)?,
            reserves: reserve::Reserves::default(),
            streams: streams::Streams::new(frames, arena)?,
            daemon: clean::Daemon::default(),
            write_queue: WriteQueue::new(),
            spaces(slot): C::Mappings::table_in(slot, layout, seed, arena)?,
        }))
    }
}

impl<'m, C: Config> Engine<'m, C> {
    pub fn new_in<'s>(
        slot: &'s mut MaybeUninit<Self>,
        (layout, settings): (&Layout, &Settings),
        policy: &C::Policy,
        platform: C::Platform,
        mappings: C::Mappings,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut Self, ConfigError> {
        let fitted = layout.fit::<C::Mappings>(policy.footprint(), arena.remaining());
        let layout = fitted.as_ref().map_err(|error| *error)?;
        let (frames, page_size) = (layout.total_frames(), layout.page_size);
        if layout.is_page_aligned && arena.padding(page_size) != 0 {
            return Err(ConfigError::range("memory", "aligned to a page, as the layout says"));
        }
        // The memory's address is the only entropy at hand.
        let seed = settings.seed.unwrap_or(arena.address() as u64);
        arena.set_seed(seed);
        let pages = arena.bytes(layout.frames * page_size, page_size)?;
        let table = HashTable::new(frames, seed, arena)?;
        for (frame, page) in table.frames.iter().zip(pages.chunks_exact_mut(page_size)) {
            frame.set_memory(NonNull::from(page).cast());
        }
        let (mut tracking, mut prefetches, seed) = (Tracking::Ignored, false, table.seed());
        Ok(init_in_place!(slot => Engine {
            table: table,
            contended(slot): init_in_place!(slot => Contended {
                unfiled: AtomicU32::new(NONE),
                lock(slot): Lock::new_in(slot, |slot| {
                    let locked = init_in_place!(slot => Locked {
                        state(slot): State::new_in(slot, layout, settings, seed, arena)?,
                        policy(slot): policy.start_in(slot, frames, arena),
                    });
                    let policy = locked.policy.as_mut().map_err(|error| *error)?;
                    policy.resize(layout.frames);
                    (tracking, prefetches) = (policy.tracking(), policy.waiting_room() != 0);
                    Ok(locked)
                })?,
            }),
            references: arena.slice(frames, |_| AtomicU8::new(0))?,
            cpus: cpu::Cpu::table(layout.cpu_lines(), arena)?,
            reserves: reserve::Reserve::table(layout.reserves(), arena)?,
            pins: arena.slice(frames, |_| Pins::new())?,
            stamps: arena.slice(frames, |_| AtomicU32::new(0))?,
            private_words: arena.slice(frames * layout.private_words, |_| PrivateWord::new(0))?,
            words_per_frame: layout.private_words,
            page_size: page_size,
            tracking: tracking,
            saturation: tracking.saturation(),
            prefetches: prefetches,
            pressure: AtomicU8::new(0),
            settings: *settings,
            disks: layout.disks,
            wakes: Padded(AtomicU32::new(0)),
            platform: platform,
            mappings: mappings,
        }))
    }

    #[inline]
    pub fn frame(&self, frame: usize) -> &'m Frame {
        &self.table.frames[frame]
    }

    /// The frames that the cache has room for, with memory or without.
    #[inline]
    pub fn total_frames(&self) -> usize {
        self.table.frames.len()
    }

    #[inline]
    pub fn private_words(&self, frame: usize) -> &'m [PrivateWord] {
        &self.private_words[frame * self.words_per_frame..][..self.words_per_frame]
    }
}

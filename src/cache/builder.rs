use core::mem::MaybeUninit;

use super::PageCache;
use crate::device::Device;
use crate::engine::{Engine, Mappings, Settings, Unmapped};
use crate::memory::init_in_place;
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::{Arena, ConfigError, Layout};

/// The choices for a new cache. [`PageCache::builder`] makes one.
#[derive(Debug)]
#[must_use]
pub struct Builder<D, P = EClock, L = Spin> {
    device: D,
    policy: P,
    platform: L,
    pub(crate) layout: Layout,
    settings: Settings,
    writes_through: bool,
}

impl<D> PageCache<'_, D> {
    /// Starts to build a cache over `device`.
    pub fn builder(device: D) -> Builder<D> {
        Builder {
            device,
            policy: EClock::new(),
            platform: Spin,
            layout: Layout::fill_memory(),
            settings: Settings {
                seed: None,
                dirty_age: None,
                read_ahead: u8::MAX,
                dirty_low: 10,
                dirty_high: 25,
                dirty_limit: 70,
            },
            writes_through: false,
        }
    }
}

impl<D, P, L> Builder<D, P, L> {
    /// Sets the replacement policy. The default is [`EClock`].
    pub fn policy<Q: Policy>(self, policy: Q) -> Builder<D, Q, L> {
        let Self { device, platform, layout, settings, writes_through, .. } = self;
        Builder { device, policy, platform, layout, settings, writes_through }
    }

    /// Sets the platform. The default is [`Spin`].
    pub fn platform<M: Platform>(self, platform: M) -> Builder<D, P, M> {
        self.map_platform(|_| platform)
    }

    pub(super) fn map_platform<M>(self, map: impl FnOnce(L) -> M) -> Builder<D, P, M> {
        let Self { device, policy, platform, layout, settings, writes_through } = self;
        Builder { device, policy, platform: map(platform), layout, settings, writes_through }
    }

    /// Sets the sizes. The default is as many 4,096-byte frames as fit, for one CPU.
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    /// Limits the pages that a miss reads ahead; 0 turns read-ahead off. By default the limit is
    /// the device's largest transfer.
    pub fn read_ahead(mut self, pages: usize) -> Self {
        self.settings.read_ahead = pages.try_into().unwrap_or(u8::MAX);
        self
    }

    /// Sets the percentages of dirty frames above which [`needs_cleaning`](PageCache::needs_cleaning)
    /// is true (`high`, 25), and down to which [`clean`](PageCache::clean) writes (`low`, 10).
    pub fn dirty_watermarks(mut self, low: u8, high: u8) -> Self {
        (self.settings.dirty_low, self.settings.dirty_high) = (low, high);
        self
    }

    /// Sets the percentage of the frames that may be dirty. The default is 70, and 100 is no limit.
    ///
    /// A writer that would pass it writes other pages first, and gets the error if those writes
    /// fail. So reads still find frames when a disk is full. The limit is soft: it allows two pages
    /// at least, and any number that are under guards or held back.
    ///
    /// Of the frames above the limit, two thirds, or 32 if that is fewer, are headroom for
    /// [`Hints::NESTED`](crate::Hints::NESTED) requests. Ordinary reads wait rather than load into it.
    pub fn dirty_limit(mut self, percent: u8) -> Self {
        self.settings.dirty_limit = percent;
        self
    }

    /// Has [`clean`](PageCache::clean) write and flush each change once it is this old, or up to an
    /// eighth younger, in the unit of [`Platform::now`]. By default no change grows old.
    ///
    /// The platform must implement `now`. The cache has no timer, so wake the page daemon several times in
    /// each such period.
    ///
    /// ```
    /// # #[cfg(feature = "std")] {
    /// use pageclock::{ObjectId, PageCache, PageId, device::RamDisk, platform::Parking};
    ///
    /// let mut memory = vec![core::mem::MaybeUninit::uninit(); 1 << 20];
    /// let builder = PageCache::builder(RamDisk::new(vec![0; 8192])).platform(Parking::default());
    /// let cache = builder.dirty_age(20).build(&mut memory[..])?; // `Parking` counts milliseconds
    /// cache.write(PageId::new(ObjectId(0), 0))?.fill(1);
    ///
    /// std::thread::sleep(std::time::Duration::from_millis(30));
    /// while cache.needs_cleaning() {
    ///     cache.clean(32)?;
    /// }
    /// assert_eq!((cache.stats().dirty, cache.stats().flushes), (0, 1));
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn dirty_age(mut self, age: u64) -> Self {
        self.settings.dirty_age = Some(age);
        self
    }

    /// Keys the hashes of the cache's tables, its policy's included. Give it entropy if programs that you do not trust can choose
    /// pages: one that knows the key can make its pages collide. The default is the memory's address.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = Some(seed);
        self
    }

    /// Writes each change to the device at once: before `write_at` or `truncate` returns, or as an
    /// exclusive guard is dropped. A guard cannot return an error, so the next `sync` does. Only
    /// `sync` flushes. Stores through mappings are not written through. A page that is held back is
    /// not written. The write may wait for another caller's guard on the page, even under
    /// `NO_WAIT`.
    pub fn write_through(self, writes_through: bool) -> Self {
        Self { writes_through, ..self }
    }
}

impl<D, P: Policy, L: Platform> Builder<D, P, L> {
    /// Builds the cache in `memory`, whose size [`Layout::bytes`] gives.
    ///
    /// That is `&mut [MaybeUninit<u8>]`, `&'static mut [u8]`, or an array of either. It need not be
    /// aligned or zeroed.
    pub fn build<'m>(
        self,
        memory: impl Into<Arena<'m>>,
    ) -> Result<PageCache<'m, D, P, L>, ConfigError>
    where
        D: Device,
    {
        self.assemble(Unmapped, memory.into())
    }

    /// [`build`](Self::build), in `slot`: a `static`, say. The cache never passes through the stack,
    /// of which this takes under 2 KiB.
    pub fn build_in<'s, 'm>(
        self,
        slot: &'s mut MaybeUninit<PageCache<'m, D, P, L>>,
        memory: impl Into<Arena<'m>>,
    ) -> Result<&'s mut PageCache<'m, D, P, L>, ConfigError>
    where
        D: Device,
    {
        self.assemble_in(slot, Unmapped, memory.into())
    }

    pub(crate) fn assemble<M: Mappings>(
        self,
        mappings: M,
        memory: Arena<'_>,
    ) -> Result<PageCache<'_, D, P, L, M>, ConfigError> {
        let mut slot = MaybeUninit::uninit();
        self.assemble_in(&mut slot, mappings, memory)?;
        // SAFETY: that has initialised it.
        Ok(unsafe { slot.assume_init() })
    }

    #[inline]
    pub(crate) fn assemble_in<'s, 'm, M: Mappings>(
        self,
        slot: &'s mut MaybeUninit<PageCache<'m, D, P, L, M>>,
        mappings: M,
        mut memory: Arena<'m>,
    ) -> Result<&'s mut PageCache<'m, D, P, L, M>, ConfigError> {
        // Moving the fields out would copy each on the stack.
        let (layout, settings) = (&self.layout, &self.settings);
        if settings.dirty_low > settings.dirty_high || settings.dirty_high > 100 {
            return Err(ConfigError::range("dirty_watermarks", "low, then high, from 0 to 100"));
        }
        if !(1..=100).contains(&settings.dirty_limit) {
            return Err(ConfigError::range("dirty_limit", "from 1 to 100"));
        }
        if settings.dirty_age.is_some() && self.platform.now().is_none() {
            return Err(ConfigError::range(
                "dirty_age",
                "unset, unless the platform implements `now`",
            ));
        }
        Ok(init_in_place!(slot => PageCache {
            engine(slot): Engine::new_in(slot, (layout, settings), &self.policy, self.platform, mappings, &mut memory)?,
            device: self.device,
            writes_through: self.writes_through,
        }))
    }
}

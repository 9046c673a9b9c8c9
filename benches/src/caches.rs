//! Each cache behind one interface.
//!
//! A peer's values are plain references into pages that are never freed. That is its fastest form,
//! and flatters it: it neither pins a page nor reuses a frame. `QuickCache<Arc<[u8]>>` does pin.

use std::num::NonZero;
use std::sync::Arc;

use foldhash::fast::RandomState;
use pageclock::platform::Parking;
use pageclock::policy::{EClock, Policy, VirtualCache};
use pageclock::{Arena, Layout, ObjectId, PageCache, PageId};

use crate::devices::{CopyingDevice, FreeDevice, Source};

pub trait Subject: Sync {
    /// Gets a page, loading it for nothing if it is missing, reads a byte, and lets go.
    fn touch(&self, page: u64) -> u8;

    #[inline(never)]
    fn touch_all(&self, pages: &[u64]) -> u8 {
        pages.iter().fold(0, |sum, &page| sum.wrapping_add(self.touch(page)))
    }

    /// The share of `requests` that miss, where that is known.
    fn miss_ratio(&self, _requests: &[u64]) -> Option<f64> {
        None
    }
}

/// The cache's shape.
#[derive(Clone, Copy)]
pub struct Shape {
    pub frames: usize,
    /// The pages that are asked for.
    pub pages: usize,
    pub page_size: usize,
    pub peer_capacity: usize,
    pub threads: usize,
    /// The CPUs whose reader slots we must scan.
    pub cpus: usize,
    /// Whether we read ahead, as by default. No peer does.
    pub reads_ahead: bool,
}

/// Reads a byte whose place depends on the frame's address alone, so that every cache touches one
/// line of each frame. The first byte would put them all in one set of the CPU's caches.
#[inline]
fn read(bytes: &[u8]) -> u8 {
    bytes[bytes.as_ptr().addr() >> 11 & (bytes.len() - 64)]
}

pub struct Ours<P: Policy, D = FreeDevice, const WRITES: bool = false>(
    PageCache<'static, D, P, Parking>,
);

impl<P: Policy + Default, D: Source, const WRITES: bool> Ours<P, D, WRITES> {
    pub fn new(shape: Shape) -> Self {
        let layout = Layout::new(shape.frames).page_size(shape.page_size).cpus(shape.cpus);
        let memory = Box::leak(Box::new_uninit_slice(layout.bytes::<P>()));
        let builder =
            PageCache::builder(D::new(shape)).policy(P::default()).platform(Parking::default());
        // Exclusive hits dirty every page, and the limit would turn them into writes.
        let builder = builder.dirty_limit(if WRITES { 100 } else { 70 });
        let builder = if shape.reads_ahead { builder } else { builder.read_ahead(0) };
        Self(builder.layout(layout).build(memory).expect("the layout is valid"))
    }
}

impl<P: Policy, D: Source, const WRITES: bool> Subject for Ours<P, D, WRITES>
where
    Self: Sync,
{
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        let id = PageId::new(ObjectId(0), page);
        if WRITES { read(&self.0.write(id).unwrap()) } else { read(&self.0.read(id).unwrap()) }
    }

    fn miss_ratio(&self, requests: &[u64]) -> Option<f64> {
        let before = self.0.stats().misses;
        requests.iter().for_each(|&page| _ = self.touch(page));
        Some((self.0.stats().misses - before) as f64 / requests.len() as f64)
    }
}

/// The pages that a peer refers to: as many as we have frames.
pub struct Pages(Vec<&'static [u8]>);

impl Pages {
    pub fn new(shape: Shape) -> Self {
        Self(vec![1; shape.frames * shape.page_size].leak().chunks(shape.page_size).collect())
    }

    #[inline]
    fn get(&self, page: u64) -> &'static [u8] {
        self.0[page as usize % self.0.len()]
    }
}

/// No cache at all: the limit.
pub struct Array(&'static [u8], usize);

impl Array {
    pub fn new(shape: Shape) -> Self {
        Self(vec![1; shape.frames * shape.page_size].leak(), shape.page_size)
    }
}

impl Subject for Array {
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        read(&self.0[page as usize * self.1..][..self.1])
    }
}

/// ECLOCK and a table over a bare array, with no pin, device or lock for a request: the limit of
/// any cache that makes ECLOCK's choices with our lists.
pub struct PolicyAlone(spin::Mutex<VirtualCache<'static, EClock>>, Array, u64);

impl PolicyAlone {
    pub fn new(shape: Shape) -> Self {
        let bytes = VirtualCache::footprint(&EClock::new()).bytes(shape.frames);
        let mut arena = Arena::from(Box::leak(Box::new_uninit_slice(bytes)));
        let cache = VirtualCache::new(&EClock::new(), shape.frames, &mut arena);
        Self(cache.expect("the memory is enough").into(), Array::new(shape), shape.frames as u64)
    }
}

impl Subject for PolicyAlone {
    fn touch(&self, page: u64) -> u8 {
        self.touch_all(&[page])
    }

    fn touch_all(&self, pages: &[u64]) -> u8 {
        let mut cache = self.0.lock();
        pages.iter().fold(0, |sum, &page| {
            cache.read(PageId::new(ObjectId(0), page));
            sum.wrapping_add(self.1.touch(page % self.2))
        })
    }
}

/// A peer, with the pages behind it.
pub struct Peer<C>(C, Pages);

pub type QuickCache<V = &'static [u8]> = Peer<quick_cache::sync::Cache<u64, V>>;

impl<V: Clone> QuickCache<V> {
    pub fn new(shape: Shape) -> Self {
        Self(quick_cache::sync::Cache::new(shape.peer_capacity), Pages::new(shape))
    }
}

impl Subject for QuickCache {
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        let load = || {
            self.0.insert(page, self.1.get(page));
            self.1.get(page)
        };
        read(self.0.get(&page).unwrap_or_else(load))
    }

    fn miss_ratio(&self, requests: &[u64]) -> Option<f64> {
        let misses = |&&page: &&u64| (!self.0.contains_key(&page), self.touch(page)).0;
        Some(requests.iter().filter(misses).count() as f64 / requests.len() as f64)
    }
}

impl Subject for QuickCache<Arc<[u8]>> {
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        let load = || {
            self.0.insert(page, self.1.get(page).into());
            self.1.get(page).into()
        };
        read(&self.0.get(&page).unwrap_or_else(load))
    }
}

/// `quick_cache` as a page cache: a miss copies its page from a RAM disk into a new `Arc`.
pub struct CopyingQuickCache(quick_cache::sync::Cache<u64, Arc<[u8]>>, CopyingDevice, usize);

impl CopyingQuickCache {
    pub fn new(shape: Shape) -> Self {
        Self(
            quick_cache::sync::Cache::new(shape.peer_capacity),
            Source::new(shape),
            shape.page_size,
        )
    }
}

impl Subject for CopyingQuickCache {
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        let load = || {
            let bytes: Arc<[u8]> = self.1.0[page as usize * self.2..][..self.2].into();
            self.0.insert(page, bytes.clone());
            bytes
        };
        read(&self.0.get(&page).unwrap_or_else(load))
    }
}

pub type Moka = Peer<moka::sync::Cache<u64, &'static [u8], RandomState>>;

impl Moka {
    pub fn new(shape: Shape) -> Self {
        let builder = moka::sync::Cache::builder().max_capacity(shape.peer_capacity as u64);
        Self(builder.build_with_hasher(RandomState::default()), Pages::new(shape))
    }
}

impl Subject for Moka {
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        read(self.0.get_with(page, || self.1.get(page)))
    }
}

pub type Scc = Peer<scc::HashCache<u64, &'static [u8], RandomState>>;

impl Scc {
    pub fn new(shape: Shape) -> Self {
        let capacity = shape.peer_capacity;
        let cache =
            scc::HashCache::with_capacity_and_hasher(capacity, capacity, RandomState::default());
        Self(cache, Pages::new(shape))
    }
}

impl Subject for Scc {
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        self.0.read_sync(&page, |_, bytes| read(bytes)).unwrap_or_else(|| {
            let _ = self.0.put_sync(page, self.1.get(page));
            read(self.1.get(page))
        })
    }
}

pub type SpinLru = Peer<spin::Mutex<lru::LruCache<u64, &'static [u8]>>>;

impl SpinLru {
    pub fn new(shape: Shape) -> Self {
        let capacity = NonZero::new(shape.peer_capacity).expect("there are frames");
        Self(spin::Mutex::new(lru::LruCache::new(capacity)), Pages::new(shape))
    }
}

impl Subject for SpinLru {
    #[inline(always)]
    fn touch(&self, page: u64) -> u8 {
        let bytes = *self.0.lock().get_or_insert(page, || self.1.get(page));
        read(bytes)
    }
}

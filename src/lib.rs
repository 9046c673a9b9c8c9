//! A concurrent page cache for kernels: `no_std`, no allocator, and no lock on a hit.
//!
//! - Implement [`Device`](device::Device) for your disk, and build a [`PageCache`] in your own memory.
//! - [`read`](PageCache::read) gives a shared guard on a page, and [`write`](PageCache::write) an
//!   exclusive one, which dirties it. Either loads the page if it must.
//! - A page stays in its frame while a guard lives. Drop guards soon, and take one a page at a time.
//! - Dirty pages reach the device when they are evicted. Only [`sync`](PageCache::sync) promises
//!   that they are there, and it returns `Ok` only if they are.
//! - For demand paging, implement [`Platform`](platform::Platform) and [`Mmu`](pager::Mmu) as well,
//!   and send page faults to a [`Pager`](pager::Pager).
//!
//! ```
//! use pageclock::{ObjectId, PageCache, PageId, device::RamDisk, policy::EClock};
//!
//! let mut memory = [core::mem::MaybeUninit::uninit(); 64 << 10];
//! let disk = RamDisk::new(vec![7; 1 << 20]);
//! let cache = PageCache::builder(disk).policy(EClock::default()).build(&mut memory)?;
//!
//! let file = ObjectId(0);
//! let magic = cache.read(PageId::new(file, 0))?[0];
//! cache.write(PageId::new(file, 9))?.fill(magic + 1);
//! cache.sync(file)?;
//! assert_eq!(cache.into_device().into_inner()[9 * 4096], 8);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The [`manual`] goes on from here: start with its [guide](manual::guide).
//!
//! No feature is on by default. `virtio`, `embedded-sdmmc`, `embedded-io` and `critical-section` each
//! add adapters for that crate, `zerocopy` adds typed views of a page, `async` adds `AsyncCache`, and
//! `std` a file and sleeping threads. `compact` gives up some speed in misses and long transfers for
//! less code and stack, as 32-bit targets always do.

#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(any(feature = "std", test, loom))]
extern crate std;

#[cfg(any(feature = "embedded-io", feature = "embedded-sdmmc"))]
pub mod adapter;
mod address_map;
mod atomics;
mod cache;
mod cache_line;
pub mod device;
mod engine;
mod error;
mod frame;
mod layout;
mod memory;
mod page;
pub mod pager;
pub mod platform;
pub mod policy;
mod request;
mod ring;
mod tree;

#[cfg(feature = "async")]
pub use cache::asynchronous::{AsyncCache, AsyncDisk};
pub use cache::{Builder, PageCache};
pub use engine::{FrameInfo, Stats};
pub use error::{ConfigError, Error};
pub use frame::{Overwrite, PagePin, ReadGuard, WriteGuard};
pub use layout::Layout;
pub use memory::{Arena, Footprint};
pub use page::{ObjectId, PageId};
pub use request::{Hints, Request};

/// Four pages on using the library. Start with the [`guide`](manual::guide).
///
/// These modules are empty, and exist only in the documentation.
///
/// # Other files
///
/// Paths such as `examples/ext2` and `docs/linking.md` are in the repository, whose `README.md` lists the rest of
/// the manual. The crate's archive has `examples` too.
#[cfg(doc)]
pub mod manual {
    #[cfg_attr(not(doctest), doc = include_str!("../docs/rustdoc/links.md"))]
    #[doc = include_str!("../docs/guide.md")]
    pub mod guide {}

    #[cfg_attr(not(doctest), doc = include_str!("../docs/rustdoc/links.md"))]
    #[doc = include_str!("../docs/file-systems.md")]
    pub mod file_systems {}

    #[cfg_attr(not(doctest), doc = include_str!("../docs/rustdoc/links.md"))]
    #[doc = include_str!("../docs/mappings.md")]
    pub mod mappings {}

    #[cfg_attr(not(doctest), doc = include_str!("../docs/rustdoc/links.md"))]
    #[doc = include_str!("../docs/ports.md")]
    pub mod ports {}
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}

//! What tasks have mapped: their programs, and the pages of the cache.

#[allow(unsafe_code)]
pub mod address_space;
#[allow(unsafe_code)]
pub mod cache;
pub mod clock;
pub mod disks;
pub mod loader;
#[allow(unsafe_code)]
pub mod meter;
#[allow(unsafe_code)]
mod paging;
pub mod regions;

//! What tasks have mapped: their programs, and the pages of the cache.

pub mod clock;
pub mod disks;
pub mod loader;
#[allow(unsafe_code)]
pub mod meter;
#[allow(unsafe_code)]
pub mod paging;
pub mod regions;

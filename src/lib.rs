//! A concurrent page cache for kernels.

#![no_std]

#[cfg(any(feature = "std", test, loom))]
extern crate std;

mod error;
mod memory;
mod page;
pub mod policy;
mod request;

pub use error::ConfigError;
pub use memory::{Arena, Footprint};
pub use page::{ObjectId, PageId};
pub use request::{Hints, Request};

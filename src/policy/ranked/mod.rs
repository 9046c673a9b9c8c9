//! Policies that give each page a rank, and keep the pages in a heap.
//!
//! Their time is the number of requests that they have seen, in 64 bits.

mod counting;
mod fixed_point;
mod lrfu;
mod lru2;

pub use counting::{Lfu, Lfuda, Mfu};
pub use lrfu::Lrfu;
pub use lru2::Lru2;

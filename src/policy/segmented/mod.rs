//! Policies that divide the cache into segments of fixed shares.

mod fbr;
mod s3_fifo;
mod two_q;

pub use fbr::Fbr;
pub use s3_fifo::S3Fifo;
pub use two_q::{TwoQ, TwoQSimple};

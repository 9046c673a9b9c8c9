//! What traces and workloads are made of.

pub use pageclock_trace::{Access, LETTERS};

//! Kernel threads: running them in turn, and letting them sleep.

pub mod channel;
mod control;
mod scheduler;
pub mod timer;
mod wait_queue;

pub use control::Priority;
pub use scheduler::*;

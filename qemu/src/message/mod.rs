//! How tasks hear of things: messages that are answered, a disk's requests, and its interrupts.

pub mod interrupt;
mod order;
pub mod port;
pub mod requests;

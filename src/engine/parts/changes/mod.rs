//! What the device lacks, or may yet lose (rules 4 and 5).
//!
//! A page is *dirty* until the device has taken it, and then *unflushed* until a flush has made that
//! durable. `state` keeps the dirty pages, `flushes` the unflushed ones, `losses` what must be known of
//! pages that have left, and `ages` how long changes have waited.

mod ages;
mod flushes;
mod index;
mod losses;
mod state;
#[cfg(test)]
mod tests;

pub(crate) use ages::Expired;
pub(crate) use state::{Changes, Classes, Clock, Scan};

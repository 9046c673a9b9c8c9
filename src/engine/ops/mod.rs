//! The operations: all the code that sees several parts.
//!
//! They are listed in order. Each imports only those before it, so the later ones can be changed without
//! a thought for the earlier.

mod queue;

mod pressure;

mod read_ahead;

pub(crate) mod moves;

pub(super) mod load;

mod write;

pub(super) mod retire;

pub(super) mod catch_up;

mod victim;

pub(super) mod stock;

mod shortage;

mod reclaim;

mod throttle;

mod queue_ahead;

pub(super) mod fetch;

mod fsync;

mod clean;

mod drop_pages;

mod lend;

mod will_need;

pub(crate) mod inspect;

pub(crate) use clean::{Clean, RetryFailed};
pub(crate) use drop_pages::DropPages;
pub(crate) use fetch::{Fetch, FetchOptions};
pub(crate) use fsync::{Fsync, WriteGuarded};
pub(crate) use lend::{TakeFrame, give_frame};
pub(super) use pressure::publish as publish_pressure;
pub(crate) use will_need::WillNeed;

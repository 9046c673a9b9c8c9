//! The operations: all the code that sees several parts.
//!
//! They are listed in order. Each imports only those before it, so the later ones can be changed without
//! a thought for the earlier.

mod queue;

pub(crate) mod commit;

mod pressure;

mod read_ahead;

pub(crate) mod moves;

pub(super) mod load;

mod write;

mod swap_out;

pub(super) mod retire;

mod victim;

pub(super) mod stock;

pub(super) mod catch_up;

mod shortage;

mod reclaim;

mod throttle;

mod charge;

mod queue_ahead;

mod fetch;

mod first_turn;

mod fsync;

mod clean;

mod drop_pages;

mod lend;

mod will_need;

pub(crate) mod inspect;

pub(crate) use clean::{Clean, RetryFailed};
pub(crate) use drop_pages::{DropPages, push_out, try_discard};
pub(crate) use fetch::{Fetch, FetchOptions};
pub(super) use first_turn::first_turn;
pub(crate) use first_turn::{Blank, start_blank};
pub(crate) use fsync::{Fsync, WriteGuarded};
pub(crate) use lend::{TakeFrame, give_frame};
pub(super) use pressure::publish as publish_pressure;
pub(crate) use swap_out::SwapOut;
pub(crate) use will_need::WillNeed;

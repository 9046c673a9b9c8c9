//! The parts: the state under the cache's lock.
//!
//! Each keeps its fields to itself, is given what it needs, returns facts, and never sees another part.

mod anonymous;
mod changes;
mod limits;
mod maps;
mod objects;
mod record;
mod residency;
mod stocks;
mod streams;
mod sweeps;
mod tags;
mod transfers;
mod waits;

pub use anonymous::{Anonymous, Owner};
pub(crate) use anonymous::{Home, ZEROS, key_of};
pub(crate) use changes::{Changes, Classes, Clock, Expired, Scan};
pub(crate) use limits::{Counts, Limits, Pressure, percent_of};
pub(crate) use maps::{MappingHooks, Revoke};
pub use maps::{Mappings, Unmapped, Usage};
pub(crate) use objects::Objects;
pub(crate) use record::{Access, Kind, Record, Source};
pub(crate) use residency::{Choice, Demand, FEW, Host, Place, Places, Residency};
pub(crate) use stocks::{BATCH, FromStock, Shelf, Stock, Stocks};
pub(crate) use streams::{Ahead, Sighting, Streams, Window};
pub(crate) use sweeps::Sweeps;
pub(crate) use tags::Tags;
pub(crate) use transfers::Transfers;
pub(crate) use waits::{QUEUE_CHANNEL, Sleep, Waiter, Waits, channel_of, wake};

//! The cache and the pager through their public API, over a mock device and a mock MMU.
//!
//! `docs/testing.md` says what each module covers.

mod bytes;
mod config;
mod errors;
mod hits;
mod life_cycle;
mod misbehaviour;
mod misses;
mod model;
mod pager;
mod platform;
mod pressure;
mod read_ahead;
mod stress;
mod support;
mod waiting;
mod write_back;

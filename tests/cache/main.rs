//! The cache and the pager through their public API, over a mock device and a mock MMU.
//!
//! `docs/testing.md` says what each module covers.

mod bounded_work;
mod bytes;
mod config;
mod daemon;
mod disks;
mod errors;
mod fairness;
mod fault_progress;
mod hits;
mod isolation;
mod journal;
mod large_caches;
mod life_cycle;
mod misbehaviour;
mod misses;
mod mmap;
mod mmap_model;
mod model;
mod pager;
mod platform;
mod pressure;
mod queue;
mod re_entry;
mod read_ahead;
mod stress;
mod support;
mod waiting;
mod write_back;

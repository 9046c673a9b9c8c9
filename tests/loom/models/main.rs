//! The shipped cache under loom. `docs/testing.md` says what these models cover.

#![cfg(loom)]

mod completions;
mod copy_on_write;
mod hits;
mod life_cycle;
mod misses;
mod notices;
mod pager;
mod pins;
mod queues;
mod stocks;
mod support;
mod write_back;

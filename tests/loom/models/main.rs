//! The shipped cache under loom. `docs/testing.md` says what these models cover.

#![cfg(loom)]

mod copy_on_write;
mod hits;
mod life_cycle;
mod misses;
mod pager;
mod pins;
mod queues;
mod reserves;
mod support;
mod write_back;

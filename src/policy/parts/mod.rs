//! Containers to build a policy from. All are safe Rust over an [`Arena`](crate::Arena).

mod dice;
mod heap;
mod history;
mod lists;
mod map;
mod share;
mod sweep;

pub(crate) use dice::Dice;
pub(crate) use heap::{Heap, Rank};
pub(crate) use history::History;
pub use lists::Lists;
pub(crate) use map::Map;
pub(crate) use share::Share;

pub(crate) use crate::ring::{Links, Ring};

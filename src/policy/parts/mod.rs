//! Containers to build a policy from. All are safe Rust over an [`Arena`](crate::Arena).

mod lists;
mod map;

pub use lists::Lists;
pub(crate) use map::Map;

/// `share` of `capacity`, rounded down.
pub(crate) fn share_of(capacity: usize, share: f64) -> usize {
    (capacity as f64 * share) as usize
}

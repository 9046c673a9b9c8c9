//! Policies that keep pages in order of arrival or of use.

mod fifo;
mod lru;
mod queue;
mod second_chance;

pub use fifo::Fifo;
pub use lru::Lru;
pub use second_chance::FifoSecondChance;

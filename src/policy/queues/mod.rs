//! Policies that keep pages in order of arrival or of use.

mod fifo;
mod lru;
mod queue;
mod random;
mod second_chance;
mod sfifo;
mod stack;
mod w2r;

pub use fifo::Fifo;
pub use lru::Lru;
pub use random::Random;
pub use second_chance::FifoSecondChance;
pub use sfifo::SFifo;
pub use stack::{Lifo, Mru};
pub use w2r::W2r;

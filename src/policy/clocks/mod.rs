//! Policies with a hand that sweeps a ring of pages.

mod clock;
mod gclock;
mod sieve;
mod wsclock;

pub use clock::Clock;
pub use gclock::GClock;
pub use sieve::Sieve;
pub use wsclock::WsClock;

//! Policies that run several others, and follow the one that is doing best.

mod acme;
mod advisor;
mod pool;

pub use acme::Acme;
pub use pool::Experts;

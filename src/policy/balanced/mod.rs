//! ARC and its clocks, which let two histories balance recency against frequency.

mod arc;
mod car;
mod cart;
mod directory;

pub use arc::Arc;
pub use car::Car;
pub use cart::Cart;

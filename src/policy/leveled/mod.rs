//! ELRU and ECLOCK, from Suonsivu's thesis, *The ELRU Page Replacement Algorithm* (1995).

mod eclock;
mod elru;

pub use eclock::EClock;
pub use elru::Elru;

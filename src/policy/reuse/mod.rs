//! Policies that keep the pages with the shortest distance between uses.

mod clock_pro;
mod lirs;

pub use clock_pro::ClockPro;
pub use lirs::Lirs;

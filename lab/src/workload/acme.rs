//! The ACME thesis's synthetic traces, for a cache of 1,000 frames.
//!
//! The thesis gives each one's purpose and where it turns, but no recipe, and its DB2 trace is not
//! public. A Zipf distribution stands in for that, and the sizes here are ours.

use std::iter::repeat_with;

use fastrand::Rng;

use super::zipf::Zipf;
use super::{Accesses, Settings, reads};

/// The requests that trace E takes from trace C.
const SHIFTING_REQUESTS: usize = 40_000;

fn database(mut rng: Rng) -> impl Iterator<Item = u64> {
    let zipf = Zipf::new(5000, 1.0);
    repeat_with(move || zipf.rank(&mut rng))
}

/// Trace A. The loop is just too long for LRU, and covers pages that the database has used.
pub fn flooding(_: Settings, rng: Rng) -> Accesses {
    reads(database(rng).take(10_000).chain((0..1050).cycle()))
}

/// Trace C. The second set of pages fits, but only for a policy that lets go of the first.
pub fn shifting(_: Settings, mut rng: Rng) -> Accesses {
    let favourites = repeat_with(move || rng.u64(10_000..11_100));
    reads(favourites.take(15_000).chain((20_000..20_900).cycle()))
}

/// Trace D.
pub fn scanning(_: Settings, rng: Rng) -> Accesses {
    reads(database(rng).take(3000).chain((5000..6400).cycle()))
}

/// Trace E.
pub fn combined(settings: Settings, mut rng: Rng) -> Accesses {
    let second = flooding(settings, rng.fork());
    Box::new(shifting(settings, rng).take(SHIFTING_REQUESTS).chain(second))
}

//! Simple distributions, and the five single-user patterns of the RDBMS study.

use std::iter::{once, repeat_with};

use fastrand::Rng;

use super::zipf::Zipf;
use super::{Access, Accesses, Settings, reads};

/// Entries in a page of an index.
const FANOUT: u64 = 100;

pub fn zipf(settings: Settings, mut rng: Rng) -> Accesses {
    let zipf = Zipf::new(settings.pages, settings.skew);
    reads(repeat_with(move || zipf.page(&mut rng)))
}

pub fn uniform(settings: Settings, mut rng: Rng) -> Accesses {
    reads(repeat_with(move || rng.u64(..settings.pages)))
}

pub fn sequential(_: Settings, _: Rng) -> Accesses {
    reads(0..)
}

/// Every other statement is on a page that is never used again. One in two of those deletes a row,
/// and so writes the page that it has just read. Without the writes, this is the study's control.
pub fn correlated(settings: Settings, mut rng: Rng) -> Accesses {
    let hot = Zipf::new(settings.pages, settings.skew);
    Box::new((settings.pages..).flat_map(move |cold| {
        let reads = [hot.page(&mut rng), cold].map(|page| Access::new(page, false));
        reads.into_iter().chain(once(Access::new(cold, true)).filter(move |_| cold % 2 == 0))
    }))
}

pub fn looping(settings: Settings, _: Rng) -> Accesses {
    reads((0..settings.pages).cycle())
}

pub fn clustered(settings: Settings, _: Rng) -> Accesses {
    let forth = 0..settings.pages;
    reads(forth.clone().chain(forth.rev()).cycle())
}

/// A lookup reads the index's root, one of its leaves, and a page of the table.
pub fn probabilistic(settings: Settings, mut rng: Rng) -> Accesses {
    let (rows, root) = (Zipf::new(settings.pages, settings.skew), settings.pages);
    reads(
        repeat_with(move || rows.page(&mut rng))
            .flat_map(move |page| [root, root + 1 + page / FANOUT, page]),
    )
}

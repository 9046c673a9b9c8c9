//! The manual's worked examples of the ladder, which no public call can show.

use std::boxed::Box;
use std::string::{String, ToString};
use std::vec::Vec;
use std::{format, vec};

use super::{EClock, Elru};
use crate::policy::{Policy, VirtualCache};
use crate::{Arena, ObjectId, PageId};

const FRAMES: usize = 4;

/// Checks that the page has the lists after each request, as a table. Pages are letters.
#[track_caller]
fn is_on_the_page<P: Policy>(
    policy: P,
    lists: impl Fn(&P::Replacer<'_>) -> Vec<(bool, Vec<usize>)>,
    requests: &str,
) {
    let mut memory = Box::new_uninit_slice(VirtualCache::footprint(&policy).bytes(FRAMES));
    let mut cache = VirtualCache::new(&policy, FRAMES, &mut Arena::from(&mut *memory)).unwrap();
    let mut resident = Vec::new();
    let mut rows = vec![String::from("request")];
    let levels = lists(cache.replacer()).len();
    rows.extend((0..levels).rev().map(|level| format!("list {level} ")));
    rows.push("evicted".into());
    for name in requests.split(' ') {
        let outcome = cache.read(PageId::new(ObjectId(0), name.as_bytes()[0].into()));
        let victim = outcome.evicted.map(|page| char::from(page.index as u8).to_string());
        match resident.iter().position(|&other| Some(other) == victim.as_deref()) {
            Some(frame) => resident[frame] = name,
            None => resident.extend((!outcome.hit).then_some(name)),
        }
        let lists = lists(cache.replacer()).into_iter().rev().map(|(is_insert, list)| {
            let names: String = list.iter().map(|&frame| resident[frame]).collect();
            match is_insert {
                true => format!("[{names}]"),
                false if names.is_empty() => ".".into(),
                false => names,
            }
        });
        let cells = [name.into()].into_iter().chain(lists).chain([victim.unwrap_or_default()]);
        rows.iter_mut().zip(cells).for_each(|(row, cell)| *row += &format!("{cell:>7}"));
    }
    let table: String = rows.iter().map(|row| format!("{}\n", row.trim_end())).collect();
    assert!(include_str!("../../../docs/core-policies.md").contains(&table), "\n{table}");
}

#[test]
fn elru_is_as_the_manual_shows() {
    is_on_the_page(Elru::new().lists(3), |elru| elru.ladder.lists(), "A B C D A E F G H A");
    is_on_the_page(Elru::new().lists(3), |elru| elru.ladder.lists(), "A B C D A B E F G G");
}

#[test]
fn eclock_is_as_the_manual_shows() {
    let policy = EClock::new().lists(3).ticks(2);
    is_on_the_page(policy, |eclock| eclock.elru.ladder.lists(), "A B C D A E F D G");
}

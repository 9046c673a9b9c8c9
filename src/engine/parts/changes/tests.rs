use std::collections::BTreeSet;
use std::vec::Vec;

use super::*;
use crate::frame::{Flags, PinKind, Pool};
use crate::page::Span;

fn changes(frames: usize) -> (Changes<'static>, &'static Pool<'static>) {
    let (pool, mut arena) = Pool::for_test(frames);
    (Changes::new(pool, 2, &mut arena), pool)
}

fn dirty(changes: &mut Changes<'static>, pool: &Pool<'static>, frame: usize, now: u64) {
    pool.word(frame).insert(Flags::DIRTY);
    changes.note_dirty(pool, frame, Some(Clock { now, age: 16 }));
}

fn write(changes: &mut Changes<'static>, pool: &Pool<'static>, frame: usize) {
    pool.word(frame).remove(Flags::DIRTY);
    changes.note_written(pool, frame, None);
}

fn flush(changes: &mut Changes<'static>, pool: &Pool<'static>, has_succeeded: bool) -> Vec<usize> {
    core::iter::from_fn(|| changes.end_flush_step(pool, (0, has_succeeded), None)).collect()
}

#[test]
fn a_scan_finds_a_disks_first_page_in_any_of_the_classes() {
    let ((mut changes, pool), mut model) = (changes(64), BTreeSet::new());
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let frame = rng.usize(..64);
        match rng.u8(..5) {
            0 | 1 if model.remove(&frame) => write(&mut changes, pool, frame),
            2 if model.contains(&frame) => changes.note_failed(pool, frame, false),
            kind => {
                pool.word(frame).insert(if kind == 3 { Flags::NESTED } else { Flags::empty() });
                dirty(&mut changes, pool, frame, 0);
                model.insert(frame);
            }
        }
        let rest = Span { first: pool.page(frame), ..Span::ALL };
        let expected =
            model.range(frame..).find(|&&other| other % 2 == frame % 2 && other % 3 != 0);
        let found =
            changes.scan(pool, (pool.disk(frame), Classes::ALL), &rest, &mut |it| it % 3 != 0);
        assert_eq!(found, expected.map_or(Scan::Ended, |&frame| Scan::Found(frame)));
        changes.check(pool);
    }
}

#[test]
fn held_back_and_failed_pages_are_out_of_a_scan_for_sound_ones() {
    let (mut changes, pool) = changes(400);
    (0..198).for_each(|frame| pool.pin(2 * frame, PinKind::HoldingBack));
    (0..200).for_each(|frame| dirty(&mut changes, pool, 2 * frame, 0));
    changes.note_failed(pool, 396, true);
    let first = |classes| changes.scan(pool, (0, classes), &Span::ALL, &mut |frame| frame >= 396);
    assert_eq!([Classes::SOUND, Classes::ALL].map(first), [Scan::Found(398), Scan::Paused(128)]);
    assert_eq!(changes.report(Some(Span::ALL), Some(0)).1, Some(pool.page(396)));
}

#[test]
fn a_failed_flush_dirties_what_is_cached_and_loses_what_has_left() {
    let (mut changes, pool) = changes(8);
    [0, 1, 2, 4].into_iter().for_each(|frame| dirty(&mut changes, pool, frame, 0));
    [0, 1, 2].into_iter().for_each(|frame| write(&mut changes, pool, frame));
    assert!(changes.try_record_risk(pool, 2));
    changes.forget(pool, 2);
    let needed = changes.needed_flush(0);
    assert!(changes.try_begin_flush(0) && !changes.try_begin_flush(0));
    write(&mut changes, pool, 4);
    assert!(!changes.has_flush_ended(0, needed));
    assert_eq!(flush(&mut changes, pool, false), [0, 4]);
    assert!(changes.has_flush_ended(0, needed) && changes.is_unflushed(1));
    assert_eq!((changes.dirty_on(0), changes.failed_flushes(0..=1)), (2, 1));
    assert_eq!(changes.report(Some(Span::ALL), None).0.map(|loss| loss.first), Some(pool.page(2)));
}

#[test]
fn a_page_expires_at_its_age_and_its_disk_is_then_due_a_flush() {
    let (mut changes, pool) = changes(4);
    dirty(&mut changes, pool, 2, 100);
    dirty(&mut changes, pool, 0, 110);
    let clock = |now| Clock { now, age: 16 };
    let next = |changes: &mut Changes, now| {
        changes.next_expired((pool, 0), clock(now), &mut true, |_| true)
    };
    assert_eq!([115, 116].map(|now| next(&mut changes, now)), [Expired::None, Expired::Page(2)]);
    changes.note_written(pool, 2, Some(clock(116)));
    assert_eq!([(); 2].map(|()| next(&mut changes, 116)), [Expired::Unknown, Expired::Flush]);
    assert_eq!(next(&mut changes, 126), Expired::Page(0));
}

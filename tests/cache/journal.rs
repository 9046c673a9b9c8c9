//! What journals and inodes need: pins, clean guards, ordered writes, peeks and private words.

use std::sync::atomic::Ordering::Relaxed;

use pageclock::{Hints, PageId};

use crate::support::*;

#[test]
fn a_pin_keeps_its_page_and_keeps_nobody_out() {
    for policy in every_policy() {
        let rig = Rig::plain(policy, 4);
        let guard = rig.write(page(0)).unwrap();
        let pins = [rig.pin(page(0)).unwrap(), rig.pin(page(50)).unwrap()];
        assert_eq!(pins[0].memory().as_ptr().cast_const(), guard.as_ptr());
        drop(guard);
        rig.set(page(50), 1);
        (100..140).for_each(|index| _ = rig.get(page(index)));
        assert_eq!((rig.sync(FILE), rig.disk.durable(page(50))), (Ok(()), 1), "{policy}");
        assert_eq!((rig.invalidate(FILE, ..), rig.resident()), (2, vec![0, 50]), "{policy}");
        spawn(move || drop(pins)).join();
        assert_eq!(rig.invalidate(FILE, ..), 0, "{policy}");
    }
}

#[test]
fn a_pinned_frame_is_not_reused_though_its_page_is_gone() {
    for discards in [false, true] {
        let rig = fifo(2);
        let overwrite = rig.overwrite(page(0)).unwrap();
        let pin = rig.pin(page(0)).unwrap();
        if discards {
            overwrite.commit(|_| ());
            rig.discard(FILE, ..);
        } else {
            drop(overwrite);
        }
        let _other = rig.read(page(1)).unwrap();
        assert_eq!(rig.get(hinted(2, Hints::NO_WAIT)), Err(Error::Busy));
        drop(pin);
        assert_eq!(rig.get(hinted(2, Hints::NO_WAIT)), Ok(0));
    }
}

#[test]
fn a_page_that_is_held_back_reaches_the_device_by_no_road_but_its_guard() {
    for (policy, writes_through) in every_policy().zip([false, true].into_iter().cycle()) {
        let rig = Rig::new(policy, layout(8), |plan| {
            plan.write_through(writes_through).dirty_watermarks(0, 0)
        });
        let mut guard = rig.write(page(1)).unwrap();
        guard.copy_from_slice(&stamp(page(1), 1));
        let pin = guard.hold_back();
        drop(guard);
        (0..40).filter(|&index| index != 1).for_each(|index| rig.set(page(index), 1));
        rig.write_at(FILE, PAGE as u64, &stamp(page(1), 2), Hints::empty()).unwrap();
        rig.clean(99).unwrap();
        let held = Err(Error::HeldBack(page(1)));
        assert_eq!((rig.write_back(FILE, ..), rig.sync(FILE), rig.sync_all()), (held, held, held));
        assert_eq!((rig.sync_range(FILE, 2..), rig.sync(OTHER)), (Ok(()), Ok(())));
        assert_eq!((rig.disk.latest(page(1)), rig.disk.durable(page(2))), (0, 1), "{policy}");
        rig.write_out(&mut rig.lock(page(1)).unwrap()).unwrap();
        assert_eq!(rig.disk.latest(page(1)), 2);
        rig.set(page(1), 3);
        drop(pin);
        assert_eq!((rig.sync(FILE), rig.disk.durable(page(1))), (Ok(()), 3), "{policy}");
    }
}

#[test]
fn a_locked_page_is_clean_until_it_is_changed_and_again_once_it_is_written() {
    let rig = fifo(4);
    let mut guard = rig.lock(page(0)).unwrap();
    assert_eq!((version(page(0), &guard), rig.stats().dirty), (0, 0));
    assert_eq!(
        (rig.sync(FILE), rig.write_out(&mut guard), rig.stats().writes),
        (Ok(()), Ok(()), 0)
    );
    guard.mark_dirty();
    assert_eq!(rig.stats().dirty, 1);
    guard.copy_from_slice(&stamp(page(0), 1));
    rig.disk.fail_once(Io::Write(page(0), 1));
    assert_eq!(
        (rig.write_out(&mut guard), rig.stats().dirty),
        (Err(Error::Write(page(0), Broken)), 1)
    );
    assert_eq!(
        (rig.write_out(&mut guard), rig.stats().dirty, rig.disk.latest(page(0))),
        (Ok(()), 0, 1)
    );
    assert!(rig.lookup(page(0)).is_none());
    guard.copy_from_slice(&stamp(page(0), 2));
    assert_eq!(fifo(4).write_out(&mut guard), Err(Error::OutOfRange(page(0))));
    drop(guard);
    assert_eq!(
        (rig.sync(FILE).or_else(|_| rig.sync(FILE)), rig.disk.durable(page(0))),
        (Ok(()), 2)
    );
}

#[test]
fn ranges_go_out_in_the_order_asked_and_no_further_than_asked() {
    let rig = fifo(16);
    (0..8).for_each(|index| rig.set(page(index), 1));
    rig.disk.take_log();
    rig.write_back(FILE, 5..7).unwrap();
    rig.sync_range(FILE, 3..=3).unwrap();
    rig.write_back(FILE, ..1).unwrap();
    rig.sync_range(FILE, ..1).unwrap();
    let write = |first, len| Io::Write(page(first), len);
    assert_eq!(rig.disk.take_log(), [write(5, 2), write(3, 1), Io::Flush, write(0, 1), Io::Flush]);
}

#[test]
fn asking_and_peeking_load_nothing_and_are_no_use() {
    for policy in every_policy() {
        let after = |peeks: bool| {
            let rig = Rig::plain(policy, 8);
            for step in 0..100 {
                rig.get(page(step * 7 % 23)).unwrap();
                for index in (0..23).filter(|_| peeks) {
                    let seen = rig.peek(page(index)).map(|guard| version(page(index), &guard));
                    assert_eq!(seen, rig.contains(page(index)).then_some(0));
                }
            }
            (rig.resident(), rig.stats())
        };
        assert_eq!(after(true), after(false), "{policy}");
    }
}

#[test]
fn a_peek_waits_for_a_writer_where_a_lookup_misses() {
    let rig = fifo(2);
    let mut guard = rig.write(page(0)).unwrap();
    let peek = blocked(move || rig.peek(page(0)).map(|guard| version(page(0), &guard)));
    assert!(rig.contains(page(0)) && rig.lookup(page(0)).is_none());
    guard.copy_from_slice(&stamp(page(0), 1));
    drop(guard);
    assert_eq!(peek.join(), Some(1));
}

#[test]
fn private_words_stay_with_their_page_and_start_at_zero() {
    let rig = Rig::new("fifo", layout(2).private_words(3), |plan| plan.read_ahead(0));
    let words = |page: PageId| {
        rig.private_words(page).map(|words| words.iter().map(|word| word.load(Relaxed)).collect())
    };
    for index in 0..2 {
        let _guard = rig.read(page(index)).unwrap();
        rig.private_words(page(index)).unwrap()[2].store(7 + index as usize, Relaxed);
    }
    rig.get(page(2)).unwrap();
    assert_eq!(
        [0, 1, 2].map(|index| words(page(index))),
        [None, Some(vec![0, 0, 8]), Some(vec![0; 3])]
    );
}

#[cfg(feature = "zerocopy")]
#[test]
fn a_page_can_be_seen_as_a_structure() {
    let rig = fifo(2);
    let mut guard = rig.lock(page(0)).unwrap();
    assert!(guard.view::<[u64; 64]>(0).is_some() && rig.stats().dirty == 0);
    guard.view_mut::<[u32]>(8).unwrap()[1] = 77;
    assert_eq!(rig.stats().dirty, 1);
    drop(guard);
    let guard = rig.read(page(0)).unwrap();
    assert_eq!(
        [12, 13, PAGE, PAGE + 4].map(|at| guard.view::<u32>(at)),
        [Some(&77), None, None, None]
    );
}

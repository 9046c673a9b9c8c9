//! Futures dropped halfway leak no frame, strand no waiter and lose no byte.

use pageclock::{Error, Hints, Request};

use crate::slow_disk::{Cache, LEN, PAGE, SlowDisk, Task, finish_all};
use crate::{DISK, page, pattern};

fn assert_no_frame_leaked(cache: &Cache) {
    let pages = (0..cache.stats().capacity as u64).map(|index| page(40 + index));
    let held: Result<Vec<_>, _> = pages
        .map(|page| Task::new(cache.read(Request::new(page).hints(Hints::NO_WAIT))).finish())
        .collect();
    held.unwrap();
}

#[test]
fn a_dropped_read_hands_over_to_those_who_waited() {
    let (disk, cache) = SlowDisk::with_cache(2);
    disk.hold(true);
    let loader = Task::asleep(cache.read(page(0)));
    let for_the_page = Task::asleep(cache.read(page(0)));
    let for_the_device = Task::asleep(cache.read(page(1)));
    drop(loader);
    assert!(for_the_page.is_woken() && for_the_device.is_woken());
    assert!(cache.lookup(page(0)).is_none(), "half a page shows");

    disk.hold(false);
    assert_eq!(for_the_device.finish().unwrap()[..], pattern(LEN)[PAGE..2 * PAGE]);
    assert_eq!(for_the_page.finish().unwrap()[..], pattern(PAGE));
    assert_no_frame_leaked(&cache);
}

#[test]
fn a_frame_is_not_reused_while_its_transfer_lives() {
    let (disk, cache) = SlowDisk::with_cache(1);
    disk.hold(true);
    let loader = Task::asleep(cache.read(page(0)));
    let impatient = cache.read(Request::new(page(1)).hints(Hints::NO_WAIT));
    assert_eq!(Task::new(impatient).finish().unwrap_err(), Error::Busy);
    let mut patient = Task::new(cache.read(page(1)));
    assert!((0..10).all(|_| patient.step().is_none()));
    assert_eq!(disk.state().requests, [0]);
    drop(loader);
    disk.hold(false);
    assert_eq!(patient.finish().unwrap()[..], pattern(LEN)[PAGE..2 * PAGE]);
}

#[test]
fn a_dropped_sync_leaves_its_page_dirty() {
    let (disk, cache) = SlowDisk::with_cache(2);
    Task::new(cache.write(page(0))).finish().unwrap().fill(5);
    disk.hold(true);
    let first = Task::asleep(cache.sync(DISK));
    let second = Task::asleep(cache.sync(DISK));
    drop(first);
    assert_eq!((cache.stats().dirty, disk.state().bytes[0]), (1, 0xff));
    disk.hold(false);
    second.finish().unwrap();
    assert_eq!(disk.state().bytes[..PAGE], [5; PAGE]);
}

#[test]
fn a_dropped_writer_lets_readers_in_again() {
    let (_, cache) = SlowDisk::with_cache(2);
    let _shared = Task::new(cache.read(page(0))).finish().unwrap();
    let mut writer = Task::new(cache.write(page(0)));
    assert!(writer.step().is_none());
    let reader = Task::asleep(cache.read(page(0)));
    drop(writer);
    drop(reader.finish().unwrap());
    assert_eq!(cache.stats().dirty, 0);
}

/// Fills pages with their task's number, reading and syncing as it goes.
async fn churn(cache: &Cache, task: u8, written: &std::cell::RefCell<Vec<u8>>) {
    for turn in 0..8 {
        let index = (turn * (usize::from(task) + 1)) % 5;
        cache.write(page(index as u64)).await.unwrap().fill(task);
        written.borrow_mut()[index * PAGE..][..PAGE].fill(task);
        let guard = cache.read(page(turn as u64)).await.unwrap();
        assert_eq!(guard[..], written.borrow()[turn * PAGE..][..PAGE]);
        drop(guard);
        if turn % 3 == 2 {
            cache.sync(DISK).await.unwrap();
        }
    }
}

#[test]
fn a_task_may_be_dropped_after_any_poll() {
    for polls in 0.. {
        let (disk, cache) = SlowDisk::with_cache(3);
        let written = pattern(LEN).into();
        let mut doomed = Task::new(churn(&cache, 0, &written));
        let mut others: Vec<_> = (1..4).map(|n| Task::new(churn(&cache, n, &written))).collect();
        let has_ended = (0..polls).any(|_| {
            others.retain_mut(|task| task.step().is_none());
            doomed.step().is_some()
        });
        drop(doomed);
        finish_all(others);
        Task::new(cache.sync(DISK)).finish().unwrap();
        assert!(disk.state().bytes == *written.borrow(), "dropped after {polls} polls");
        assert_no_frame_leaked(&cache);
        if has_ended {
            return assert!(polls > 20);
        }
    }
}

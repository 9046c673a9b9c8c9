//! The async API, when every future runs to its end.

use std::thread;

use futures_executor::block_on;
use pageclock::policy::W2r;
use pageclock::{AsyncDisk, ConfigError, Error, Hints, Layout, PageCache, Request};

use crate::slow_disk::{LEN, PAGE, SlowDisk, Task, finish_all};
use crate::{DISK, memory, page, pattern};

#[test]
fn bytes_go_both_ways_up_to_an_end_inside_a_page() {
    let (disk, cache) = SlowDisk::with_cache(4);
    let mut bytes = vec![0; LEN];
    block_on(async {
        assert_eq!(cache.will_need(DISK, 0..2).await, Ok(2));
        assert!(cache.lookup(page(1)).is_some());
        assert_eq!(cache.read_at(DISK, 0, &mut bytes, Hints::empty()).await, Ok(LEN));
        assert!(bytes == pattern(LEN));
        bytes.reverse();
        cache.write_at(DISK, 0, &bytes, Hints::empty()).await.unwrap();
        assert_eq!(cache.clean(1).await, Ok(1));
        cache.sync(DISK).await.unwrap();
        cache.overwrite(page(3)).await.unwrap().commit(|bytes| bytes.fill(9));
        cache.discard(DISK, 3..4).await;
        cache.sync(DISK).await.unwrap();
        assert_eq!(cache.read(page(65)).await.unwrap_err(), Error::OutOfRange(page(65)));
    });
    assert!(disk.state().bytes == bytes);
}

#[test]
fn a_scan_is_read_ahead_and_neighbours_are_written_together() {
    let (disk, cache) = SlowDisk::with_cache(128);
    block_on(async {
        for index in 0..64 {
            assert_eq!(
                cache.read(page(index)).await.unwrap()[..],
                pattern(LEN)[index as usize * PAGE..][..PAGE]
            );
        }
        // Two misses alone, then windows of 4, 8 and 16 pages, which is an eighth of the cache.
        assert_eq!(std::mem::take(&mut disk.state().requests), [0, 2, 4, 12, 28, 60, 92, 124]);
        cache.write_at(DISK, 0, &[1; 16 * PAGE], Hints::empty()).await.unwrap();
        cache.sync(DISK).await.unwrap();
    });
    assert_eq!(disk.state().requests, [0]);
    assert!(disk.state().bytes[..16 * PAGE] == [1; 16 * PAGE]);
}

#[test]
fn invalidation_keeps_only_the_pages_that_are_dirty_or_guarded() {
    let (disk, cache) = SlowDisk::with_cache(4);
    block_on(async {
        drop(cache.read(page(0)).await.unwrap());
        cache.write(page(10)).await.unwrap()[0] = 1;
        let _guard = cache.read(page(20)).await.unwrap();
        disk.state().bytes[0] = 99;
        assert_eq!(cache.invalidate(DISK, ..).await, 2);
        assert_eq!(cache.read(page(0)).await.unwrap()[0], 99);
    });
}

#[test]
fn cleaning_keeps_its_budget() {
    let (disk, cache) = SlowDisk::with_cache(8);
    block_on(async {
        cache.write_at(DISK, 0, &[1; 4 * PAGE], Hints::empty()).await.unwrap();
        assert_eq!(cache.clean(3).await, Ok(3));
    });
    assert_eq!((cache.stats().pages_written, cache.stats().dirty), (3, 1));
    assert_eq!(disk.state().bytes[..3 * PAGE], [1; 3 * PAGE]);
}

#[test]
fn a_page_may_be_one_block_and_a_policy_may_read_ahead() {
    let (disk, _) = SlowDisk::with_cache(1);
    let layout = Layout::new(8).page_size(512);
    let builder = PageCache::builder(block_on(AsyncDisk::<_, 512>::new(disk)).unwrap());
    let builder = builder.policy(W2r::new()).layout(layout);
    let cache = builder.build_async(memory(layout)).unwrap();
    drop(block_on(cache.read(page(0))).unwrap());
    assert_eq!(cache.lookup(page(1)).unwrap()[..], pattern(PAGE)[512..]);
}

#[test]
fn device_errors_reach_the_task_and_lose_nothing() {
    let (disk, cache) = SlowDisk::with_cache(4);
    block_on(cache.write(page(0))).unwrap().fill(1);
    disk.state().is_broken = true;
    assert_eq!(block_on(cache.read(page(1))).unwrap_err(), Error::Read(page(1), "broken"));
    assert_eq!(block_on(cache.sync(DISK)), Err(Error::Write(page(0), "broken")));
    disk.state().is_broken = false;
    block_on(cache.sync(DISK)).unwrap();
    assert_eq!(disk.state().bytes[..PAGE], [1; PAGE]);
}

#[test]
fn a_hundred_tasks_share_one_read() {
    let (disk, cache) = SlowDisk::with_cache(4);
    let read = || async { assert_eq!(cache.read(page(0)).await.unwrap()[..], pattern(PAGE)) };
    disk.hold(true);
    let mut tasks: Vec<_> = (0..100).map(|_| Task::new(read())).collect();
    assert!(tasks.iter_mut().all(|task| task.step().is_none()));
    disk.hold(false);
    finish_all(tasks);
    assert_eq!(disk.state().requests, [0]);
}

#[test]
fn a_task_that_keeps_missing_does_not_starve_another() {
    let (disk, cache) = SlowDisk::with_cache(4);
    let mut bytes = [0; 20 * PAGE];
    let scan = async { cache.read_at(DISK, 0, &mut bytes, Hints::empty()).await.map(drop) };
    finish_all(vec![Task::new(scan), Task::new(async { cache.read(page(50)).await.map(drop) })]);
    assert_eq!(disk.state().requests[..3], [0, 100, 4]);
}

#[test]
fn an_impatient_task_does_not_wait_for_anothers_transfer() {
    let (disk, cache) = SlowDisk::with_cache(4);
    disk.hold(true);
    let _loader = Task::asleep(cache.read(page(0)));
    // There are free frames, but the disk takes one transfer at a time.
    for index in [0, 9] {
        let impatient = cache.read(Request::new(page(index)).hints(Hints::NO_WAIT));
        assert_eq!(Task::new(impatient).finish().unwrap_err(), Error::Busy);
    }
}

#[test]
fn guards_keep_tasks_waiting_until_they_are_dropped() {
    let (_, cache) = SlowDisk::with_cache(4);
    let shared = block_on(cache.read(page(0))).unwrap();
    let mut writer = Task::new(cache.write(page(0)));
    assert!((0..10).all(|_| writer.step().is_none()));
    drop(shared);
    let mut exclusive = writer.finish().unwrap();
    let reader = Task::asleep(cache.read(page(0)));
    exclusive[0] = 77;
    drop(exclusive);
    assert_eq!(reader.finish().unwrap()[0], 77);
}

#[test]
fn tasks_move_to_other_threads_and_lose_no_update() {
    let (disk, cache) = SlowDisk::with_cache(3);
    let cache = &cache;
    block_on(cache.write_at(DISK, 0, &[0; 8 * PAGE], Hints::empty())).unwrap();
    thread::scope(|scope| {
        for stride in [1, 3, 5, 7] {
            let task = async move {
                for turn in 0..8 * 50 {
                    cache.write(page(turn * stride % 8)).await.unwrap()[0] += 1;
                    drop(cache.read(page(turn % 8)).await.unwrap());
                }
                cache.write_at(DISK, 1, &[1], Hints::empty()).await.unwrap();
                cache.sync(DISK).await.unwrap();
            };
            scope.spawn(move || block_on(task));
        }
    });
    assert!((0..8).all(|index| disk.state().bytes[index * PAGE] == 200));
}

#[test]
fn what_cannot_work_is_refused() {
    let layout = Layout::new(2).page_size(PAGE);
    let large_blocks = block_on(AsyncDisk::<_, 2048>::new(SlowDisk::default())).unwrap();
    let refusal = PageCache::builder(large_blocks).layout(layout).build_async(memory(layout));
    assert!(matches!(refusal, Err(ConfigError::Range { name: "page_size", .. })));

    let disk = block_on(AsyncDisk::<_, 512>::new(SlowDisk::default())).unwrap();
    let builder = PageCache::builder(disk).layout(layout).write_through(true);
    let refusal = builder.build_async(memory(layout));
    assert!(matches!(refusal, Err(ConfigError::Range { name: "write_through", .. })));
}

//! Rule 18: each disk has its own share. `FILE` is on disk 1, `OTHER` on disk 2, and the many small
//! objects on the last, which is the one in trouble.

use pageclock::{ObjectId, PageId};

use crate::support::*;

const FRAMES: usize = 256;
const TROUBLED: usize = 3;

fn three_disks(policy: &str) -> Rig {
    Rig::new(policy, layout(FRAMES).disks(TROUBLED), |plan| plan.dirty_age(100))
}

fn fill(rig: Rig, page: PageId) -> Result<(), Error> {
    rig.overwrite(page).map(|guard| guard.commit(|bytes| bytes.copy_from_slice(&stamp(page, 1))))
}

fn small_file(number: u64) -> PageId {
    PageId::new(ObjectId(1000 + number), 0)
}

fn is_troubled(io: Io) -> bool {
    matches!(io, Io::Write(page, _) if page.object.0 >= 1000)
}

fn run_daemon(rig: Rig) {
    while rig.needs_cleaning() && rig.clean(32).is_ok() {}
}

#[test]
fn a_writer_pays_only_on_its_own_disk() {
    for policy in CORE_POLICIES {
        let rig = three_disks(policy);
        (0..400).for_each(|number| fill(rig, small_file(number)).unwrap());
        rig.disk.take_log();
        for index in 0..1000 {
            fill(rig, page(index)).unwrap();
            assert!(rig.stats().dirty <= FRAMES * 9 / 10, "{policy}");
        }
        assert!(!rig.disk.take_log().into_iter().any(is_troubled), "{policy}");
    }
}

#[test]
fn a_full_disk_fails_no_write_to_another_nor_delays_its_old_changes() {
    for has_queue in [false, true] {
        let rig = three_disks("eclock");
        has_queue.then(|| rig.queue(4));
        rig.disk.fail(is_troubled);
        assert!((0..1000).any(|number| fill(rig, small_file(number)).is_err()));
        assert!((0..1000).all(|index| fill(rig, page(index)).is_ok()));
        let is_durable = |_| {
            NOW.set(NOW.get() + 50);
            (0..8).for_each(|_| run_daemon(rig));
            rig.disk.durable(page(999)) == 1
        };
        assert!((0..4).any(is_durable), "with a queue: {has_queue}");
    }
}

#[test]
fn a_hung_disk_keeps_one_daemon_and_no_other_disks_writer() {
    let rig = three_disks("eclock");
    (0..100).for_each(|number| fill(rig, small_file(number)).unwrap());
    let (daemon, hung) = rig.disk.writes.stop(move || rig.clean_disk(TROUBLED, 1));
    rig.disk.take_log();
    alone(|| (0..1000).for_each(|index| fill(rig, page(index)).unwrap())).unwrap();
    NOW.set(200);
    run_daemon(rig);
    assert!(rig.disk.durable(page(999)) == 1 && !rig.disk.take_log().into_iter().any(is_troubled));
    drop(hung);
    assert_eq!(daemon.join(), Ok(1));
}

#[test]
fn a_hung_queue_keeps_no_daemon_and_takes_no_other_disks_tags() {
    let rig = three_disks("eclock");
    let queue = rig.queue(4);
    queue.lock().hung_disk = Some(TROUBLED);
    let work = || {
        (0..100).for_each(|number| fill(rig, small_file(number)).unwrap());
        run_daemon(rig);
        (0..1000).for_each(|index| fill(rig, page(index)).unwrap());
        NOW.set(200);
        run_daemon(rig);
        rig.sync(FILE)
    };
    assert_eq!((alone(work), queue.lock().in_flight()), (Ok(Ok(())), 4));
}

#[test]
fn each_disk_has_its_own_largest_transfer() {
    let rig = three_disks("fifo");
    rig.disk.lock().short_disk = Some((2, 4 * PAGE));
    for object in [FILE, OTHER] {
        (0..16).for_each(|index| fill(rig, PageId::new(object, index)).unwrap());
    }
    rig.sync_all().unwrap();
    let writes = rig.disk.take_log().into_iter().filter(|io| io.is_write());
    assert!(writes.map(|io| io.pages().count()).eq([16, 4, 4, 4, 4]));
}

#[test]
fn a_frame_is_taken_from_a_clean_page_before_any_is_written() {
    for policy in every_policy() {
        let rig = Rig::plain(policy, 16);
        (0..8).for_each(|step| rig.set(page(step * 2), 1));
        (100..108).for_each(|step| _ = rig.get(page(step * 2)));
        let writes = rig.stats().writes;
        assert!((0..8).all(|_| rig.take_frame().is_ok()), "{policy}");
        assert_eq!(rig.stats().writes, writes, "{policy}");
        assert!(rig.take_frame().is_ok(), "{policy}");
    }
}

//! Many threads over a small cache of pages that check themselves.
//!
//! A version holds a counter for each thread, so each knows exactly what it must see of its own.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use pageclock::Hints;

use crate::support::*;

const THREADS: usize = 8;
const PAGES: u64 = 48;
const FRAMES: usize = 32;

/// The operations of each thread under each policy. `PAGECLOCK_STRESS` sets their total.
fn share() -> u64 {
    let total: u64 =
        std::env::var("PAGECLOCK_STRESS").map_or(10_000_000, |text| text.parse().unwrap());
    total.div_ceil((every_policy().count() * THREADS) as u64)
}

/// Most requests go to a few pages, so that threads meet.
fn pick(rng: &mut Rng) -> u64 {
    let pages = [4, 16, 16, PAGES][rng.usize(..4)];
    rng.u64(..pages)
}

type Counts = [u8; PAGES as usize];

/// Runs the threads, and returns each page's last version. It fails if they stop making progress.
fn race(
    steps: u64,
    step: impl Fn(usize, &mut Rng, &mut Counts) + Copy + Send + 'static,
) -> Vec<u64> {
    let progress = leak(AtomicU64::new(0));
    let tasks: [_; THREADS] = std::array::from_fn(|lane| {
        spawn(move || {
            let (mut rng, mut counts) = (Rng::with_seed(lane as u64), [0; _]);
            for done in 0..steps {
                step(lane, &mut rng, &mut counts);
                if done % 256 == 0 {
                    progress.fetch_add(1, Relaxed);
                }
            }
            counts
        })
    });
    let is_over = || tasks.iter().all(Task::is_finished);
    while !is_over() {
        let before = progress.load(Relaxed);
        until(|| is_over() || progress.load(Relaxed) != before);
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let counts = tasks.map(Task::join);
    (0..PAGES as usize).map(|index| u64::from_le_bytes(counts.map(|lane| lane[index]))).collect()
}

fn operate(rig: Rig, lane: usize, rng: &mut Rng, counts: &mut Counts) -> Result<(), Error> {
    let index = pick(rng);
    let hints = if rng.u8(..16) == 0 { rng.u8(..) } else { 0 };
    let request = hinted(index, any_hints(hints));
    let expected = counts[index as usize];
    let check = |bytes: &[u8]| {
        let lanes = version(page(index), bytes).to_le_bytes();
        assert_eq!(lanes[lane], expected, "a change to page {index} was lost");
        lanes
    };
    match rng.u16(..1000) {
        0..550 => _ = check(&rig.read(request)?),
        550..650 => rig.lookup(request).iter().for_each(|guard| _ = check(guard)),
        650..700 => {
            let mut copy = [0; PAGE];
            rig.read_at(FILE, index * PAGE as u64, &mut copy, request.hints)?;
            check(&copy);
        }
        700..960 => {
            let mut guard = rig.write(request)?;
            let mut lanes = check(&guard);
            lanes[lane] = expected.wrapping_add(1);
            guard.copy_from_slice(&stamp(page(index), u64::from_le_bytes(lanes)));
            counts[index as usize] = lanes[lane];
        }
        960..965 => drop(rig.overwrite(request)?),
        965..970 => {
            rig.sync(FILE)?;
            assert_eq!(rig.disk.durable(page(index)).to_le_bytes()[lane], expected);
        }
        970..975 => _ = rig.clean(4)?,
        975..980 => _ = rig.will_need(FILE, index..index + 4)?,
        980..985 => _ = rig.invalidate(FILE, index..index + 4),
        985..989 => rig.give_frame(rig.take_frame()?).unwrap(),
        989 => rig.check_invariants(),
        990..995 => {
            rig.write_at(OTHER, index, &[1; PAGE], Hints::empty())?;
            rig.discard(OTHER, ..);
        }
        _ => {
            // More guards than slots. They must not wait, or they could deadlock with a writer.
            let guards: Vec<_> = (0..6).filter_map(|_| rig.lookup(page(pick(rng)))).collect();
            std::thread::yield_now();
            guards.iter().for_each(|guard| _ = version(guard.page(), guard));
        }
    }
    Ok(())
}

#[test]
fn ten_million_mixed_operations_on_eight_threads_show_no_wrong_byte() {
    for (seed, policy) in (0..).zip(every_policy()) {
        let rig = Rig::new(policy, layout(FRAMES), |plan| plan.write_through(seed % 8 == 7));
        rig.disk.resize(FILE, PAGES as usize * PAGE);
        rig.disk.lock().log = None;
        let mut dice = Rng::with_seed(seed);
        rig.disk.fail(move |io| io != Io::Flush && dice.u8(..) == 0);
        let versions = race(share(), move |lane, rng, counts| {
            let result = operate(rig, lane, rng, counts);
            assert!(
                !matches!(result, Err(Error::Lost { .. } | Error::OutOfRange(_))),
                "{result:?}"
            );
        });
        rig.disk.heal();
        rig.sync(FILE).or_else(|_| rig.sync(FILE)).unwrap();
        assert!((0..).zip(versions).all(|(index, last)| rig.disk.durable(page(index)) == last));
        let stats = (rig.invalidate(FILE, ..), rig.stats());
        assert_eq!((stats.0, stats.1.capacity), (0, FRAMES), "{policy} leaked a pin or a frame");
    }
}

/// A program's load may race with a guard's store, so here each thread touches only its own byte.
fn operate_mapped(rig: Rig<Paging>, lane: usize, rng: &mut Rng, counts: &mut Counts) {
    let (index, space) = (pick(rng), rng.u8(..3));
    let expected = counts[index as usize];
    let second_word = (stamp(page(index), 0)[8..16].try_into().unwrap(), expected);
    // SAFETY: the bytes are inside the page, and no other thread writes them.
    let look =
        |bytes: *mut u8| unsafe { (bytes.add(8).cast::<[u8; 8]>().read(), *bytes.add(lane)) };
    match rng.u8(..100) {
        0..50 => assert_eq!(rig.run(space, index, false, look), second_word),
        50..75 => {
            counts[index as usize] = expected.wrapping_add(1);
            // SAFETY: as above.
            rig.run(space, index, true, |bytes| unsafe {
                *bytes.add(lane) = expected.wrapping_add(1)
            });
        }
        75..85 => {
            let guard = rig.read(page(index)).unwrap();
            let copy = guard.to_vec();
            std::thread::yield_now();
            assert!(**guard == copy && copy[lane] == expected, "page {index} changed");
        }
        85..95 => {
            counts[index as usize] = expected.wrapping_add(1);
            let mut guard = rig.write(page(index)).unwrap();
            guard[lane] = guard[lane].wrapping_add(1);
        }
        95 => {
            rig.sync(FILE).unwrap();
            assert_eq!(rig.disk.lock().store.durable(page(index))[lane], expected);
        }
        96 => rig.unmap(space, index as usize * PAGE..),
        97 => _ = rig.invalidate(FILE, index..),
        98 => _ = (rig.clean(4).unwrap(), rig.check_invariants()),
        _ => rig.try_take_frame().into_iter().for_each(|frame| rig.give_frame(frame).unwrap()),
    }
}

#[test]
fn programs_and_guards_on_eight_threads_see_the_same_bytes() {
    for policy in every_policy() {
        let rig = Rig::paging_within(policy, layout(FRAMES / 2), 4, 70);
        rig.disk.resize(FILE, PAGES as usize * PAGE);
        rig.disk.lock().log = None;
        let steps = share() / 20;
        let versions = race(steps, move |lane, rng, counts| operate_mapped(rig, lane, rng, counts));
        rig.sync(FILE).unwrap();
        for (index, last) in (0..).zip(versions) {
            assert_eq!(rig.disk.lock().store.durable(page(index))[..8], last.to_le_bytes());
        }
        assert_eq!((rig.invalidate(FILE, ..), rig.mmu().lock().tlbs.len()), (0, 0), "{policy}");
    }
}

//! What `adaptive` promises. With `--nocapture` these tests print the figures of its page.

use std::collections::BTreeSet;

use pageclock::policy::{Adaptive, AnyPolicy, Frames, Policy, Replacer};
use pageclock::{Arena, ObjectId, PageId, Request};

use crate::support::{Traces, gauges, hit_ratio, page, random, read_all, replay, with_cache};

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn beats_the_best_fixed_policy_of_each_cell() {
    let Some(traces) = Traces::find() else { return };
    let (mut gains, mut worst_loss, mut against_clock) = (Vec::new(), 0f64, Vec::new());
    for cell in traces.cells() {
        let requests = cell.trace.len() as f64;
        let ours = replay("adaptive", cell.frames, cell.trace).misses as f64;
        let misses = |spec: &str| requests - cell.hits[spec] as f64;
        if cell.name.starts_with("mem-") {
            against_clock.push((ours, misses("clock")));
            continue;
        }
        let rivals = cell.hits.keys().filter(|spec| *spec != "min");
        let best = rivals.map(|spec| misses(spec)).fold(requests, f64::min);
        let gain =
            [ours, best, misses("s3-fifo")].map(|theirs| 100.0 * (1.0 - theirs / misses("lru")));
        println!("{} at {}: adaptive, the best fixed, s3-fifo {gain:.1?}", cell.name, cell.frames);
        gains.push(gain);
        worst_loss = worst_loss.max(100.0 * (ours - misses("lru")) / requests);
    }
    let scores @ [score, best, _] =
        [0, 1, 2].map(|policy| mean(gains.iter().map(|gain| gain[policy])));
    let memory_ratio = mean(against_clock.iter().map(|(ours, clock)| ours / clock));
    let memory_excess = mean(against_clock.iter().map(|(ours, clock)| ours - clock));
    println!("scores {scores:.2?}, and at worst {worst_loss:.2} points behind LRU");
    println!("mem-*: {memory_ratio:.3} of CLOCK's misses, {memory_excess:+.0} a cell");
    assert!(score > best && score >= 15.5 && worst_loss <= 1.0);
    assert!(memory_ratio <= 1.0 && memory_excess <= 0.0);
}

/// Its misses beyond LRU's, in percent. Each object has a sample of its own, so it serves as a seed.
fn losses<const N: usize>(frames: usize, trace: &[u64], objects: [u64; N]) -> [f64; N] {
    let lru = replay("lru", frames, trace).misses as f64;
    objects.map(|object| {
        with_cache("adaptive", frames, |cache| {
            trace.iter().for_each(|&index| _ = cache.read(PageId::new(ObjectId(object), index)));
            100.0 * (cache.tally().misses as f64 / lru - 1.0)
        })
    })
}

#[test]
#[ignore = "slow: it replays every trace at eleven sizes, with six samples"]
fn it_loses_little_to_lru_at_any_size() {
    const OBJECTS: [u64; 6] = [0, 1, 2, 3, 4, 5];
    let Some(traces) = Traces::find() else { return };
    let names = traces.cells().into_iter().map(|cell| cell.name).chain(["hard/mssql".into()]);
    let mut runs = Vec::new();
    for name in BTreeSet::from_iter(names.filter(|name| !name.starts_with("mem-"))) {
        let trace = traces.get(&name);
        let pages = BTreeSet::from_iter(trace).len();
        let percents = [1, 5].into_iter().chain((10..100).step_by(10));
        runs.extend(percents.map(|percent| losses(pages * percent / 100, trace, OBJECTS)));
    }
    for sample in 0..OBJECTS.len() {
        let losses = || runs.iter().map(|run| run[sample].max(0.0));
        let (worst, mean) = (losses().fold(0.0, f64::max), mean(losses()));
        println!("sample {sample}: {worst:.1}% more misses at worst, and {mean:.2}% on average");
        assert!(worst <= 7.5 && mean <= 0.3);
    }
}

#[test]
fn a_large_cache_lets_go_of_an_old_working_set() {
    let old = (0..15_000).map(|time| random(time) % 1100);
    let trace = Vec::from_iter(old.chain((2000..2900).cycle().take(25_000)));
    let losses = losses(1500, &trace, [0, 1, 2, 3]);
    assert!(losses.iter().all(|&loss| loss <= 3.0), "{losses:?}");
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// A working set of 70% of the cache slides over the pages.
    Recency,
    /// Half the requests go to a set of 80% of the cache, and the rest are a scan.
    Frequency,
    /// A loop over 120% of the cache.
    Loop,
}

const PHASES: [Phase; 3] = [Phase::Recency, Phase::Frequency, Phase::Loop];

/// Each `round` has pages of its own. They are even, so that prefetching gains nothing.
fn requests(phase: Phase, round: u64, frames: u64, len: u64) -> impl Iterator<Item = u64> {
    (0..len).map(move |time| {
        let random = random(round << 32 | time);
        let index = match phase {
            Phase::Recency => time / 10 + random % (frames * 7 / 10),
            Phase::Frequency if time % 2 == 0 => random % (frames * 8 / 10),
            Phase::Frequency => frames + time,
            Phase::Loop => time % (frames * 12 / 10),
        };
        round << 32 | index << 1
    })
}

#[test]
fn misses_less_than_every_other_policy_as_phases_alternate() {
    for (frames, turns) in [(200, 100), (1000, 20)] {
        let phase = |round| requests(PHASES[round as usize % 3], round, frames, turns * frames);
        let trace: Vec<_> = (0..9).flat_map(phase).collect();
        let misses = |name| (replay(name, frames as usize, &trace).misses, name);
        let mut ranking: Vec<_> = AnyPolicy::ALL.iter().map(|info| misses(info.name)).collect();
        ranking.sort();
        println!("{frames} frames, {} requests: {:?}", trace.len(), &ranking[..4]);
        assert!(ranking[0].1 == "adaptive" && ranking[0].0 < ranking[1].0);
    }
}

#[test]
fn the_tactic_follows_the_workload_at_any_size() {
    with_cache("adaptive", 20_000, |cache| {
        for (round, frames) in [(0, 20_000), (2, 100), (4, 2000)] {
            cache.resize(frames as usize);
            let mut follows = |phase, round, tactics: &[&str]| {
                read_all(cache, requests(phase, round, frames, 40 * frames));
                let gauges = gauges(cache);
                assert!(
                    tactics.iter().any(|&tactic| gauges[tactic] == 1.0),
                    "{frames}: {gauges:?}"
                );
            };
            follows(Phase::Recency, round, &["recency", "bursts", "handoff"]);
            follows(Phase::Loop, round + 1, &["loops", "frequency"]);
        }
    });
}

#[test]
fn it_settles_when_two_tactics_win_by_turns() {
    let forth_and_back: Vec<_> = (0..20).flat_map(|_| (0..5500).chain((0..5500).rev())).collect();
    for frames in [1100, 2750] {
        let [ours, lru] =
            ["adaptive", "lru"].map(|name| replay(name, frames, &forth_and_back).hits);
        assert!(ours * 10 >= lru * 8, "{frames} frames: {ours} hits, and LRU has {lru}");
    }
}

#[test]
fn it_keeps_up_with_lru_on_a_database_servers_disk() {
    let Some(traces) = Traces::find() else { return };
    let trace = traces.get("hard/mssql");
    for frames in [1500, 7500, 30_000] {
        let [ours, lru] = ["adaptive", "lru"].map(|name| hit_ratio(name, frames, trace));
        println!("mssql at {frames}: {ours:.2}%, and LRU has {lru:.2}%");
        assert!(ours >= lru - 1.0);
    }
}

#[test]
fn it_makes_room_with_pages_that_have_had_their_second_use() {
    // Each page is used again once: half of them soon, and half after 800 more have come.
    let uses = |time: u64| [time + 800, if time.is_multiple_of(2) { time + 790 } else { time }];
    let trace = Vec::from_iter((0..100_000).flat_map(uses));
    let [ours, lru] = ["adaptive", "lru"].map(|name| hit_ratio(name, 1000, &trace));
    assert!(ours >= 45.0 && lru <= 25.0, "{ours}%, and LRU has {lru}%");
}

#[test]
fn idle_pages_go_in_the_end_even_if_no_other_is_used_twice() {
    with_cache("adaptive", 100, |cache| {
        read_all(cache, (0..1000).map(|time| time % 90).chain(1000..1000 + 120 * 100));
        assert!((0..90).all(|index| !cache.contains(page(index))));
    });
}

#[test]
fn its_shadows_shrink_with_the_cache() {
    let per_frame = Adaptive::new().sample(16).footprint().per_frame();
    let shadows = Adaptive::FOOTPRINT.bytes(64) - 64 * per_frame;
    println!("{shadows} bytes at 64 frames, of {:?}", Adaptive::FOOTPRINT);
    assert!(shadows < 8 << 10);
}

/// Frames that are referenced at all but one look in `idle_every`, and count those looks.
struct Relentless {
    pages: Vec<PageId>,
    looks: usize,
    idle_every: usize,
}

impl Frames for Relentless {
    fn references(&mut self, _frame: usize) -> u8 {
        self.looks += 1;
        u8::from(!self.looks.is_multiple_of(self.idle_every))
    }
    fn set_references(&mut self, _frame: usize, _references: u8) {}
    fn claim(&mut self, _frame: usize) -> bool {
        true
    }
    fn page(&self, frame: usize) -> PageId {
        self.pages[frame]
    }
    fn is_dirty(&self, _frame: usize) -> bool {
        false
    }
    fn write_back(&mut self, _frame: usize) {}
    fn unmap(&mut self, _frame: usize) {}
    fn time(&mut self, _owner: u16) -> u64 {
        0
    }
    fn report_overcommit(&mut self) {}
}

#[test]
fn the_work_of_a_miss_is_bounded_however_pages_are_referenced() {
    for (size, idle_every) in [(256, usize::MAX), (256, 9), (100_000, usize::MAX), (100_000, 9)] {
        let mut memory = Box::new_uninit_slice(Adaptive::FOOTPRINT.bytes(size));
        let mut replacer = Adaptive::new().start(size, &mut Arena::from(&mut *memory)).unwrap();
        replacer.resize(size);
        let mut frames = Relentless { pages: vec![page(0); size], looks: 0, idle_every };
        // Victims return soon, so that they challenge the main clock.
        let mut absent: std::collections::VecDeque<_> = (0..size as u64 + 50).map(page).collect();
        for step in 0..size + 50_000 {
            let (start, incoming) = (frames.looks, absent.pop_front().unwrap());
            let frame = if step < size { step } else { replacer.evict(None, &mut frames).unwrap() };
            assert!(frames.looks - start <= 17);
            absent.extend((step >= size).then_some(frames.pages[frame]));
            frames.pages[frame] = incoming;
            replacer.admit(frame, &Request::new(incoming), &mut frames);
            assert!(frames.looks - start <= 568);
        }
    }
}

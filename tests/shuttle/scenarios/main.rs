//! Three to five threads make random calls on a small cache, in an order that shuttle picks from a seed.
//!
//! A run fails if a call never ends, fails without cause or shows the wrong bytes, if a `sync` returns
//! too early, or if an invariant breaks.

#![cfg(shuttle)]

mod calls;
mod disk;
mod interrupts;
#[allow(dead_code, reason = "the cache's own tests use the rest")]
#[path = "../../cache/support/mmu.rs"]
mod mmu;
mod oracle;
mod processes;
mod program;
#[allow(dead_code, reason = "the cache's own tests use the rest")]
#[path = "../../cache/support/queue.rs"]
mod queue;
mod schedule;
#[path = "../../cache/support/seeds.rs"]
mod seeds;
mod tasks;

use pageclock::pager::{Mapped, Mappings};
use pageclock::policy::{EClock, FifoSecondChance, Lru, Policy};
use pageclock::{Builder, Error, Layout, PageCache};

use calls::Caller;
use disk::Disk;
use oracle::{DISKS, PAGE};
use schedule::{Gate, Threads, explore};

const CALLS: usize = 40;

type Cache<'m, P, M> = PageCache<'m, &'m Disk, P, Threads, M>;

/// What a run adds to a sound, flat disk.
#[derive(Clone, Copy)]
struct Scenario {
    fails: bool,
    re_enters: bool,
    has_queue: bool,
}

const PLAIN: Scenario = Scenario { fails: false, re_enters: false, has_queue: false };
const FAILING: Scenario = Scenario { fails: true, ..PLAIN };
const RE_ENTRANT: Scenario = Scenario { re_enters: true, ..PLAIN };
const RE_ENTRANT_FAILING: Scenario = Scenario { fails: true, ..RE_ENTRANT };

fn pick<T: Copy>(choices: &[T]) -> T {
    choices[fastrand::usize(..choices.len())]
}

/// A cache's builder and layout, with every choice left to the seed.
fn design<P: Policy>(disk: &Disk, policy: P) -> (Builder<&Disk, P, Threads>, Layout) {
    // The frames that are kept for a device's own requests must be enough for every thread.
    let (frames, dirty_limit) = match disk.scenario.re_enters {
        true => (fastrand::usize(12..=20), 50),
        false => (fastrand::usize(2..=16), pick(&[30, 70, 100])),
    };
    let layout = Layout::new(frames)
        .page_size(PAGE)
        .cpus(pick(&[1, 2, 4]))
        .disks(DISKS)
        .mappings_per_frame(pick(&[1, 2]));
    let builder = PageCache::builder(disk)
        .policy(policy)
        .platform(Threads::default())
        .layout(layout)
        .seed(fastrand::u64(..))
        .dirty_limit(dirty_limit)
        .dirty_age(pick(&[16, 1 << 20]))
        .write_through(fastrand::u8(..8) == 0);
    (builder, layout)
}

/// Runs the threads, each of which takes `CALLS` steps, and then checks what they left.
fn run<'m, P: Policy + 'static, M: Mappings + Sync + 'static>(
    cache: &Cache<'m, P, M>,
    step: impl Fn(&mut Caller<'_, 'm, P, M>) + Sync,
) where
    Cache<'m, P, M>: Sync,
{
    let disk = *cache.device();
    let work = || {
        disk.mount(cache, || {
            shuttle::thread::scope(|scope| {
                for thread in 0..fastrand::u64(3..=oracle::THREADS) {
                    let step = &step;
                    scope.spawn(move || {
                        let mut caller = Caller::new(cache, thread);
                        (0..CALLS).for_each(|_| step(&mut caller));
                    });
                }
            });
            disk.heal();
            cache.check_invariants();
            let stats = cache.stats();
            assert!(stats.read_ahead_wasted <= stats.read_ahead, "{stats}");
            check_recovery(cache);
        })
    };
    match disk.scenario.has_queue {
        // SAFETY: the run ends here. The cast changes only lifetimes.
        true => unsafe {
            interrupts::with_queue::<Disk, P, M>(
                std::ptr::from_ref(cache).cast(),
                disk.scenario.re_enters,
                work,
            )
        },
        false => work(),
    }
}

/// Once the disk works, a `sync` succeeds after reporting each old error, and nothing else is lost.
fn check_recovery<P: Policy, M: Mappings>(cache: &Cache<P, M>) {
    let (oracle, caller) = (&cache.device().oracle, Caller::new(cache, 0));
    while let Err(error) = oracle.sync(oracle::pages(), || cache.sync_all()) {
        assert!(cache.device().scenario.fails, "{error:?}");
        match error {
            Error::Lost { object, first, last } => {
                oracle.discard(object, first..last + 1, || cache.discard(object, first..=last))
            }
            Error::Earlier(Some(_)) => {}
            error => panic!("the disk works again, but `sync` gives {error:?}"),
        }
    }
    oracle::pages().for_each(|page| caller.read(page.into()).unwrap());
    cache.check_invariants();
}

fn blocking(scenario: Scenario) {
    explore(move || {
        let disk = Disk::new(scenario);
        let (builder, layout) = design(&disk, EClock::default());
        let mut memory = Box::<[u8]>::new_uninit_slice(layout.bytes::<EClock>());
        run(&builder.build(&mut memory[..]).unwrap(), |caller| caller.step());
    });
}

/// LRU wants hits in order, so the hit buffers and the sampling of accessed bits run too.
fn paging(scenario: Scenario) {
    paging_under(Lru::default, scenario);
}

fn paging_under<P: Policy + 'static>(policy: fn() -> P, scenario: Scenario)
where
    for<'m, 'u> Cache<'m, P, Mapped<&'u mmu::Machine>>: Sync,
{
    explore(move || {
        let disk = Disk::new(scenario);
        let (builder, layout) = design(&disk, policy());
        let mut memory = Box::<[u8]>::new_uninit_slice(layout.pager_bytes::<&mmu::Machine, P>());
        // SAFETY: the disk outlives the pager, whose type must be `'static` to take a queue.
        let machine: &'static mmu::Machine = unsafe { &*std::ptr::from_ref(&disk.machine) };
        let pager = builder.build_pager(machine, &mut memory[..]).unwrap();
        run(&pager, |caller| match fastrand::bool() {
            true => program::step(&pager, caller),
            false => caller.step(),
        });
    });
}

#[test]
fn guards_and_byte_ranges() {
    blocking(PLAIN);
}

#[test]
fn a_disk_that_fails() {
    blocking(FAILING);
}

#[test]
fn a_device_that_uses_its_own_cache() {
    blocking(RE_ENTRANT);
}

#[test]
fn a_device_that_uses_its_own_cache_and_fails() {
    blocking(RE_ENTRANT_FAILING);
}

#[test]
fn a_queue_that_fails_and_fills() {
    blocking(Scenario { has_queue: true, ..FAILING });
}

#[test]
fn a_queue_that_uses_its_own_cache() {
    blocking(Scenario { has_queue: true, ..RE_ENTRANT });
}

#[test]
fn mappings_over_a_queue_that_uses_its_own_cache_and_fails() {
    paging(Scenario { has_queue: true, ..RE_ENTRANT_FAILING });
}

#[test]
fn mappings() {
    paging(PLAIN);
}

#[test]
fn mappings_over_a_disk_that_fails() {
    paging(FAILING);
}

/// This policy unmaps other pages whenever it is given one.
#[test]
fn mappings_under_a_policy_that_unmaps() {
    paging_under(FifoSecondChance::default, FAILING);
}

#[test]
fn mappings_over_a_device_that_uses_its_own_cache() {
    paging(RE_ENTRANT);
}

#[test]
fn tasks_that_are_cancelled() {
    explore(|| tasks::run(PLAIN));
}

#[test]
fn tasks_that_are_cancelled_over_a_disk_that_fails() {
    explore(|| tasks::run(FAILING));
}

#[test]
fn private_memory_and_forks() {
    explore(processes::run);
}

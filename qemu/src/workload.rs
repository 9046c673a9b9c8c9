//! One run: some processes and the page daemon, over one pager.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};

use crate::machine::{self, apic};
use crate::paging::{self, Pager};
use crate::process::Process;
use crate::protocol::PROGRESS;
use crate::user::Job;
use crate::{disks, load_control, meter, scheduler};

/// A process has loaded its working set after this many requests for each frame.
const LOADING_REQUESTS_PER_FRAME: u64 = 4;
const TICKS_BETWEEN_PROGRESS: u64 = 64;

// The scheduler's lock orders these: `spawn` and `join` bracket every other thread's use.
static PAGER: AtomicPtr<Pager> = AtomicPtr::new(ptr::null_mut());
static PROCESSES: AtomicUsize = AtomicUsize::new(0);
static ALIVE: AtomicUsize = AtomicUsize::new(0);
static CHECKSUM: AtomicU64 = AtomicU64::new(0);
static MAJOR_FAULTS: AtomicU64 = AtomicU64::new(0);
static MINOR_FAULTS: AtomicU64 = AtomicU64::new(0);

/// What a run did.
pub struct Outcome {
    pub requests: u64,
    pub major_faults: u64,
    pub minor_faults: u64,
    pub checksum: u64,
    /// From the first process's start to the last one's exit, by the time stamp counter.
    pub cycles: u64,
    pub idle_cycles: u64,
    /// The same, by the timer.
    pub milliseconds: u64,
}

/// The pager of the run that the calling thread is part of.
pub fn pager() -> &'static Pager {
    // SAFETY: only a run's threads call this, and `run` keeps the pager borrowed until they are gone.
    unsafe { PAGER.load(Relaxed).as_ref() }.expect("a run is in progress")
}

/// Runs `processes` processes to their end. What they wrote may still be dirty.
pub fn run(
    pager: &Pager,
    processes: usize,
    controls_load: bool,
    job: impl Fn(usize) -> Job,
) -> Outcome {
    let (stats, disks) = (pager.stats(), disks::get());
    for counter in
        [&CHECKSUM, &MAJOR_FAULTS, &MINOR_FAULTS, &disks.pages_read, &disks.pages_written]
    {
        counter.store(0, Relaxed);
    }
    let loading_time = stats.capacity as u64 * LOADING_REQUESTS_PER_FRAME;
    load_control::reset(controls_load, processes, loading_time, stats.overcommits);
    for number in 0..processes {
        // SAFETY: the last run joined all its processes.
        unsafe { Process::get(number).load(job(number)) };
    }
    PAGER.store(shared(pager), Relaxed);
    PROCESSES.store(processes, Relaxed);
    ALIVE.store(processes, Relaxed);
    meter::reset();

    let (start, first_tick) = (machine::now(), scheduler::ticks());
    scheduler::spawn(scheduler::DAEMON, || {
        paging::run_daemon(self::pager(), || ALIVE.load(Relaxed) != 0)
    });
    (0..processes).for_each(|number| Process::get(number).start());
    scheduler::sleep(scheduler::channel(&ALIVE), || ALIVE.load(Relaxed) == 0);
    let (cycles, idle_cycles) = (machine::now() - start, meter::IDLING.load(Relaxed));
    let ticks = scheduler::ticks() - first_tick;

    paging::rouse_daemon();
    (0..processes).chain([scheduler::DAEMON]).for_each(scheduler::join);
    PAGER.store(ptr::null_mut(), Relaxed);
    Outcome {
        requests: requests(),
        major_faults: MAJOR_FAULTS.load(Relaxed),
        minor_faults: MINOR_FAULTS.load(Relaxed),
        checksum: CHECKSUM.load(Relaxed),
        cycles,
        idle_cycles,
        milliseconds: ticks * u64::from(apic::TICK_NANOSECONDS) / 1_000_000,
    }
}

/// Has the compiler check that threads may share the value.
fn shared<T: Sync>(value: &T) -> *mut T {
    ptr::from_ref(value).cast_mut()
}

fn requests() -> u64 {
    (0..PROCESSES.load(Relaxed))
        .map(|number| Process::get(number).requests())
        .fold(0, u64::wrapping_add)
}

pub fn count_fault(is_major: bool) {
    if is_major { &MAJOR_FAULTS } else { &MINOR_FAULTS }.fetch_add(1, Relaxed);
}

pub fn count_exit(checksum: u64) {
    CHECKSUM.fetch_add(checksum, Relaxed);
    ALIVE.fetch_sub(1, Relaxed);
    scheduler::wake(scheduler::channel(&ALIVE));
}

/// Whether the host wants to hear of progress. Only the timer reads it, so it has no partner.
pub static SHOWS_PROGRESS: AtomicBool = AtomicBool::new(false);

/// Called on each tick. It stays silent if no work is getting done, so the host can tell a hang.
pub fn show_progress() {
    static LAST_WORK: AtomicU64 = AtomicU64::new(0);
    if SHOWS_PROGRESS.load(Relaxed) && scheduler::ticks().is_multiple_of(TICKS_BETWEEN_PROGRESS) {
        let requests = requests();
        let work = requests.wrapping_add(disks::get().pages_written.load(Relaxed));
        if LAST_WORK.swap(work, Relaxed) != work {
            println!("{PROGRESS}{requests}");
        }
    }
}

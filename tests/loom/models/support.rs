//! The other tests' mocks, made visible to loom.

#![allow(dead_code, reason = "the mocks have parts that only the other tests use")]

#[path = "../../cache/support/disk.rs"]
mod disk;
#[path = "../../cache/support/mmu.rs"]
mod mmu;
#[path = "../../cache/support/queue.rs"]
mod queue;
#[path = "../../cache/support/stamp.rs"]
mod stamp;

pub use disk::{Broken, Disk, Io};
pub use mmu::{Machine, NoTable, Place, place};
pub use queue::MockQueue;
pub use stamp::{FILE, OTHER, PAGE, page, stamp, version};

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::mem::MaybeUninit;
use std::rc::Rc;
use std::sync::Arc;

use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use loom::sync::{Condvar, Mutex};
use loom::thread;
use pageclock::platform::Platform;
use pageclock::policy::{Fifo, Policy};
use pageclock::{Builder, Layout, PageCache, Request};

/// `LOOM_MAX_PREEMPTIONS` overrides it.
const PREEMPTIONS: usize = 2;
const STACK_WORDS: usize = 1 << 14;

std::thread_local! {
    /// Loom's threads take turns on one real thread, so these are shared by all of a model's.
    static REQUESTS: RefCell<Option<Rc<AtomicUsize>>> = const { RefCell::new(None) };
    static STARTS_THERE: Cell<bool> = const { Cell::new(false) };
    static SLEEPS: Cell<usize> = const { Cell::new(0) };
    static EXECUTIONS: Cell<usize> = const { Cell::new(0) };
    static MEMORY: *mut [MaybeUninit<u8>] = Box::into_raw(Box::new_uninit_slice(1 << 14));
}

loom::thread_local!(static CPU: Cell<usize> = Cell::new(0));

/// Runs `test` in loom's schedules within the bound.
///
/// Loom misses some races that begin with the thread that it starts second, so each thread gets a
/// turn at being first.
pub fn model(test: impl Fn() + Copy + Send + Sync + 'static) {
    model_within(PREEMPTIONS, test);
}

pub fn model_within(preemptions: usize, test: impl Fn() + Copy + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(preemptions));
    builder.max_branches = 10_000;
    for starts_there in [false, true] {
        STARTS_THERE.set(starts_there);
        builder.check(move || {
            EXECUTIONS.set(EXECUTIONS.get() + 1);
            SLEEPS.set(0);
            REQUESTS.set(Some(Rc::new(AtomicUsize::new(0))));
            // The first thread's stack is too small, and cannot be set.
            spawn(0, test).join().unwrap();
        });
    }
    println!("{} executions", EXECUTIONS.take());
}

fn spawn<T: Send + 'static>(
    cpu: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> thread::JoinHandle<T> {
    let numbered = move || {
        CPU.with(|number| number.set(cpu));
        work()
    };
    thread::Builder::new().stack_size(STACK_WORDS).spawn(numbered).unwrap()
}

/// Runs `work` on this thread, as though it were on that CPU.
pub fn on_cpu<T>(cpu: usize, work: impl FnOnce() -> T) -> T {
    let own = CPU.with(|number| number.replace(cpu));
    let result = work();
    CPU.with(|number| number.set(own));
    result
}

/// The times that the cache has asked a thread to sleep, in this execution.
pub fn sleeps() -> usize {
    SLEEPS.get()
}

/// Runs `here` on this thread and CPU 0, and `there` on another thread and CPU 1.
pub fn race<C: Send + Sync + 'static, A, B: Send + 'static>(
    cache: &Arc<C>,
    here: impl FnOnce(&C) -> A,
    there: impl FnOnce(&C) -> B + Send + 'static,
) -> (A, B) {
    let shared = cache.clone();
    let other = spawn(1, move || there(&shared));
    if STARTS_THERE.get() {
        thread::yield_now();
    }
    (here(cache), other.join().unwrap())
}

/// Lets loom switch threads at each request to the disk, without ordering any memory.
#[derive(Default)]
pub struct Gate;

impl Gate {
    pub fn pass(&self) {
        REQUESTS.with_borrow(Clone::clone).unwrap().fetch_add(1, Relaxed);
    }
}

/// Sleeps until its own channel is woken, so that a lost wake is a deadlock.
#[derive(Default)]
pub struct Sleeping {
    wakes: Mutex<BTreeMap<usize, usize>>,
    woken: Condvar,
}

impl Platform for Sleeping {
    fn pause(&self, _attempt: u32) {
        thread::yield_now();
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        SLEEPS.set(SLEEPS.get() + 1);
        let mut wakes = self.wakes.lock().unwrap();
        while !is_over() {
            let before = wakes.get(&channel).copied();
            while wakes.get(&channel).copied() == before {
                wakes = self.woken.wait(wakes).unwrap();
            }
        }
    }

    fn wake(&self, channel: usize) {
        *self.wakes.lock().unwrap().entry(channel).or_default() += 1;
        self.woken.notify_all();
    }

    fn cpu(&self) -> usize {
        CPU.with(Cell::get)
    }
}

pub type Error = pageclock::Error<Broken>;
pub type Cache<P = Fifo> = PageCache<'static, Disk, P, Sleeping>;

pub fn layout(frames: usize) -> Layout {
    Layout::new(frames).page_size(PAGE).cpus(2)
}

pub fn plan(frames: usize) -> Builder<Disk, Fifo, Sleeping> {
    plan_over(Disk::new(), layout(frames))
}

pub fn plan_over(disk: Disk, layout: Layout) -> Builder<Disk, Fifo, Sleeping> {
    let builder = PageCache::builder(disk).policy(Fifo::default());
    builder.platform(Sleeping::default()).layout(layout).read_ahead(0)
}

/// For the one cache of an execution.
pub fn memory() -> &'static mut [MaybeUninit<u8>] {
    // SAFETY: the cache that had it last ended with its execution.
    MEMORY.with(|&memory| unsafe { &mut *memory })
}

pub fn build<P: Policy>(plan: Builder<Disk, P, Sleeping>) -> Arc<Cache<P>> {
    Arc::new(plan.build(memory()).unwrap())
}

/// A FIFO cache that holds these pages, clean.
pub fn holding(frames: usize, indices: &[u64]) -> Arc<Cache> {
    let cache = build(plan(frames));
    indices.iter().for_each(|&index| _ = get(&cache, page(index)).unwrap());
    cache
}

pub fn get<P: Policy>(cache: &Cache<P>, request: impl Into<Request>) -> Result<u64, Error> {
    let request = request.into();
    Ok(version(request.page, &cache.read(request)?))
}

pub fn look<P: Policy>(cache: &Cache<P>, index: u64) -> Option<u64> {
    cache.lookup(page(index)).map(|guard| version(page(index), &guard))
}

/// Moves a page to its next version, and returns that.
pub fn bump<P: Policy>(cache: &Cache<P>, index: u64) -> u64 {
    let mut guard = cache.write(page(index)).unwrap();
    let next = version(page(index), &guard) + 1;
    guard.copy_from_slice(&stamp(page(index), next));
    next
}

//! A cache over the mocks. Everything is leaked, so that a stuck thread cannot hang its test.

mod disk;
mod gate;
mod mmu;
mod program;
mod queue;
mod seeds;
mod stamp;

pub use disk::{Broken, Disk, IN_MEMORY, Io, ROM, Store};
pub use gate::{Gate, Paused, Task, spawn, until};
pub use mmu::{FULL_SPACE, Guarded, Machine, NoTable, place};
pub use program::{Program, RW, RWX, Signal, pages};
pub use queue::MockQueue;
pub use seeds::seeds;
pub use stamp::{FILE, OTHER, PAGE, page, stamp, version};

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use pageclock::pager::{Fault, Mappings, Pager, Region};
use pageclock::platform::{Parking, Platform};
use pageclock::policy::AnyPolicy;
use pageclock::{Builder, Hints, Layout, PageCache, PageId, ReadGuard, Request, WriteGuard};

pub const CORE_POLICIES: [&str; 6] =
    ["clock", "gclock", "eclock", "wsclock", "fifo-second-chance", "elru"];

pub type Error = pageclock::Error<Broken>;

pub fn hinted(index: u64, hints: Hints) -> Request {
    Request::new(page(index)).hints(hints)
}

/// Any hints that a caller outside the device may give.
pub fn any_hints(bits: u8) -> Hints {
    Hints::from_bits_truncate(bits) - Hints::NESTED
}

pub fn every_policy() -> impl Iterator<Item = &'static str> {
    AnyPolicy::ALL.iter().map(|info| info.name)
}

pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

/// Memory that is not zero, as a kernel's would not be.
pub fn memory(bytes: usize) -> &'static mut [MaybeUninit<u8>] {
    vec![MaybeUninit::new(0xa5); bytes].leak()
}

pub fn layout(frames: usize) -> Layout {
    Layout::new(frames).page_size(PAGE).cpus(2)
}

thread_local! {
    static HAS_WAITED: Cell<Option<Arc<AtomicBool>>> = const { Cell::new(None) };
    static BEFORE_SLEEP: Cell<Option<&'static Gate>> = const { Cell::new(None) };
    static TURNS: Cell<usize> = const { Cell::new(0) };
    static PAUSES: Cell<u64> = const { Cell::new(0) };
    /// Under [`alone`], the steps that are left.
    static STEPS: Cell<Option<usize>> = const { Cell::new(None) };
    /// What the platform tells this thread the time is.
    pub static NOW: Cell<u64> = const { Cell::new(0) };
    /// How far each look at the clock moves it.
    pub static DRIFT: Cell<u64> = const { Cell::new(0) };
}

/// The turns of the lock that `work` takes on this thread.
pub fn turns(work: impl FnOnce()) -> usize {
    TURNS.set(0);
    work();
    TURNS.get()
}

/// The times that the cache has had this thread pause.
pub fn pauses() -> u64 {
    PAUSES.get()
}

/// A call that would never have returned.
#[derive(Debug, PartialEq, Eq)]
pub struct Stuck;

/// Runs `work` on a cache that no other thread uses. It is stuck if it sleeps, or if it takes the lock
/// or pauses 100,000 times. The cache is of no use after that.
pub fn alone<T>(work: impl FnOnce() -> T) -> Result<T, Stuck> {
    STEPS.set(Some(100_000));
    let result = catch_unwind(AssertUnwindSafe(work));
    STEPS.set(None);
    result.map_err(|panic| *panic.downcast().unwrap_or_else(|other| resume_unwind(other)))
}

fn spend_steps(steps: usize) {
    if let Some(left) = STEPS.take() {
        STEPS.set(Some(left.checked_sub(steps).unwrap_or_else(|| resume_unwind(Box::new(Stuck)))));
    }
}

/// `Parking`, which tells [`blocked`] when its thread waits.
#[derive(Default)]
pub struct Watched(Parking);

fn note_wait() {
    HAS_WAITED.take().inspect(|flag| flag.store(true, Relaxed));
}

impl Platform for Watched {
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        TURNS.set(TURNS.get() + 1);
        spend_steps(1);
        section()
    }

    fn now(&self) -> Option<u64> {
        Some(NOW.replace(NOW.get() + DRIFT.get()))
    }

    fn relax(&self, attempt: u32) {
        self.0.relax(attempt);
    }

    fn pause(&self, attempt: u32) {
        note_wait();
        PAUSES.set(PAUSES.get() + 1);
        match STEPS.get() {
            Some(_) => spend_steps(1),
            None => self.0.pause(attempt),
        }
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        note_wait();
        BEFORE_SLEEP.take().inspect(|gate| gate.pass());
        if STEPS.get().is_some() && !is_over() {
            spend_steps(usize::MAX);
        }
        self.0.wait(channel, is_over);
    }

    fn wake(&self, channel: usize) {
        self.0.wake(channel);
    }

    fn cpu(&self) -> usize {
        self.0.cpu()
    }
}

/// Runs `work` on a thread, and returns once the cache has made that wait.
#[track_caller]
pub fn blocked<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Task<T> {
    let has_waited = Arc::new(AtomicBool::new(false));
    let flag = has_waited.clone();
    let task = spawn(|| {
        HAS_WAITED.set(Some(flag));
        work()
    });
    until(|| has_waited.load(Relaxed) || task.is_finished());
    assert!(has_waited.load(Relaxed), "it did not wait");
    task
}

/// Runs `work` on a thread, and stops that when the cache first has it sleep.
pub fn asleep<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> (Task<T>, Paused) {
    let gate = leak(Gate::default());
    gate.stop(move || {
        BEFORE_SLEEP.set(Some(gate));
        work()
    })
}

type Plan = Builder<&'static Disk, AnyPolicy, Watched>;
pub type Cache = PageCache<'static, &'static Disk, AnyPolicy, Watched>;
pub type Paging = Pager<'static, &'static Disk, &'static Machine, AnyPolicy, Watched>;

/// A cache or a pager, and its disk.
pub struct Rig<C: 'static = Cache> {
    cache: &'static C,
    pub disk: &'static Disk,
}

impl<C> Clone for Rig<C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for Rig<C> {}

impl<C> Deref for Rig<C> {
    type Target = &'static C;

    fn deref(&self) -> &&'static C {
        &self.cache
    }
}

pub type DiskQueue = MockQueue<Disk>;

fn add_queue<M: Mappings + Sync>(
    cache: &'static PageCache<'static, &'static Disk, AnyPolicy, Watched, M>,
    depth: usize,
) -> &'static DiskQueue {
    let queue = leak(MockQueue::new(*cache.device(), depth));
    cache.use_queue(queue, memory(queue.bytes())).unwrap();
    queue
}

fn plan(spec: &str, layout: Layout) -> (Plan, &'static Disk, AnyPolicy) {
    let (disk, policy) = (leak(Disk::new()), AnyPolicy::parse(spec).unwrap());
    let builder = PageCache::builder(disk).policy(policy).platform(Watched::default());
    (builder.layout(layout), disk, policy)
}

/// FIFO with no read-ahead and no dirty limit, so that a test knows each victim and each request.
pub fn fifo(frames: usize) -> Rig {
    Rig::plain("fifo", frames)
}

impl Rig {
    pub fn new(spec: &str, layout: Layout, adjust: impl FnOnce(Plan) -> Plan) -> Self {
        let (builder, disk, policy) = plan(spec, layout);
        let cache = adjust(builder).build(memory(layout.bytes_for(&policy))).unwrap();
        Self { cache: leak(cache), disk }
    }

    /// With no read-ahead and no dirty limit.
    pub fn plain(spec: &str, frames: usize) -> Self {
        Self::new(spec, layout(frames), |plan| plan.read_ahead(0).dirty_limit(100))
    }

    /// With every default. Sixteen pages go in a request, as 64 KiB is of 4 KiB pages.
    pub fn usual(spec: &str, frames: usize) -> Self {
        Self::new(spec, layout(frames), |plan| plan)
    }

    /// Gives it a queue that is polled.
    pub fn queue(self, depth: usize) -> &'static DiskQueue {
        add_queue(self.cache, depth)
    }

    pub fn get(self, request: impl Into<Request>) -> Result<u64, Error> {
        let request = request.into();
        Ok(version(request.page, &self.read(request)?))
    }

    #[track_caller]
    pub fn set(self, request: impl Into<Request>, version: u64) {
        let request = request.into();
        self.write(request).unwrap().copy_from_slice(&stamp(request.page, version));
    }

    /// The indices of the cached pages, sorted. Asking is not a request.
    pub fn resident(self) -> Vec<u64> {
        let mut all: Vec<_> = self.frames().filter_map(|frame| Some(frame.page?.index)).collect();
        all.sort_unstable();
        all
    }
}

type Shared = Guarded<'static, ReadGuard<'static>>;
type Exclusive = Guarded<'static, WriteGuard<'static>>;

/// These hide the pager's methods of the same names, so that the machine sees every guard.
impl Rig<Paging> {
    pub fn read(self, request: impl Into<Request>) -> Result<Shared, Error> {
        Ok(self.disk.machine.watch(self.cache.read(request)?))
    }

    pub fn lookup(self, request: impl Into<Request>) -> Option<Shared> {
        Some(self.disk.machine.watch(self.cache.lookup(request)?))
    }

    pub fn peek(self, page: PageId) -> Option<Shared> {
        Some(self.disk.machine.watch(self.cache.peek(page)?))
    }

    pub fn write(self, request: impl Into<Request>) -> Result<Exclusive, Error> {
        Ok(self.disk.machine.watch(self.cache.write(request)?))
    }

    pub fn lock(self, request: impl Into<Request>) -> Result<Exclusive, Error> {
        Ok(self.disk.machine.watch(self.cache.lock(request)?))
    }

    pub unsafe fn read_mapped(
        self,
        space: u8,
        region: &Region,
        address: usize,
    ) -> Result<Shared, Signal> {
        // SAFETY: the caller's.
        Ok(self.disk.machine.watch(unsafe { self.cache.read_mapped(space, region, address) }?))
    }

    pub unsafe fn write_mapped(
        self,
        space: u8,
        region: &Region,
        address: usize,
    ) -> Result<Exclusive, Signal> {
        // SAFETY: the caller's.
        Ok(self.disk.machine.watch(unsafe { self.cache.write_mapped(space, region, address) }?))
    }

    pub fn take_frame(self) -> Result<&'static mut [MaybeUninit<u8>], Error> {
        self.cache.take_frame().inspect(|memory| self.disk.machine.assert_unreachable(memory))
    }

    pub fn try_take_frame(self) -> Option<&'static mut [MaybeUninit<u8>]> {
        self.cache.try_take_frame().inspect(|memory| self.disk.machine.assert_unreachable(memory))
    }
}

impl Rig<Paging> {
    pub fn paging(spec: &str, layout: Layout, read_ahead: usize) -> Self {
        Self::paging_within(spec, layout, read_ahead, 100)
    }

    pub fn paging_within(spec: &str, layout: Layout, read_ahead: usize, dirty_limit: u8) -> Self {
        let (builder, disk, policy) = plan(spec, layout);
        let memory = memory(layout.pager_bytes_for::<&Machine>(&policy));
        let builder = builder.read_ahead(read_ahead).dirty_limit(dirty_limit).seed(1);
        Self { cache: leak(builder.build_pager(&*disk.machine, memory).unwrap()), disk }
    }

    pub fn queue(self, depth: usize) -> &'static DiskQueue {
        add_queue(self.cache, depth)
    }

    pub fn fault_in(self, space: u8, index: u64, writes: bool) -> Result<Fault, Error> {
        // SAFETY: `place` gives each page an address of its own, and nothing is ever freed.
        unsafe { self.fault(place(space, index), page(index), writes) }.map_err(|error| {
            let pageclock::pager::FaultError::Cache(error) = error else { panic!("{error:?}") };
            error
        })
    }

    /// Runs a program's instruction on a page, faulting until it goes through.
    pub fn run<T>(self, space: u8, index: u64, writes: bool, act: impl Fn(*mut u8) -> T) -> T {
        loop {
            match self.mmu().access(place(space, index), writes, &act) {
                Some(result) => return result,
                None => drop(self.fault_in(space, index, writes).unwrap()),
            }
        }
    }

    pub fn load(self, space: u8, index: u64) -> u64 {
        // SAFETY: the pager keeps a mapped page's memory valid.
        let copy = |bytes: *mut u8| unsafe { bytes.cast::<[u8; PAGE]>().read() };
        version(page(index), &self.run(space, index, false, copy))
    }

    pub fn store(self, space: u8, index: u64, version: u64) {
        let new = stamp(page(index), version);
        // SAFETY: as in `load`, and no guard coexists with a writable mapping.
        self.run(space, index, true, |bytes| unsafe { bytes.copy_from(new.as_ptr(), PAGE) });
    }
}

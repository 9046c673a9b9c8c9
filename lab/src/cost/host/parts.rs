//! The device, the platform and the policy of a cache that is being measured.

use std::cell::Cell;
use std::convert::Infallible;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use pageclock::device::Device;
use pageclock::platform::{Parking, Platform};
use pageclock::policy::{AnyPolicy, Frames, Policy, Replacer, Tracking};
use pageclock::{Arena, ConfigError, Footprint, ObjectId, PageId, Request};

use super::names::Names;
use super::probe;

/// The smallest that the cache allows: the pages' bytes are never used.
pub const PAGE_SIZE: usize = 512;

thread_local! {
    static CPU: Cell<usize> = const { Cell::new(0) };
    static LATENCY: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Makes this thread the cache's CPU of that number, whose reads and writes each take `latency`.
pub fn become_cpu(cpu: usize, latency: Duration) {
    CPU.set(cpu);
    LATENCY.set(latency);
    // By default Linux lets every sleep run 50 µs late. If this fails, the output shows it.
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::set_current_timer_slack(std::num::NonZero::new(1));
}

/// It moves no bytes, and any number of transfers can be under way.
pub struct Disk {
    /// The page that each frame was given, for a caller that wants to know. It is only a guide to
    /// what will hit, so it is `Relaxed` and has no partner.
    residents: Vec<AtomicU64>,
}

impl Disk {
    /// `frames` is the size of the cache, or 0 if nobody will ask for a [`resident`](Self::resident).
    pub fn new(frames: usize) -> Self {
        Self { residents: (0..frames).map(|_| AtomicU64::new(0)).collect() }
    }

    /// The page in one of the frames.
    #[inline]
    pub fn resident(&self, frame: usize) -> Option<u64> {
        Some(self.residents.get(frame)?.load(Relaxed))
    }

    #[inline]
    fn transfer(&self) -> Result<(), Infallible> {
        if !LATENCY.get().is_zero() {
            probe::transfer(|| thread::sleep(LATENCY.get()));
        }
        Ok(())
    }
}

impl Device for Disk {
    type Error = Infallible;

    /// The cache asks this first on every miss.
    #[inline]
    fn size(&self, _: ObjectId) -> u64 {
        probe::slow_down();
        u64::MAX
    }

    #[inline]
    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Infallible> {
        probe::note_read();
        // The frames lie side by side, so their addresses tell them apart.
        let position = pages[0].as_ptr().addr() / PAGE_SIZE;
        if let Some(frame) = position.checked_rem(self.residents.len()) {
            self.residents[frame].store(first.index, Relaxed);
        }
        self.transfer()
    }

    fn write(&self, _: PageId, _: &[&[u8]]) -> Result<(), Infallible> {
        self.transfer()
    }

    fn flush(&self) -> Result<(), Infallible> {
        Ok(())
    }

    /// As in `replay`, a victim is written without its dirty neighbours.
    fn max_transfer(&self) -> usize {
        PAGE_SIZE
    }
}

/// [`Parking`], with probes on the lock.
#[derive(Default)]
pub struct Threads(Parking);

impl Platform for Threads {
    #[inline]
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        probe::hold_lock(section)
    }

    fn relax(&self, attempt: u32) {
        probe::wait_for_lock();
        self.0.relax(attempt);
    }

    fn pause(&self, attempt: u32) {
        self.0.pause(attempt);
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        self.0.wait(channel, is_over);
    }

    fn wake(&self, channel: usize) {
        self.0.wake(channel);
    }

    #[inline]
    fn cpu(&self) -> usize {
        CPU.get()
    }
}

/// A policy or its replacer, with a probe on its calls. It sees pages under the trace's names.
pub struct Probed<'n, T> {
    pub inner: T,
    pub names: &'n Names,
}

impl<'n> Policy for Probed<'n, AnyPolicy> {
    type Replacer<'m> = Probed<'n, <AnyPolicy as Policy>::Replacer<'m>>;

    const FOOTPRINT: Footprint = AnyPolicy::FOOTPRINT;

    fn footprint(&self) -> Footprint {
        self.inner.footprint()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self::Replacer<'m>, ConfigError> {
        Ok(Probed { inner: self.inner.start(frames, arena)?, names: self.names })
    }
}

impl<R: Replacer> Replacer for Probed<'_, R> {
    fn tracking(&self) -> Tracking {
        self.inner.tracking()
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        let mut request = *request;
        request.page = self.names.original(request.page);
        probe::call_policy(|| self.inner.admit(frame, &request, &mut self.names.of(frames)));
    }

    #[inline]
    fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
        probe::call_policy(|| self.inner.touch(frame, priority, &mut self.names.of(frames)));
    }

    #[inline]
    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let incoming = incoming.map(|page| self.names.original(page));
        probe::call_policy(|| self.inner.evict(incoming, &mut self.names.of(frames)))
    }

    fn remove(&mut self, frame: usize) {
        probe::call_policy(|| self.inner.remove(frame));
    }

    fn resize(&mut self, capacity: usize) {
        self.inner.resize(capacity);
    }

    fn waiting_room(&self) -> usize {
        self.inner.waiting_room()
    }
}

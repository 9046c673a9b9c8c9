//! An async disk whose transfers can be held halfway, and tasks that are polled by hand.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Wake, Waker};

use aligned::{A4, Aligned};
use block_device_driver::BlockDevice;
use futures_executor::block_on;
use pageclock::{AsyncCache, AsyncDisk, Layout, PageCache};

use crate::{memory, pattern};

pub const PAGE: usize = 1024;
/// It ends in the middle of a page.
pub const LEN: usize = 64 * PAGE + 512;

pub type Cache = AsyncCache<'static, SlowDisk, 512>;

#[derive(Default)]
pub struct State {
    pub bytes: Vec<u8>,
    /// The first block of each request.
    pub requests: Vec<u32>,
    pub is_broken: bool,
    is_held: bool,
    waker: Option<Waker>,
}

#[derive(Clone, Default)]
pub struct SlowDisk(Arc<Mutex<State>>);

impl SlowDisk {
    pub fn with_cache(frames: usize) -> (Self, Cache) {
        let (disk, layout) = (Self::default(), Layout::new(frames).page_size(PAGE));
        disk.state().bytes = pattern(LEN);
        let builder = PageCache::builder(block_on(AsyncDisk::new(disk.clone())).unwrap());
        (disk, builder.layout(layout).build_async(memory(layout)).unwrap())
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn hold(&self, is_held: bool) {
        self.state().is_held = is_held;
        self.state().waker.take().into_iter().for_each(Waker::wake);
    }

    /// Pending at least once, and for as long as the disk is held.
    async fn travel(&self, block: u32) -> Result<usize, &'static str> {
        self.state().requests.push(block);
        let mut has_left = false;
        poll_fn(|context| {
            let mut state = self.state();
            if state.is_held {
                state.waker = Some(context.waker().clone());
            } else if std::mem::replace(&mut has_left, true) {
                return Poll::Ready(());
            } else {
                context.waker().wake_by_ref();
            }
            Poll::Pending
        })
        .await;
        if self.state().is_broken { Err("broken") } else { Ok(block as usize * 512) }
    }
}

impl<const BLOCK: usize> BlockDevice<BLOCK> for SlowDisk {
    type Error = &'static str;
    type Align = A4;

    async fn read(
        &mut self,
        block: u32,
        data: &mut [Aligned<A4, [u8; BLOCK]>],
    ) -> Result<(), Self::Error> {
        let data = block_device_driver::blocks_to_slice_mut(data);
        // What a transfer that is cut short leaves behind.
        data.fill(0xff);
        let at = self.travel(block).await?;
        data.copy_from_slice(&self.state().bytes[at..][..data.len()]);
        Ok(())
    }

    async fn write(
        &mut self,
        block: u32,
        data: &[Aligned<A4, [u8; BLOCK]>],
    ) -> Result<(), Self::Error> {
        let data = block_device_driver::blocks_to_slice(data);
        self.state().bytes[block as usize * BLOCK..][..data.len()].fill(0xff);
        let at = self.travel(block).await?;
        self.state().bytes[at..][..data.len()].copy_from_slice(data);
        Ok(())
    }

    async fn size(&mut self) -> Result<u64, Self::Error> {
        Ok(self.state().bytes.len() as u64)
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A future that is polled only after it has been woken, so that a lost wake shows.
pub struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    woken: Arc<Woken>,
}

impl<'a, T> Task<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self { future: Box::pin(future), woken: Arc::new(Woken(true.into())) }
    }

    /// A task that has run until it sleeps.
    pub fn asleep(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Self::new(future);
        assert!((0..10).all(|_| task.step().is_none()), "the task did not wait");
        assert!(!task.is_woken(), "the task spins");
        task
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    pub fn step(&mut self) -> Option<T> {
        if !self.woken.0.swap(false, SeqCst) {
            return None;
        }
        let waker = Waker::from(self.woken.clone());
        match self.future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => Some(result),
            Poll::Pending => None,
        }
    }

    pub fn finish(mut self) -> T {
        (0..10_000).find_map(|_| self.step()).expect("the task is stuck")
    }
}

/// Runs the tasks in turn until all have ended.
pub fn finish_all<T>(mut tasks: Vec<Task<'_, T>>) {
    for _ in 0..100_000 {
        tasks.retain_mut(|task| task.step().is_none());
    }
    assert!(tasks.is_empty(), "{} tasks are stuck", tasks.len());
}

//! Every operation that can wait, written once.
//!
//! Each is an `async fn` that asks the engine for its next step and carries that out through
//! [`Io`]. The blocking API supplies an `Io` that is never pending, and so needs no executor.

mod bytes;
mod fetch;
mod write;

use core::pin::pin;
use core::task::{Context, Poll, Waker};

use crate::device::Device;
use crate::engine::{Engine, Kit, MAX_RUN, Wait};
use crate::platform::Platform;
use crate::{ObjectId, PageId};

/// A [`Device`], and a way to wait.
pub(crate) trait Io {
    type Error;

    fn size(&self, object: ObjectId) -> u64;
    fn max_transfer(&self) -> usize;
    fn is_read_only(&self, object: ObjectId) -> bool;
    async fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Self::Error>;
    async fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Self::Error>;
    async fn flush(&self) -> Result<(), Self::Error>;
    /// `attempt` counts the waits of one call.
    async fn wait(&self, wait: Wait<'_>, attempt: u32);
}

pub(crate) struct Blocking<'c, D, L> {
    pub device: &'c D,
    pub platform: &'c L,
}

impl<D: Device, L: Platform> Io for Blocking<'_, D, L> {
    type Error = D::Error;

    fn size(&self, object: ObjectId) -> u64 {
        self.device.size(object)
    }

    fn max_transfer(&self) -> usize {
        self.device.max_transfer()
    }

    fn is_read_only(&self, object: ObjectId) -> bool {
        self.device.is_read_only(object)
    }

    async fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), D::Error> {
        self.device.read(first, pages)
    }

    async fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), D::Error> {
        self.device.write(first, pages)
    }

    async fn flush(&self) -> Result<(), D::Error> {
        self.device.flush()
    }

    async fn wait(&self, wait: Wait<'_>, attempt: u32) {
        match wait {
            Wait::Release(sleep) => self.platform.wait(sleep.channel(), || sleep.is_over()),
            Wait::Pause => self.platform.pause(attempt),
        }
    }
}

/// Runs an operation over [`Blocking`].
#[inline(always)]
pub(crate) fn complete<T>(operation: impl Future<Output = T>) -> T {
    match pin!(operation).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!(),
    }
}

pub(crate) struct Driver<'c, 'm, K: Kit, I> {
    pub engine: &'c Engine<'m, K>,
    pub io: I,
}

impl<K: Kit, I: Io> Driver<'_, '_, K, I> {
    /// The most pages in one request.
    #[inline]
    fn max_run(&self) -> usize {
        (self.io.max_transfer() >> self.page_shift()).clamp(1, MAX_RUN)
    }

    #[inline]
    fn page_shift(&self) -> u32 {
        self.engine.page_size.trailing_zeros()
    }

    /// How many pages of an object of `size` bytes come after `page`, if it is one of them.
    #[inline]
    fn pages_after(&self, page: PageId, size: u64) -> Option<u64> {
        (size.checked_sub(1)? >> self.page_shift()).checked_sub(page.index)
    }

    pub async fn wait(&self, wait: Wait<'_>, attempts: &mut u32) {
        self.io.wait(wait, *attempts).await;
        *attempts = attempts.saturating_add(1);
    }
}

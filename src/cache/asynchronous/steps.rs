//! Taking the engine's steps in a task.

use block_device_driver::BlockDevice;

use super::AsyncCache;
use super::disk::DeviceGuard;
use super::sleep::{Waking, yield_now};
use crate::cache::Claimed;
use crate::cache::blocking::Fetched;
use crate::engine::ops::{Fetch, FetchOptions};
use crate::engine::{Access, Kind, Operation, Record, Runner, Step, Unmapped};
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, Request, WriteGuard};

type Types<P, L> = (P, Waking<L>, Unmapped);

impl<'m, B: BlockDevice<BLOCK>, const BLOCK: usize, P: Policy, L: Platform>
    AsyncCache<'m, B, BLOCK, P, L>
{
    /// Carries an operation through.
    pub(super) async fn run(
        &self,
        operation: &mut impl Operation<'m, Types<P, L>>,
    ) -> Result<(), Error<B::Error>> {
        self.drive(&mut Runner::new(&self.cache.engine, Hints::empty()), operation, true).await
    }

    /// Takes an operation's steps until it is done, or has had its pages read. Unless it `may_wait`, it
    /// fails if the device is in use.
    async fn drive(
        &self,
        runner: &mut Runner<'_, 'm, Types<P, L>>,
        operation: &mut impl Operation<'m, Types<P, L>>,
        may_wait: bool,
    ) -> Result<(), Error<B::Error>> {
        // Until the device fails.
        let mut error = Error::Busy;
        self.cache.engine.poll_queue();
        loop {
            let step = runner.advance(operation);
            let is_for_queue = runner.is_for_queue(step);
            if is_for_queue
                && runner.try_start(self.cache.device.size(runner.call.transfer.page_at(0).object))
            {
                continue;
            }
            match step {
                Step::Done => return Ok(()),
                Step::Fail => return Err(error),
                Step::Again => {}
                Step::Transfer if runner.call.transfer.kind == Kind::Read => {
                    match self.read_pages(&mut runner.call.transfer, may_wait).await {
                        Ok(()) if is_for_queue => runner.call.transfer.answer_whole(true),
                        // A guess's error is nobody's.
                        Err(_) if is_for_queue => {}
                        result => return result,
                    }
                }
                Step::Transfer => {
                    while runner.call.transfer.has_request() {
                        let result = self.request(&mut runner.call.transfer, may_wait).await;
                        runner.call.transfer.answer(result.ok_or(Error::Busy)?, &mut error);
                    }
                }
                Step::Sleep if !runner.must_poll(step) => {
                    let (platform, sleep) = (&self.cache.engine.platform, runner.sleep());
                    platform.sleepers.until(platform, |_| sleep.is_over().then_some(())).await;
                }
                Step::Sleep if runner.sleep().is_over() => {}
                Step::Sleep | Step::Pause => {
                    self.cache.engine.poll_queue();
                    runner.count_pause();
                    yield_now().await;
                }
            }
        }
    }

    /// Carries out a read. The device's size never changes, so the fetch has already fitted it.
    async fn read_pages(&self, read: &mut Record, may_wait: bool) -> Result<(), Error<B::Error>> {
        let pool = &self.cache.engine.pool;
        // This initialises the frames that have never been used.
        read.targets(pool).for_each(drop);
        while read.access != Access::Overwrite
            && let Err(cause) = self.request(read, may_wait).await.ok_or(Error::Busy)?
        {
            read.narrow(cause)?;
        }
        read.zero_tail(pool, self.cache.device.size(read.page_at(0).object))
    }

    /// Makes a transfer's next request, unless it would have to wait and may not. The trait takes one
    /// buffer at a time, so only frames that are neighbours in memory go to the device together.
    async fn request(&self, transfer: &mut Record, may_wait: bool) -> Option<Result<(), B::Error>> {
        // The device has no flush: a write is durable when it returns.
        if transfer.kind == Kind::Flush {
            return Some(Ok(()));
        }
        let (engine, mut rest) = (&self.cache.engine, transfer.next());
        let mut device =
            DeviceGuard::take(&self.cache.device, &engine.platform.inner, may_wait).await?;
        loop {
            let (page, first) = (transfer.page_at(rest.start), transfer.frame_at(rest.start));
            let is_next = |&at: &usize| transfer.frame_at(at) == first + (at - rest.start);
            let (pages, size) = (rest.clone().take_while(is_next).count(), engine.pool.page_size);
            let memory = || {
                core::ptr::slice_from_raw_parts_mut(engine.pool.frame(first).memory(), pages * size)
            };
            // SAFETY: the transfer has the right to each frame, as for `targets` and `sources`, and they are
            // initialised. This cache is never given frames, so consecutive ones are one piece of the arena.
            let result = unsafe {
                if transfer.kind == Kind::Read {
                    let bytes = &mut *memory();
                    device.read(page.index * size as u64, bytes).await
                } else {
                    let bytes = &*memory();
                    device.write(page.index * size as u64, bytes).await
                }
            };
            rest.start += pages;
            if result.is_err() || rest.is_empty() {
                return Some(result);
            }
            engine.locked(|turn| match transfer.kind {
                Kind::Read => turn.state.stats.reads += 1,
                _ => turn.state.stats.writes += 1,
            });
        }
    }

    /// Serves any request.
    pub(super) async fn fetch(
        &self,
        request: Request,
        access: Access,
        options: FetchOptions,
    ) -> Result<Fetched<'_, 'm, P, Waking<L>, Unmapped>, Error<B::Error>> {
        let engine = &self.cache.engine;
        let mut fetch = Fetch::new(request, access, options);
        let mut runner = Runner::new(engine, fetch.hints());
        fetch.locate(engine, (self.cache.device.size(request.page.object), 0), false)?;
        loop {
            self.drive(&mut runner, &mut fetch, !request.hints.contains(Hints::NO_WAIT)).await?;
            let mut claim = None;
            if let Some(loaded) = runner.end_fetch(&mut fetch, &mut claim) {
                return Ok((claim, loaded));
            }
        }
    }

    pub(super) async fn claim(
        &self,
        request: Request,
        access: Access,
    ) -> Result<Claimed<'_, 'm, P, Waking<L>, Unmapped>, Error<B::Error>> {
        self.fetch(request, access, FetchOptions::default()).await?.0.ok_or(Error::Busy)
    }

    /// A guard for `Access::Write` or `Access::Overwrite`.
    pub(super) async fn exclusive(
        &self,
        request: Request,
        access: Access,
    ) -> Result<WriteGuard<'_>, Error<B::Error>> {
        let engine = &self.cache.engine;
        let claim = match engine.try_exclude(&request) {
            Some((claim, _)) => claim,
            None => self.claim(request, access).await?,
        };
        // The claim keeps new readers out meanwhile, so the writer gets its turn.
        while claim.has_readers() {
            if request.hints.contains(Hints::NO_WAIT) {
                return Err(Error::Busy);
            }
            yield_now().await;
        }
        // SAFETY: the claim is exclusive, its readers have left, and the cache is the engine itself.
        Ok(unsafe { claim.into_write_guard(engine, false) })
    }

    /// Reads ahead for a policy with a waiting room, or for a stream with a queue. A failure here is not the caller's concern.
    pub(super) async fn prefetch_after(&self, Request { page, hints, .. }: Request) {
        if self.cache.engine.has_errands()
            && let Some(next) = self.cache.engine.errand(page, hints)
        {
            let _ = self.fetch(next, Access::Prefetch, FetchOptions::default()).await;
        }
    }
}

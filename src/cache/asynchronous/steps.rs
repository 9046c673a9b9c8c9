//! Taking the engine's steps in a task.

use block_device_driver::BlockDevice;

use super::AsyncCache;
use super::disk::Turn;
use super::sleep::{Waking, yield_now};
use crate::cache::blocking::Fetched;
use crate::engine::{Access, Call, Claim, Fetch, Operation, Step, Unmapped};
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, Request, WriteGuard};

/// A request takes a single buffer, so longer runs would only delay the caller.
const MAX_TRANSFER: usize = 1;

type Types<P, L> = (P, Waking<L>, Unmapped);

impl<'m, B: BlockDevice<BLOCK>, const BLOCK: usize, P: Policy, L: Platform>
    AsyncCache<'m, B, BLOCK, P, L>
{
    async fn turn(&self, may_wait: bool) -> Result<Turn<'_, B, BLOCK, L>, Error<B::Error>> {
        Turn::take(&self.cache.device, &self.cache.engine.platform.inner, may_wait)
            .await
            .ok_or(Error::Busy)
    }

    /// Carries an operation through. Unless it `may_queue`, it fails if the device is in use.
    pub(super) async fn run<'c>(
        &'c self,
        operation: &mut impl Operation<'c, 'm, Types<P, L>>,
        hints: Hints,
        may_queue: bool,
    ) -> Result<(), Error<B::Error>> {
        let mut call = Call::new(&self.cache.engine, hints, MAX_TRANSFER);
        let mut error = None;
        loop {
            match call.advance(operation) {
                Step::Done => return Ok(()),
                Step::Fail => return Err(error.unwrap_or(Error::Busy)),
                Step::Again | Step::Trim => {}
                Step::Write => {
                    let request =
                        call.next_write().and_then(|(page, mut bytes)| Some((page, bytes.next()?)));
                    let Some((page, bytes)) = request else { continue };
                    let result = self.turn(may_queue).await?.write(page, bytes).await;
                    call.end_request(0, result.is_ok());
                    error = error.or(result.err().map(|cause| Error::Write(page, cause)));
                }
                // The device has no flush: a write is durable when it returns.
                Step::Flush(_) => call.end_flush(true),
                Step::Sleep => {
                    let (platform, sleep) = (&self.cache.engine.platform, call.sleep());
                    platform.sleepers.until(platform, || sleep.is_over().then_some(())).await;
                }
                Step::Pause => {
                    call.count_pause();
                    yield_now().await;
                }
            }
        }
    }

    /// Serves any request.
    pub(super) async fn fetch(
        &self,
        request: Request,
        access: Access,
    ) -> Result<Fetched<'_, 'm, P, Waking<L>, Unmapped>, Error<B::Error>> {
        let (engine, page, may_queue) =
            (&self.cache.engine, request.page, !request.hints.contains(Hints::NO_WAIT));
        let size = self.cache.device.size(page.object);
        let mut fetch = Fetch::new(engine, &request, access, 0);
        if !fetch.fit(size) {
            return Err(Error::OutOfRange(page));
        }
        let (hints, is_blank) = (fetch.hints(), fetch.load.is_blank());
        loop {
            self.run(&mut fetch, hints, may_queue).await?;
            let target = fetch.load.targets().next();
            if let Some(bytes) = target {
                if !is_blank && let Err(cause) = self.turn(may_queue).await?.read(page, bytes).await
                {
                    fetch.load.narrow();
                    return Err(Error::Read(page, cause));
                }
                fetch.load.zero_tail(size);
            }
            if let Some(loaded) = fetch.finish() {
                return Ok(Fetched { claim: fetch.claim.take(), loaded });
            }
        }
    }

    pub(super) async fn claim(
        &self,
        request: Request,
        access: Access,
    ) -> Result<Claim<'_, 'm, Types<P, L>>, Error<B::Error>> {
        self.fetch(request, access).await?.claim.ok_or(Error::Busy)
    }

    /// A guard for `Access::Write` or `Access::Overwrite`.
    pub(super) async fn exclusive(
        &self,
        request: Request,
        access: Access,
    ) -> Result<WriteGuard<'_>, Error<B::Error>> {
        let engine = &self.cache.engine;
        let claim = match engine.try_exclude(&request) {
            Some(claim) => claim,
            None => self.claim(request, access).await?,
        };
        // The claim keeps new readers out meanwhile, so the writer gets its turn.
        while claim.has_readers() {
            if request.hints.contains(Hints::NO_WAIT) {
                return Err(Error::Busy);
            }
            yield_now().await;
        }
        // SAFETY: the claim is exclusive, its readers have left, and the lender is the engine itself.
        Ok(unsafe { claim.into_write_guard(engine) })
    }

    /// For a policy with a waiting room. A failure here is not the caller's concern.
    pub(super) async fn prefetch_after(&self, Request { page, hints, .. }: Request) {
        if let Some(next) = page.after(1).filter(|&next| !self.cache.engine.seems_resident(next)) {
            let _ = self.fetch(Request::prefetch(next, hints), Access::Prefetch).await;
        }
    }
}

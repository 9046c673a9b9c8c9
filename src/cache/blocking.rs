//! Taking the engine's steps on a thread that may block.

use super::PageCache;
use crate::device::Device;
use crate::engine::{
    Access, Call, Claim, Fetch, IS_COMPACT, Load, MAX_RUN, Mappings, Operation, Step, Unusual,
};

use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, ObjectId, PageId, Request};

/// How a request was served.
pub(crate) struct Fetched<'c, 'm, P: Policy, L: Platform, M: Mappings> {
    pub claim: Option<Claim<'c, 'm, (P, L, M)>>,

    /// The pages that it loaded from the one requested on, without those that it only guessed at.
    pub loaded: u8,
}

pub(super) type Claimed<'c, 'm, P, L, M> = Claim<'c, 'm, (P, L, M)>;

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Carries an operation through.
    #[inline(never)]
    pub(crate) fn run<'c>(
        &'c self,
        operation: &mut dyn Operation<'c, 'm, (P, L, M)>,
        hints: Hints,
    ) -> Result<(), Error<D::Error>> {
        let max_transfer = self.device.max_transfer() >> self.engine.page_size.trailing_zeros();
        let mut call = Call::new(&self.engine, hints, max_transfer.max(1));
        // Until the device fails.
        let mut error = Error::Busy;
        loop {
            match call.advance(operation) {
                Step::Done => return Ok(()),
                Step::Fail => return Err(error),
                Step::Again => {}
                Step::Write => self.write_run(&mut call, &mut error),
                Step::Trim if M::CAN_MAP => self.trim(&mut call),
                Step::Trim => {}
                Step::Flush(disk) => self.flush(disk, &mut call, &mut error),
                Step::Sleep => self.sleep(&call),
                Step::Pause => self.engine.platform.pause(call.count_pause()),
            }
        }
    }

    #[inline(never)]
    fn write_run(&self, call: &mut Call<'_, 'm, (P, L, M)>, error: &mut Error<D::Error>) {
        loop {
            let (first, result) = {
                let Some((first, sources)) = call.next_write() else { return };
                let mut pages = heapless::Vec::<_, MAX_RUN>::new();
                sources.for_each(|page| _ = pages.push(page));
                (first, self.device.write(first, &pages))
            };
            if call.end_request(self.disk_of(first.object), result.is_ok())
                && let (Err(cause), Error::Busy) = (result, &*error)
            {
                *error = Error::Write(first, cause);
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn trim(&self, call: &mut Call<'_, 'm, (P, L, M)>) {
        call.trim(|object| self.device.size(object));
    }

    #[inline(never)]
    fn flush(&self, disk: u8, call: &mut Call<'_, 'm, (P, L, M)>, error: &mut Error<D::Error>) {
        let result = match usize::from(disk) {
            disk if disk < self.engine.disks => self.device.flush_disk(disk),
            _ => self.device.flush(),
        };
        call.end_flush(result.is_ok());
        if let (Err(cause), Error::Busy) = (result, &*error) {
            *error = Error::Flush(cause);
        }
    }

    #[inline(never)]
    fn sleep(&self, call: &Call<'_, 'm, (P, L, M)>) {
        let sleep = call.sleep();
        self.engine.platform.wait(sleep.channel(), || sleep.is_over());
    }

    /// The engine's number for the object's disk.
    pub(super) fn disk_of(&self, object: ObjectId) -> u8 {
        if self.engine.disks == 0 {
            0
        } else {
            self.device.disk_of(object).min(self.engine.disks) as u8
        }
    }

    /// Claims a page for a guard, after the lock-free path has failed.
    #[inline(always)]
    pub(super) fn claim(
        &self,
        request: &Request,
        access: Access,
    ) -> Result<Claimed<'_, 'm, P, L, M>, Error<D::Error>> {
        let mut unusual = Unusual::Request;
        if !IS_COMPACT && let Some(claim) = self.claim_usually(request, access, &mut unusual)? {
            return Ok(claim);
        }
        self.fetch(request, access, 0, unusual)?.claim.ok_or(Error::Busy)
    }

    #[inline(never)]
    #[allow(clippy::type_complexity, reason = "the cache's own parameters")]
    fn claim_usually(
        &self,
        request: &Request,
        access: Access,
        unusual: &mut Unusual,
    ) -> Result<Option<Claimed<'_, 'm, P, L, M>>, Error<D::Error>> {
        let size = self.device.size(request.page.object);
        self.engine.pages_after(request.page, size).ok_or(Error::OutOfRange(request.page))?;
        match self.engine.start_usual_load(&self.engine.restrain(*request, size), access) {
            Ok(mut load) => self.fill(&mut load).map(|()| load.finish()),
            Err(why) => {
                *unusual = why;
                Ok(None)
            }
        }
    }

    /// Serves any request. `following` more pages are sure to be wanted after its own.
    #[inline(never)]
    pub(crate) fn fetch(
        &self,
        request: &Request,
        access: Access,
        following: usize,
        unusual: Unusual,
    ) -> Result<Fetched<'_, 'm, P, L, M>, Error<D::Error>> {
        self.fetch_inline(request, access, following, unusual)
    }

    /// The same, for a caller that is too deep in the stack to afford a frame for it.
    #[inline(always)]
    pub(crate) fn fetch_inline(
        &self,
        request: &Request,
        access: Access,
        following: usize,
        unusual: Unusual,
    ) -> Result<Fetched<'_, 'm, P, L, M>, Error<D::Error>> {
        let mut fetch = Fetch::new(&self.engine, request, access, following);
        if unusual == Unusual::Victim {
            fetch.resume_search();
        }
        loop {
            if !fetch.fit(self.device.size(request.page.object)) {
                return Err(Error::OutOfRange(request.page));
            }
            let hints = fetch.hints();
            self.run(&mut fetch, hints)?;
            if fetch.load.len() != 0 {
                self.fill_run(&mut fetch.load)?;
            }
            if let Some(loaded) = fetch.finish() {
                return Ok(Fetched { claim: fetch.claim.take(), loaded });
            }
        }
    }

    /// Kept out of the stack frame that is in use while the engine runs.
    #[inline(never)]
    fn fill_run(&self, load: &mut Load<'_, 'm, (P, L, M), MAX_RUN>) -> Result<(), Error<D::Error>> {
        self.fill(load)
    }

    /// Fills a load's frames. Pages beside the one requested may be dropped from it.
    #[inline(always)]
    fn fill<const N: usize>(
        &self,
        load: &mut Load<'_, 'm, (P, L, M), N>,
    ) -> Result<(), Error<D::Error>> {
        let page = load.page();
        // Asked again now that the table has the pages: a truncation either sees them, or is seen here.
        let size = self.device.size(page.object);
        if !load.fit(size) {
            return Err(Error::OutOfRange(page));
        }
        if load.is_blank() {
            // This initialises a frame that has never been used. `Overwrite` does the rest.
            load.targets().for_each(drop);
            return Ok(());
        }
        loop {
            match if N == 1 { self.read_pages(load) } else { self.read_run(load) } {
                Ok(()) => break,
                Err(_) if load.narrow() => {}
                Err(cause) => return Err(Error::Read(page, cause)),
            }
        }
        // The end may have moved under the read.
        let size = size.min(self.device.size(page.object));
        if !load.fit(size) {
            return Err(Error::OutOfRange(page));
        }
        load.zero_tail(size);
        Ok(())
    }

    #[inline(always)]
    fn read_pages<const N: usize>(
        &self,
        load: &mut Load<'_, 'm, (P, L, M), N>,
    ) -> Result<(), D::Error> {
        let (first, mut pages) = (load.first(), heapless::Vec::<_, N>::new());
        load.targets().for_each(|page| _ = pages.push(page));
        self.device.read(first, &mut pages)
    }

    /// A long list of buffers gets a stack frame of its own.
    #[inline(never)]
    fn read_run<const N: usize>(
        &self,
        load: &mut Load<'_, 'm, (P, L, M), N>,
    ) -> Result<(), D::Error> {
        self.read_pages(load)
    }

    /// The claim keeps new readers out meanwhile, so the writer gets its turn.
    pub(crate) fn outlast_readers(
        &self,
        claim: &Claim<'_, 'm, (P, L, M)>,
        hints: Hints,
    ) -> Result<(), Error<D::Error>> {
        let mut attempt = 0_u32;
        while claim.has_readers() {
            if hints.contains(Hints::NO_WAIT) {
                return Err(Error::Busy);
            }
            self.engine.platform.pause(attempt);
            attempt = attempt.saturating_add(1);
        }
        Ok(())
    }

    /// For a policy with a waiting room. A failure here is not the caller's concern.
    #[inline(always)]
    pub(crate) fn prefetch_after(&self, request: &Request) {
        if self.engine.prefetches {
            self.prefetch_next(request.page, request.hints);
        }
    }

    #[cold]
    fn prefetch_next(&self, page: PageId, hints: Hints) {
        if let Some(next) = page.after(1).filter(|&next| !self.engine.seems_resident(next)) {
            let _ =
                self.fetch(&Request::prefetch(next, hints), Access::Prefetch, 0, Unusual::Request);
        }
    }

    pub(crate) fn check_writable(&self, page: PageId) -> Result<(), Error<D::Error>> {
        if self.device.is_read_only(page.object) {
            Err(Error::ReadOnly(page.object))
        } else {
            Ok(())
        }
    }
}

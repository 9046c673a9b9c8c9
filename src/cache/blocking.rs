//! Taking the engine's steps on a thread that may block.

use super::{Claimed, PageCache};
use crate::atomics::Relaxed;
use crate::cache_line::cold_path;
use crate::device::Device;
use crate::engine::ops::{Fetch, FetchOptions};
use crate::engine::{
    Access, IS_COMPACT, Kind, MAX_RUN, Mappings, Operation, Record, Runner, Source, Step, UsualLoad,
};
use crate::frame::{Bucket, Pool};
use crate::page::SWAP;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, ObjectId, PageId, Request};

/// The claim that a fetch was granted, if any, and the pages that it loaded from the one requested on,
/// without those that it only guessed at.
pub(crate) type Fetched<'c, 'm, P, L, M> = (Option<Claimed<'c, 'm, P, L, M>>, u8);

pub(crate) type Served<T, D> = Result<T, Error<<D as Device>::Error>>;

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Carries an operation through.
    #[inline(never)]
    pub(crate) fn run(&self, operation: &mut dyn Operation<'m, (P, L, M)>) -> Served<(), D> {
        let mut error = Error::Busy;
        let is_done =
            self.drive(&mut Runner::new(&self.engine, Hints::empty()), operation, &mut error);
        is_done.then_some(()).ok_or(error)
    }

    /// Takes an operation's steps until it is done, or has had its pages read. `false` means that it has
    /// failed. The device's first error then replaces an `error` that is `Busy`.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn drive(
        &self,
        runner: &mut Runner<'_, 'm, (P, L, M)>,
        operation: &mut dyn Operation<'m, (P, L, M)>,
        error: &mut Error<D::Error>,
    ) -> bool {
        self.ask_device();
        self.engine.poll_queue();
        loop {
            let step = runner.advance(operation);
            if runner.is_for_queue(step) {
                self.start(runner, error);
                continue;
            }
            match step {
                Step::Done => return true,
                Step::Fail => return false,
                Step::Transfer if runner.call.transfer.kind == Kind::Read => {
                    return self.read_run(&mut runner.call.transfer, error);
                }
                Step::Transfer => self.store(&mut runner.call.transfer, error),
                step => self.wait(runner, step),
            }
        }
    }

    /// Hands a transfer to the queue, or carries it out if that gives it back. A guess's error is nobody's.
    #[inline(never)]
    fn start(&self, runner: &mut Runner<'_, 'm, (P, L, M)>, error: &mut Error<D::Error>) {
        let (kind, object) = (runner.call.transfer.kind, runner.call.transfer.page_at(0).object);
        match (
            runner.try_start(if kind == Kind::Read { self.device.size(object) } else { 0 }),
            kind,
        ) {
            (true, _) => {}
            (false, Kind::Read) => self.read_guess(&mut runner.call.transfer),
            (false, _) => self.store(&mut runner.call.transfer, error),
        }
    }

    #[inline(never)]
    fn read_guess(&self, read: &mut Record) {
        if self.read_run(read, &mut Error::Busy) {
            read.answer_whole(true);
        }
    }

    #[inline(never)]
    fn wait(&self, runner: &mut Runner<'_, 'm, (P, L, M)>, step: Step) {
        let (must_poll, sleep) = (runner.must_poll(step), runner.sleep());
        if step == Step::Sleep && !must_poll {
            self.engine.platform.wait(sleep.channel(), || sleep.is_over());
        } else if step == Step::Pause || !sleep.is_over() {
            self.engine.platform.pause(runner.count_pause());
        }
    }

    #[inline]
    pub(crate) fn ask_about_swap(&self) {
        if M::CAN_MAP && self.engine.has_anonymous {
            let pages = self.device.size(SWAP) >> self.page_size().trailing_zeros();
            let (pages, disk) = (pages.try_into().unwrap_or(u32::MAX), self.disk_of(SWAP));
            if (self.engine.swap.0.load(Relaxed), self.engine.swap_disk()) != (pages, disk) {
                self.engine.swap.0.store(pages, Relaxed);
                self.engine.swap.1.store(disk, Relaxed);
            }
        }
    }

    /// The engine cannot ask under its lock, and may choose any disk to write to.
    #[inline(never)]
    pub(crate) fn ask_device(&self) {
        self.ask_about_swap();
        for (disk, known) in self.engine.max_transfers.iter().enumerate() {
            let bytes = match self.numbered(disk as u8) {
                Some(disk) => self.device.max_transfer_of(disk),
                None => self.device.max_transfer(),
            };
            let pages = (bytes >> self.page_size().trailing_zeros()).try_into().unwrap_or(1 << 31);
            // Other CPUs read its cache line, so it is written only to change it.
            if known.load(Relaxed) != pages {
                known.store(pages, Relaxed);
            }
        }
    }

    /// The engine's number for the object's disk.
    #[inline]
    pub(super) fn disk_of(&self, object: ObjectId) -> u8 {
        match self.engine.disks() - 1 {
            0 => 0,
            other => self.device.disk_of(object).min(other.into()) as u8,
        }
    }

    /// Whether the object's only store is swap.
    #[inline]
    pub(super) fn is_anonymous(&self, object: ObjectId) -> bool {
        M::CAN_MAP
            && self.engine.has_anonymous
            && (object == SWAP || self.device.is_in_memory(object))
    }

    /// The device's number for one of the engine's disks. The last has none: it is all the rest.
    fn numbered(&self, disk: u8) -> Option<usize> {
        (disk + 1 < self.engine.disks()).then_some(disk.into())
    }

    /// Carries out a write, a trim or a flush, and keeps the call's first error.
    #[inline(never)]
    fn store(&self, transfer: &mut Record, error: &mut Error<D::Error>) {
        let pool = &self.engine.pool;
        if M::CAN_MAP && transfer.kind == Kind::Trim {
            return transfer.trim(pool, self.device.size(transfer.page_at(0).object));
        }
        if M::CAN_MAP && transfer.kind == Kind::Free {
            return self
                .device
                .free_swap(transfer.places().start.into()..transfer.places().end.into());
        }
        while transfer.has_request() {
            let result = match (transfer.kind, self.numbered(transfer.disk)) {
                (Kind::Flush, Some(disk)) => self.device.flush_disk(disk),
                (Kind::Flush, None) => self.device.flush(),
                _ => {
                    let mut pages = heapless::Vec::<_, MAX_RUN>::new();
                    transfer.sources(pool).for_each(|page| _ = pages.push(page));
                    self.device.write_list(transfer.page_at(transfer.next().start), &mut pages)
                }
            };
            transfer.answer(result, error);
        }
    }

    /// A long list of buffers gets a stack frame of its own.
    #[inline(never)]
    fn read_run(&self, read: &mut Record, error: &mut Error<D::Error>) -> bool {
        let read = match read.source {
            Source::Swap | Source::Zeros if M::CAN_MAP => {
                self.check_anonymous(read).and_then(|needs_device| {
                    if needs_device { self.read_pages(&self.engine.pool, read) } else { Ok(()) }
                })
            }
            _ => self.read_pages(&self.engine.pool, read),
        };
        read.map_err(|cause| *error = cause).is_ok()
    }

    /// Fills an anonymous page that has no place in swap, or else says that the device must.
    #[inline(never)]
    fn check_anonymous(&self, read: &mut Record) -> Served<bool, D> {
        let pool = &self.engine.pool;
        let page = pool.page(read.frame_at(read.wanted()));
        // A truncation either sees the page in the table, or is seen here.
        if page.object != SWAP && pool.pages_after(page, self.device.size(page.object)).is_none() {
            return Err(Error::OutOfRange(page));
        }
        // A new page that is to be overwritten may keep old bytes, since not even `fork` can find it yet. For
        // that one, this only initialises a frame that has never been used.
        let is_new = read.access == Access::Overwrite && read.source == Source::Zeros;
        let uses_device = read.uses_device();
        read.targets(pool).filter(|_| !uses_device && !is_new).for_each(|page| page.fill(0));
        Ok(uses_device)
    }

    /// Carries out a read. Pages beside the one requested may be left out of it.
    #[inline(always)]
    fn read_pages<const N: usize>(&self, pool: &Pool, read: &mut Record<N>) -> Served<(), D> {
        let object = read.page_at(0).object;
        // Asked again now that the table has the pages: a truncation either sees them, or is seen here.
        let size = self.device.size(object);
        read.fit(pool, size)?;
        if read.access == Access::Overwrite {
            // This initialises a frame that has never been used. `Overwrite` does the rest.
            read.targets(pool).for_each(drop);
            return Ok(());
        }
        while let Err(cause) = {
            let (first, mut pages) =
                (read.page_at(read.next().start), heapless::Vec::<_, N>::new());
            read.targets(pool).for_each(|page| _ = pages.push(page));
            self.device.read(first, &mut pages)
        } {
            read.narrow(cause)?;
        }
        // The end may have moved under the read.
        read.zero_tail(pool, size.min(self.device.size(object)))
    }

    /// Tries to serve a miss in its first turn. Without a claim, `options` are for the `fetch` that goes on.
    #[inline(always)]
    pub(super) fn first_turn(
        &self,
        (pool, bucket): (&Pool<'m>, Bucket<'m>),
        request: &Request,
        access: Access,
        options: &mut FetchOptions,
    ) -> Served<Option<Claimed<'_, 'm, P, L, M>>, D> {
        let object = request.page.object;
        if IS_COMPACT
            || self.is_anonymous(object)
            || access.is_exclusive() && self.engine.writers_pay()
        {
            options.needs_first_turn = false;
            return Ok(None);
        }
        let (request, _) = self.engine.fit(pool, *request, self.device.size(object))?;
        match UsualLoad::start(
            &self.engine,
            (pool, bucket),
            (&request, self.disk_of(object)),
            access,
            options,
        ) {
            Some(mut load) => {
                let read = &mut load.record(request.page);
                let result = self.read_pages(pool, read);
                load.has_failed = read.failures != 0;
                result.map(|()| load.finish(pool))
            }
            None => {
                cold_path();
                Ok(None)
            }
        }
    }

    /// One copy of `first_turn`, for all but a `read`'s first try. The pool is an argument as for `read_slowly`.
    #[cfg_attr(not(feature = "compact"), inline(never))]
    pub(crate) fn first_turn_of(
        &self,
        pool: &Pool<'m>,
        request: &Request,
        access: Access,
        options: &mut FetchOptions,
    ) -> Served<Option<Claimed<'_, 'm, P, L, M>>, D> {
        self.first_turn((pool, pool.table.bucket(request.page)), request, access, options)
    }

    /// Claims a page for a guard, after a hit has failed.
    #[cfg_attr(feature = "compact", inline(always))]
    #[cfg_attr(not(feature = "compact"), inline)]
    pub(super) fn claim(
        &self,
        request: &Request,
        access: Access,
    ) -> Served<Claimed<'_, 'm, P, L, M>, D> {
        self.fetch_from(request, access, FetchOptions::before_first_turn())?.0.ok_or(Error::Busy)
    }

    /// `fetch`, after a first turn if `options` say that one is still to come.
    #[inline]
    pub(super) fn fetch_from(
        &self,
        request: &Request,
        access: Access,
        mut options: FetchOptions,
    ) -> Served<Fetched<'_, 'm, P, L, M>, D> {
        while !IS_COMPACT && options.needs_first_turn {
            if let Some(claim) =
                self.first_turn_of(&self.engine.pool, request, access, &mut options)?
            {
                return Ok((Some(claim), 1));
            }
        }
        self.fetch(request, access, options)
    }

    /// Serves any request.
    #[inline(never)]
    pub(crate) fn fetch(
        &self,
        request: &Request,
        access: Access,
        options: FetchOptions,
    ) -> Served<Fetched<'_, 'm, P, L, M>, D> {
        let (mut fetch, mut error) = (Fetch::new(*request, access, options), Error::Busy);
        let mut claim = None;
        self.run_fetch(&mut fetch, &mut error, &mut claim)
            .map(|loaded| (claim, loaded))
            .ok_or(error)
    }

    /// `fetch`, for a caller that is too deep in the stack to afford a frame for it, or copies of its results. It
    /// returns the pages loaded, or else sets `error`.
    #[inline(always)]
    pub(crate) fn run_fetch<'c>(
        &'c self,
        fetch: &mut Fetch,
        error: &mut Error<D::Error>,
        claim: &mut Option<Claimed<'c, 'm, P, L, M>>,
    ) -> Option<u8> {
        let mut runner = Runner::new(&self.engine, fetch.hints());
        while self.locate(fetch, error) && self.drive(&mut runner, fetch, error) {
            if let Some(loaded) = runner.end_fetch(fetch, claim) {
                return Some(loaded);
            }
        }
        if let Some(refusal) = runner.call.refusal.filter(|_| M::CAN_MAP) {
            *error = fetch.error(refusal);
        }
        None
    }

    #[inline(never)]
    fn locate(&self, fetch: &mut Fetch, error: &mut Error<D::Error>) -> bool {
        let (object, is_anonymous) = (fetch.object(), self.is_anonymous(fetch.object()));
        let place =
            (self.device.size(object), self.disk_of(if is_anonymous { SWAP } else { object }));
        fetch.locate(&self.engine, place, is_anonymous).map_err(|cause| *error = cause).is_ok()
    }

    /// The claim keeps new readers out meanwhile, so the writer gets its turn.
    pub(crate) fn outlast_readers(
        &self,
        claim: &Claimed<'_, 'm, P, L, M>,
        hints: Hints,
    ) -> Served<(), D> {
        self.try_outlast_readers(claim, hints).then_some(()).ok_or(Error::Busy)
    }

    #[inline(never)]
    pub(crate) fn try_outlast_readers(
        &self,
        claim: &Claimed<'_, 'm, P, L, M>,
        hints: Hints,
    ) -> bool {
        let mut attempt = 0_u32;
        while claim.has_readers() {
            if hints.contains(Hints::NO_WAIT) {
                return false;
            }
            self.engine.platform.pause(attempt);
            attempt = attempt.saturating_add(1);
        }
        true
    }

    /// Reads ahead for a policy with a waiting room, or for a stream with a queue. The caller holds its own page, or this could evict it. A failure
    /// here is not its concern.
    #[inline]
    pub(crate) fn prefetch_after(&self, request: &Request) {
        if self.engine.has_errands() {
            self.prefetch_next(request.page, request.hints);
        }
    }

    #[cold]
    #[inline(never)]
    fn prefetch_next(&self, page: PageId, hints: Hints) {
        let Some(next) = self.engine.errand(page, hints) else { return };
        // Under a fault there is no stack for another frame. Elsewhere the code matters more.
        if M::CAN_MAP {
            let mut fetch = Fetch::new(next, Access::Prefetch, FetchOptions::default());
            self.run_fetch(&mut fetch, &mut Error::Busy, &mut None);
        } else {
            let _ = self.fetch(&next, Access::Prefetch, FetchOptions::default());
        }
    }

    #[inline]
    pub(crate) fn check_writable(&self, page: PageId) -> Served<(), D> {
        if self.device.is_read_only(page.object) {
            Err(Error::ReadOnly(page.object))
        } else {
            Ok(())
        }
    }
}

//! Getting a page into a frame.

use core::mem::MaybeUninit;
use core::ops::RangeInclusive;

use super::{Driver, Io};
use crate::engine::{Access, Hold, Kit, MAX_RUN, Miss, MissStep, Obstacle, Run, Search, Wait};
use crate::frame::{Lender, ReadGuard, WriteGuard};
use crate::{Error, Hints, PageId, Request};

/// How a request was served.
pub(crate) enum Fetched<'c, 'm, K: Kit> {
    Resident(Hold<'c, 'm, K>),
    Loaded(Hold<'c, 'm, K>),
    /// A prefetch dealt with this many pages.
    Ahead(usize),
}

/// What one call has met while it cleared obstacles.
struct Trouble<E> {
    waits: u32,
    error: Option<Error<E>>,
}

impl<'c, 'm, K: Kit, I: Io> Driver<'c, 'm, K, I> {
    /// The slow path of a shared guard.
    #[inline(always)]
    pub async fn read(&self, request: Request) -> Result<ReadGuard<'m>, Error<I::Error>> {
        let (hold, _) = self.hold(request, Access::Read).await?;
        // SAFETY: the hold is for `Access::Read`.
        Ok(unsafe { hold.into_read_guard() })
    }

    /// An exclusive guard, for `Access::Write` if `reads` and `Access::Overwrite` if not. `hold` is
    /// what `Engine::try_exclude` gave.
    ///
    /// # Safety
    ///
    /// `lender` passes the frame back to this engine.
    pub async unsafe fn write(
        &self,
        request: Request,
        reads: bool,
        hold: Option<Hold<'c, 'm, K>>,
        lender: &'c impl Lender,
    ) -> Result<WriteGuard<'c>, Error<I::Error>> {
        let access = if reads { Access::Write } else { Access::Overwrite };
        let hold = match hold {
            Some(hold) => hold,
            None => self.hold(request, access).await?.0,
        };
        self.outlast_readers(&hold, request.hints).await?;
        // SAFETY: the hold is exclusive, its readers have left, and the caller vouches for `lender`.
        Ok(unsafe { hold.into_write_guard(lender) })
    }

    pub fn check_writable(&self, page: PageId) -> Result<(), Error<I::Error>> {
        if self.io.is_read_only(page.object) { Err(Error::ReadOnly(page.object)) } else { Ok(()) }
    }

    /// The hold keeps new readers out meanwhile, so the writer gets its turn.
    pub async fn outlast_readers(
        &self,
        hold: &Hold<'c, 'm, K>,
        hints: Hints,
    ) -> Result<(), Error<I::Error>> {
        let mut attempts = 0;
        while hold.has_readers() {
            if hints.contains(Hints::NO_WAIT) {
                return Err(Error::Busy);
            }
            self.wait(Wait::Pause, &mut attempts).await;
        }
        Ok(())
    }

    /// Holds a page for any access but a prefetch, and says whether it had to be loaded.
    #[inline(always)]
    pub async fn hold(
        &self,
        request: Request,
        access: Access,
    ) -> Result<(Hold<'c, 'm, K>, bool), Error<I::Error>> {
        match self.fetch(request, access).await? {
            Fetched::Resident(hold) => Ok((hold, false)),
            Fetched::Loaded(hold) => Ok((hold, true)),
            Fetched::Ahead(_) => unreachable!(),
        }
    }

    /// Reads pages of one object as far as there is room, and says how many it got to.
    pub async fn will_need(
        &self,
        pages: Option<RangeInclusive<PageId>>,
    ) -> Result<u64, Error<I::Error>> {
        let Some((first, last)) = pages.map(RangeInclusive::into_inner) else { return Ok(0) };
        let count = (last.index - first.index).saturating_add(1);
        let count =
            count.min(self.engine.locked(|transaction| transaction.room_to_prefetch()) as u64);
        let mut done = 0;
        while done < count
            && let Some(page) = first.after(done as usize)
        {
            let request = Request::new(page).hints(Hints::NO_WAIT);
            match self.fetch(request, Access::Prefetch((count - done) as usize)).await {
                Ok(Fetched::Ahead(pages)) => done += pages as u64,
                Ok(_) | Err(Error::OutOfRange(_) | Error::Busy) => break,
                Err(error) => return Err(error),
            }
        }
        Ok(done)
    }

    /// For a policy with a waiting room. A failure here is not the caller's concern.
    pub async fn prefetch_after(&self, page: PageId) {
        if let Some(next) = page.after(1).filter(|&next| !self.engine.seems_resident(next)) {
            let _ = self.fetch(Request::new(next).hints(Hints::NO_WAIT), Access::Prefetch(1)).await;
        }
    }

    async fn fetch(
        &self,
        request: Request,
        access: Access,
    ) -> Result<Fetched<'c, 'm, K>, Error<I::Error>> {
        let page = request.page;
        let pages_after = self.pages_after(page, self.io.size(page.object));
        let pages_after = pages_after.ok_or(Error::OutOfRange(page))?;
        let mut miss = Miss::new(request, access, pages_after, self.max_run());
        let mut trouble = Trouble { waits: 0, error: None };
        let mut run = Run::new(self.engine);
        loop {
            match self.engine.transact(|transaction| transaction.serve(&mut miss, &mut run)) {
                MissStep::Found(hold) => return Ok(Fetched::Resident(hold)),
                MissStep::Needless => return Ok(Fetched::Ahead(1)),
                MissStep::Load => {
                    self.load(&mut run, access).await?;
                    let pages = run.len();
                    match run.finish_load(access) {
                        Some(hold) => return Ok(Fetched::Loaded(hold)),
                        None if matches!(access, Access::Prefetch(_)) => {
                            return Ok(Fetched::Ahead(pages));
                        }
                        None => {}
                    }
                }
                MissStep::Blocked(obstacle) => {
                    self.clear(obstacle, request.hints, &mut miss.search, &mut trouble, &mut run)
                        .await?;
                }
            }
        }
    }

    /// Fills the run's frames. Pages that were only being read ahead may be dropped from it.
    #[inline(always)]
    async fn load(&self, run: &mut Run<'c, 'm, K>, access: Access) -> Result<(), Error<I::Error>> {
        let first = run.first;
        // Asked again now that the frames are named: a truncation either sees them, or is seen here.
        let size = self.io.size(first.object);
        self.cut_to_size(run, size)?;
        if access == Access::Overwrite {
            run.targets().for_each(|page| page.fill(0));
            return Ok(());
        }
        loop {
            let result = {
                let mut pages = heapless::Vec::<_, MAX_RUN>::new();
                pages.extend(run.targets());
                self.io.read(first, &mut pages).await
            };
            match result {
                Ok(()) => break,
                // The bad sector may be in a page that nobody asked for.
                Err(_) if run.len() > 1 => run.cut_load(1, true),
                Err(cause) => {
                    run.cut_load(0, true);
                    return Err(Error::Read(first, cause));
                }
            }
        }
        // The device leaves other pages' bytes past the end, which may have moved under the read.
        let size = size.min(self.io.size(first.object));
        let holds_the_end = self.cut_to_size(run, size)?;
        let tail = size as usize & (self.engine.page_size - 1);
        if holds_the_end
            && tail != 0
            && let Some(last) = run.targets().last()
        {
            last[tail..].fill(0);
        }
        Ok(())
    }

    /// Drops a load's pages past the object's end, and says whether it has the last page.
    #[inline]
    fn cut_to_size(&self, run: &mut Run<'c, 'm, K>, size: u64) -> Result<bool, Error<I::Error>> {
        let pages_after = self.pages_after(run.first, size).ok_or(Error::OutOfRange(run.first))?;
        if pages_after < run.len() as u64 - 1 {
            run.cut_load(pages_after as usize + 1, false);
        }
        Ok(pages_after < run.len() as u64)
    }

    /// Does what stands between a search and a free frame. A device error is kept, and returned
    /// only if no other frame turns up.
    async fn clear(
        &self,
        obstacle: Obstacle<'c>,
        hints: Hints,
        search: &mut Search,
        trouble: &mut Trouble<I::Error>,
        run: &mut Run<'c, 'm, K>,
    ) -> Result<(), Error<I::Error>> {
        let wait = match obstacle {
            Obstacle::Write | Obstacle::Flush => {
                let result = match obstacle {
                    Obstacle::Write => self.write_run(run).await,
                    _ => self.flush(hints).await,
                };
                if let Err(error) = result {
                    search.failures += 1;
                    trouble.error = Some(error);
                }
                return Ok(());
            }
            Obstacle::Wait(wait) => wait,
            Obstacle::Exhausted => trouble.error.take().map_or(Ok(Wait::Pause), Err)?,
        };
        if hints.contains(Hints::NO_WAIT) {
            return Err(Error::Busy);
        }
        self.wait(wait, &mut trouble.waits).await;
        Ok(())
    }

    /// Takes a frame's memory out of the cache, writing its page if need be.
    pub async fn take_frame(&self) -> Result<&'m mut [MaybeUninit<u8>], Error<I::Error>> {
        let mut search = Search::new(self.max_run());
        let mut trouble = Trouble { waits: 0, error: None };
        let mut run = Run::new(self.engine);
        loop {
            match self.engine.transact(|transaction| transaction.take_frame(&mut search, &mut run))
            {
                Ok(memory) => return Ok(memory),
                Err(Obstacle::Exhausted) => return Err(trouble.error.unwrap_or(Error::Busy)),
                Err(obstacle) => {
                    self.clear(obstacle, Hints::empty(), &mut search, &mut trouble, &mut run)
                        .await?;
                }
            }
        }
    }
}

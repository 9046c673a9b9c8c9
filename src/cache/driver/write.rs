//! Getting pages onto the device, and out of the cache.

use core::ops::RangeInclusive;

use super::{Driver, Io};
use crate::engine::{FlushStep, Kit, MAX_RUN, Run, Sweep, Verdict, WriteCursor, WriteStep};
use crate::{Error, Hints, PageId};

impl<'c, 'm, K: Kit, I: Io> Driver<'c, 'm, K, I> {
    /// Writes a run. If that fails, each page is tried alone, so that a bad one holds up no other
    /// and can be named.
    pub async fn write_run(&self, run: &mut Run<'c, 'm, K>) -> Result<(), Error<I::Error>> {
        let (mut requests, mut written, mut failed) = (0, 0, 0);
        let mut result = Ok(());
        {
            let pages: heapless::Vec<_, MAX_RUN> = run.sources().collect();
            let (mut start, mut len) = (0, pages.len());
            while let Some(part) = pages.get(start..start + len) {
                let first = PageId { index: run.first.index + start as u64, ..run.first };
                let bits = (u32::MAX >> (u32::BITS as usize - len)) << start;
                requests += 1;
                match self.io.write(first, part).await {
                    Ok(()) => written |= bits,
                    Err(_) if len > 1 => {
                        len = 1;
                        continue;
                    }
                    Err(cause) => {
                        failed |= bits;
                        result = result.and(Err(Error::Write(first, cause)));
                    }
                }
                start += len;
            }
        }
        run.finish_write(requests, written, failed);
        result
    }

    /// Makes every write that has finished durable.
    pub(super) async fn flush(&self, hints: Hints) -> Result<(), Error<I::Error>> {
        let mut attempts = 0;
        loop {
            match self.engine.begin_flush() {
                FlushStep::Needless => return Ok(()),
                FlushStep::Wait(_) if hints.contains(Hints::NO_WAIT) => return Err(Error::Busy),
                FlushStep::Wait(wait) => self.wait(wait, &mut attempts).await,
                FlushStep::Flush(flush) => {
                    self.io.flush().await.map_err(Error::Flush)?;
                    flush.succeed();
                    return Ok(());
                }
            }
        }
    }

    /// Writes the dirty pages of a range, all of them even if some fail, and returns the first error.
    pub async fn write_range(&self, cursor: &mut WriteCursor) -> Result<(), Error<I::Error>> {
        let (max_run, mut run) = (self.max_run(), Run::new(self.engine));
        let (mut result, mut attempts) = (Ok(()), 0);
        loop {
            match self
                .engine
                .transact(|transaction| transaction.next_write(cursor, max_run, &mut run))
            {
                WriteStep::Write => result = result.and(self.write_run(&mut run).await),
                WriteStep::Wait(wait) => self.wait(wait, &mut attempts).await,
                WriteStep::Done => return result,
            }
        }
    }

    /// `pages` must cover whole objects.
    pub async fn sync(&self, pages: RangeInclusive<PageId>) -> Result<(), Error<I::Error>> {
        let mut cursor = WriteCursor::new(&pages);
        let written = self.write_range(&mut cursor).await;
        let result = written.and(self.flush(Hints::empty()).await);
        match self.engine.verdict(&pages, &cursor) {
            Verdict::Sound => result,
            Verdict::Failed(page) => result.and(Err(Error::Earlier(page))),
            Verdict::Lost(first, last) => {
                Err(Error::Lost { object: first.object, first: first.index, last: last.index })
            }
        }
    }

    /// Writes up to `budget` dirty pages that nobody waits for yet, and says how many.
    pub async fn clean(&self, budget: usize) -> Result<usize, Error<I::Error>> {
        let mut run = Run::new(self.engine);
        let mut written = 0;
        while written < budget {
            let max_run = self.max_run().min(budget - written);
            if !self.engine.transact(|transaction| transaction.next_cleaning(max_run, &mut run)) {
                break;
            }
            written += run.len();
            self.write_run(&mut run).await?;
        }
        Ok(written)
    }

    /// Takes some pages of one object out of the cache, and says how many had to stay.
    pub async fn drop_pages(
        &self,
        pages: Option<RangeInclusive<PageId>>,
        drops_changes: bool,
    ) -> usize {
        let Some(pages) = pages else { return 0 };
        let (mut sweep, mut attempts) = (Sweep::new(pages, drops_changes), 0);
        while let Err(wait) = self.engine.transact(|transaction| transaction.sweep(&mut sweep)) {
            self.wait(wait, &mut attempts).await;
        }
        sweep.kept
    }
}

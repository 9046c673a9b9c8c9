//! Writing a run of dirty pages: gathering it, lending it to the device, and recording how it ended
//! (rule 4).

use super::dirty::class_of;
use super::place::Place;
use super::{Call, Config, MAX_RUN, Revoke, Step, Turn};
use crate::PageId;
use crate::frame::Flags;
use crate::page::Span;

/// Consecutive pages, each of whose frames is `WRITING`.
///
/// They go in one request. If that fails each goes alone, so that a bad one holds up no other and can
/// be named.
#[derive(Default)]
pub(super) struct WriteRun {
    first: PageId,
    frames: heapless::Vec<u32, MAX_RUN, u8>,
    /// A victim among them that is `EXCLUSIVE` too, and is evicted once it is written.
    doomed: Option<u32>,
    /// The flushes that had failed when it began.
    flush_errors: u64,
    disk: u8,
    requests: u8,
    /// The pages that are known to have been written, and to have failed, a bit each.
    written: u32,
    failed: u32,
}

impl WriteRun {
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn first_frame(&self) -> usize {
        self.frames[0] as usize
    }

    pub fn last(&self) -> PageId {
        PageId { index: self.first.index + (self.frames.len() as u64 - 1), ..self.first }
    }

    /// Adds the page one `step` beyond an end.
    fn extend(&mut self, frame: usize, step: i64) {
        let mut last = frame as u32;
        if step < 0 {
            self.first.index -= 1;
            self.frames.iter_mut().for_each(|frame| core::mem::swap(frame, &mut last));
        }
        let _ = self.frames.push(last);
    }

    /// The positions of the pages in the next request.
    fn next_request(&self) -> core::ops::Range<usize> {
        let start = (self.written | self.failed).trailing_ones() as usize;
        start..if self.requests == 0 { self.frames.len() } else { self.frames.len().min(start + 1) }
    }
}

impl<C: Config> Call<'_, '_, C> {
    /// The next request of a `Step::Write`: its first page, and the bytes of each.
    pub fn next_write(&self) -> Option<(PageId, impl Iterator<Item = &[u8]>)> {
        let (engine, positions) = (self.engine, self.run.next_request());
        let first = self.run.first.after(positions.start).filter(|_| !positions.is_empty())?;
        // SAFETY: the call holds `WRITING`, which is taken only on a loaded frame that has no
        // writable mapping and no writer at work, and keeps both out.
        let bytes =
            move |&frame: &u32| unsafe { engine.frame(frame as usize).bytes(engine.page_size) };
        Some((first, self.run.frames[positions].iter().map(bytes)))
    }

    /// Records the answer to that request, and says whether it is a failure that stands.
    pub fn end_request(&mut self, disk: u8, has_succeeded: bool) -> bool {
        let positions = self.run.next_request();
        let bits = u32::MAX >> (u32::BITS as usize - positions.len()) << positions.start;
        let has_failed = !has_succeeded && positions.len() == 1;
        self.run.written |= if has_succeeded { bits } else { 0 };
        self.run.failed |= if has_failed { bits } else { 0 };
        self.run.requests += 1;
        self.run.disk = disk;
        has_failed
    }
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    /// Whether the page is dirty, and `start_write` is likely to succeed.
    pub(super) fn is_writable(&self, frame: usize) -> bool {
        let flags = self.flags(frame);
        flags.is_hashed_without(Flags::BUSY)
            && flags.intersects(Flags::UNWRITTEN)
            && !self.is_unsettled(frame)
            && !self.engine.pins[frame].hold_back()
    }

    /// Starts to write a dirty page with its dirty neighbours within `bounds`, or asks for another turn.
    #[inline(never)]
    pub(super) fn start_write(
        &mut self,
        frame: usize,
        bounds: Span,
        is_doomed: bool,
        call: &mut Call<'c, 'm, C>,
    ) -> Step {
        // Programs must not change a page under the device. One shootdown covers the whole run.
        let must_protect = self.flags(frame).contains(Flags::MAPPED_WRITABLE);
        let owner = if is_doomed { Flags::EXCLUSIVE } else { Flags::empty() };
        if must_protect {
            match self.end_mapped_writes(frame, call) {
                Step::Again => {}
                step => return step,
            }
        } else if self.try_take_for_write(frame, owner) {
            self.begin_run(frame, call);
            call.run.doomed = is_doomed.then_some(frame as u32);
        } else {
            return Step::Again;
        }
        let in_block = (self.page_in(frame).index % call.max_transfer as u64) as usize;
        let mut len = 1;
        for (step, to_edge) in [(-1, in_block), (1, call.max_transfer - 1 - in_block)] {
            let mut edge = frame;
            for _ in 0..to_edge.min(call.max_run - len) {
                let Some(neighbour) = self.writable_neighbour(edge, step, &bounds) else { break };
                if must_protect {
                    self.protect(neighbour);
                } else if self.try_take_for_write(neighbour, Flags::empty()) {
                    call.run.extend(neighbour, step);
                } else {
                    break;
                }
                (edge, len) = (neighbour, len + 1);
            }
        }
        self.file_unfiled();
        if must_protect { Step::Again } else { Step::Write }
    }

    /// The page one `step` from that in `frame`, if they can go in one request. A page that has
    /// failed does not take sound ones down with it again.
    #[inline(never)]
    fn writable_neighbour(&self, frame: usize, step: i64, bounds: &Span) -> Option<usize> {
        let page = self.page_in(frame);
        let page = PageId { index: page.index.checked_add_signed(step)?, ..page };
        let neighbour = self.engine.table.find(page).filter(|_| bounds.contains(page))?;
        let is_alike = class_of(self.flags(neighbour)) == class_of(self.flags(frame));
        (is_alike && self.is_writable(neighbour)).then_some(neighbour)
    }

    #[inline(never)]
    fn protect(&mut self, frame: usize) {
        if self.flags(frame).contains(Flags::MAPPED_WRITABLE) {
            self.revoke(frame, Revoke::Writing);
        }
    }

    fn try_take_for_write(&self, frame: usize, owner: Flags) -> bool {
        let allows = |flags: Flags| {
            flags.is_hashed_without(Flags::MAPPED_WRITABLE) && flags.contains(Flags::DIRTY)
        };
        let word = self.word(frame);
        if word.try_take(Flags::WRITING | owner, allows).is_err() {
            return false;
        }
        // Asked only now, because a writer may have come and gone since the last look.
        let is_held_back = self.engine.pins[frame].hold_back();
        if is_held_back {
            // Waiters enrol under the lock, which we hold, so there are none.
            let _ = word.give_up(Flags::WRITING | owner);
        }
        !is_held_back
    }

    /// Starts a run with a frame that the caller has marked `WRITING`.
    pub(super) fn begin_run(&mut self, frame: usize, call: &mut Call<'c, 'm, C>) {
        let run = &mut call.run;
        (run.first, run.flush_errors) = (self.page_in(frame), self.state.stats.flush_errors);
        (run.doomed, run.written, run.failed) = (None, 0, 0);
        let _ = call.run.frames.push(frame as u32);
        self.state.writes_in_flight += 1;
    }

    /// Ends the call's write, if it has one. Pages that are not known to be written stay dirty.
    #[inline]
    pub(super) fn end_write(&mut self, call: &mut Call<'c, 'm, C>) {
        if !call.run.is_empty() {
            self.end_run(call);
        }
    }

    #[inline(never)]
    fn end_run(&mut self, call: &mut Call<'c, 'm, C>) {
        let (run, stats) = (&mut call.run, &mut self.state.stats);
        stats.writes += u64::from(core::mem::take(&mut run.requests));
        call.failures = call.failures.saturating_add((run.failed != 0).into());
        // A flush that failed meanwhile may have taken these writes with it.
        let is_void =
            self.state.dirty.disks[usize::from(run.disk)].has_failed_since(run.flush_errors);
        // A frame leaves the run before it is given up. If the policy then panics, the frame leaks,
        // where a second rollback would take it from its next owner (rule 10).
        while let Some(number) = run.frames.pop() {
            let (frame, bit) = (number as usize, 1 << run.frames.len());
            let mut ended = Flags::WRITING;
            if run.written & bit != 0 {
                self.state.stats.pages_written += 1;
                call.pages_written += 1;
                if !is_void {
                    self.note_written(frame, run.disk);
                    ended |= Flags::DIRTY | Flags::FAILED;
                }
            } else if run.failed & bit != 0 {
                self.note_failed(frame);
            }
            let before = self.word(frame).give_up(ended);
            self.wake_later_if_awaited(frame, before);
            if run.doomed == Some(number) {
                self.evict_doomed(frame);
            } else {
                self.end_cleaning(frame);
            }
        }
        self.state.writes_in_flight -= 1;
    }

    fn note_failed(&mut self, frame: usize) {
        self.state.stats.write_errors += 1;
        self.state.errors.note_failure(self.page_in(frame));
        self.reclassify(frame, Flags::FAILED);
        self.move_to(frame, Place::Failed);
    }

    fn evict_doomed(&mut self, frame: usize) {
        let is_idle = !self.engine.has_readers(frame) && !self.engine.pins[frame].any();
        self.dismiss_waiters(frame);
        if is_idle && self.try_evict(frame) {
            self.move_to(frame, Place::Free);
        } else {
            let _ = self.word(frame).give_up(Flags::EXCLUSIVE);
            self.end_cleaning(frame);
        }
    }

    /// Lets the search see a page again, if a write or a shootdown was all that kept it away.
    pub(super) fn end_cleaning(&mut self, frame: usize) {
        let flags = self.flags(frame);
        let is_over = match self.place(frame) {
            Place::Cleaning => !flags.contains(Flags::WRITING) && !self.is_unsettled(frame),
            Place::Laundry => !flags.intersects(Flags::UNWRITTEN),
            Place::Failed => !flags.contains(Flags::FAILED),
            _ => false,
        };
        if is_over {
            self.put_back(frame);
        }
    }
}

//! Taking a range of pages out of the cache: invalidation, discarding and truncation.

use core::ops::RangeInclusive;

use super::{Kit, Revoke, Transaction, Wait};
use crate::PageId;
use crate::frame::State;
use crate::policy::{Frames, Place};

/// The frames that one turn of the lock looks at.
const STRIDE: u64 = 64;

/// The progress of one call through some pages of one object.
pub(crate) struct Sweep {
    pages: RangeInclusive<PageId>,
    drops_changes: bool,
    position: u64,
    /// The pages that stayed, because they were dirty or in use.
    pub kept: usize,
}

impl Sweep {
    pub fn new(pages: RangeInclusive<PageId>, drops_changes: bool) -> Self {
        Self { pages, drops_changes, position: 0, kept: 0 }
    }
}

impl<'c, K: Kit> Transaction<'_, 'c, '_, K> {
    /// Sweeps a little further. `None` asks for another turn.
    ///
    /// A short range is looked up page by page, and a long one is sought frame by frame.
    pub fn sweep(&mut self, sweep: &mut Sweep) -> Option<Result<(), Wait<'c>>> {
        let engine = self.view.engine;
        let (first, frames) = (*sweep.pages.start(), engine.total_frames() as u64);
        let steps = (sweep.pages.end().index - first.index).saturating_add(1).min(frames);
        for _ in 0..STRIDE {
            if sweep.position == steps {
                if sweep.drops_changes {
                    self.view.books.durability.ledger.forget(&sweep.pages);
                }
                return Some(Ok(()));
            }
            let position = sweep.position as usize;
            let frame = if steps < frames {
                first.after(position).and_then(|page| engine.table.find(page))
            } else {
                let is_named = self.view.state(position).contains(State::NAMED);
                (is_named && sweep.pages.contains(&self.view.page(position))).then_some(position)
            };
            match frame {
                Some(frame) if sweep.drops_changes => {
                    if let Err(wait) = self.discard(frame)? {
                        return Some(Err(wait));
                    }
                }
                Some(frame) => sweep.kept += usize::from(!self.invalidate(frame)?),
                None => {}
            }
            sweep.position += 1;
        }
        None
    }

    /// Frees a frame if that loses nothing and disturbs no guard.
    fn invalidate(&mut self, frame: usize) -> Option<bool> {
        if self.view.is_mapped(frame) && !self.view.is_dirty(frame) {
            self.view.revoke(frame, Revoke::Everything);
            return None;
        }
        let page = self.view.page(frame);
        let is_free = !self.view.is_unsettled(frame)
            && self.view.books.durability.may_evict(frame, page)
            && self.view.try_seize(frame, State::UNWRITTEN).is_ok();
        if is_free {
            self.view.books.durability.note_eviction(frame, page);
            self.free(frame);
        }
        Some(is_free)
    }

    /// Forgets a page and its changes. A frame that is in use loses its name at once, and is reused
    /// when its guards are gone.
    fn discard(&mut self, frame: usize) -> Option<Result<(), Wait<'c>>> {
        let word = &self.view.engine.frame(frame).state;
        if word.peek().contains(State::WRITING) {
            // The caller may be about to give the page's blocks to another file.
            return Some(Err(self.view.engine.await_word(word)));
        }
        if self.view.is_unsettled(frame) {
            return Some(Err(Wait::Pause));
        }
        if self.view.is_mapped(frame) && !self.view.revoke(frame, Revoke::Everything) {
            return None;
        }
        if !self.view.is_unsettled(frame) && self.view.try_seize(frame, State::empty()).is_ok() {
            self.free(frame);
        } else {
            self.unname(frame);
            // `DIRTY` stays, because it keeps a writer from filing the frame a second time.
            word.remove(State::NAMED | State::FAILED);
            self.residents.withdraw(frame, Place::Spent);
        }
        Some(Ok(()))
    }
}

//! Fault-around: mapping a fault's cached neighbours, to spare them faults of their own.

use super::wanted::{Backing, Wanted};
use super::{Claimed, Mmu, Pager, Region, Turn};
use crate::Request;
use crate::device::Device;
use crate::engine::ops::moves;
use crate::engine::{MappingHooks, Place, ZEROS};
use crate::frame::Flags;
use crate::platform::Platform;
use crate::policy::Policy;

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Each turn of the lock maps one neighbour and claims the next, so that instruction caches are
    /// seen to between turns. `wanted` is the fault, which was no write, and then each neighbour.
    #[inline(never)]
    pub(super) fn map_neighbours(&self, region: &Region, wanted: &mut Wanted<U::Space>) {
        let own = (wanted.at, wanted.request);
        let (span, addresses) = (usize::from(region.around) * U::PAGE_SIZE, region.addresses());
        let block = wanted.at.address / span * span;
        let within = |start: usize, end: usize| {
            (start.max(addresses.start)..end.min(addresses.end)).step_by(U::PAGE_SIZE)
        };
        // A scan has come from a block beside this one, and reads on ahead only if its uses are seen.
        let nearby = within(block.saturating_sub(span), block.saturating_add(2 * span));
        self.engine.locked(|turn| {
            for address in nearby.clone() {
                (wanted.at.address, wanted.request) =
                    (address, region.request_at(address, U::PAGE_SIZE));
                if let Backing::Page(page) = wanted.backing(&mut turn.state.spaces.private) {
                    Self::admit_if_accessed(turn, &Request { page, ..wanted.request });
                }
            }
        });
        let (mut rest, mut claim) =
            (within(block, block.saturating_add(span)), None::<Claimed<U, P, L>>);
        loop {
            self.engine.locked(|turn| {
                if let Some(claim) = claim.take() {
                    Self::map_neighbour(turn, wanted, claim.frame());
                }
                claim = rest.find_map(|address| {
                    wanted.at.address = address;
                    wanted.request = region.request_at(address, U::PAGE_SIZE);
                    self.claim_neighbour(turn, wanted)
                });
            });
            let Some(claim) = &claim else { break };
            self.prepare_to_execute(wanted, claim.frame());
        }
        (wanted.at, wanted.request) = own;
    }

    /// A program uses the pages that were read ahead and then mapped here with no fault.
    fn admit_if_accessed(turn: &mut Turn<'_, 'm, U, P, L>, request: &Request) {
        if let Some(frame) = turn.pool.table.find(request.page)
            && turn.places().of(frame) == Place::ReadAhead
            && turn.shared.mappings.take_accessed(&mut turn.state.spaces, frame)
        {
            moves::use_page(turn, frame, request);
        }
    }

    /// The page that the address should show, if it is cached and not yet mapped there.
    fn claim_neighbour<'c>(
        &'c self,
        turn: &mut Turn<'_, 'm, U, P, L>,
        wanted: &Wanted<U::Space>,
    ) -> Option<Claimed<'c, 'm, U, P, L>> {
        let spaces = &mut turn.state.spaces;
        let Backing::Page(page) = wanted.backing(&mut spaces.private) else { return None };
        // A store would have to shoot down the zeros, and most untouched memory is stored to first.
        if page == ZEROS || spaces.mappings.entries.find(wanted.at).is_some() {
            return None;
        }
        self.engine.try_share(page, Flags::EXCLUSIVE)
    }

    /// A guess is not worth another mapping's entry, nor an error.
    fn map_neighbour(turn: &mut Turn<'_, 'm, U, P, L>, wanted: &Wanted<U::Space>, frame: usize) {
        let backing = Backing::Page(turn.pool.page(frame));
        let spaces = &mut turn.state.spaces;
        if spaces.mappings.entries.is_full() || wanted.backing(&mut spaces.private) != backing {
            return;
        }
        // SAFETY: the caller has claimed the frame, and the mapping is not for a write.
        if let Some(Ok(Some(entry))) = unsafe { Self::map_frame(turn, wanted, frame) } {
            // An `Mmu` may set the accessed bit as it maps.
            turn.shared.mappings.ignore_access(&mut turn.state.spaces, entry);
        }
    }
}

//! The contract of `Mmu`, rule by rule. A later rule may rely on the earlier ones.

use super::bench::{Bench, Outcome, PLACES};
use super::{Fixture, Report, Violation};
use crate::pager::{Mmu, Rights};

const READ: Rights = Rights::READ;
const READ_WRITE: Rights = READ.union(Rights::WRITE);
const READ_EXECUTE: Rights = READ.union(Rights::EXECUTE);
/// A byte that neither page starts with.
const NEW: u8 = 0x5a;

fn require(holds: bool, rule: &'static str) -> Outcome {
    if holds { Ok(()) } else { Err(Violation(rule)) }
}

impl<U: Mmu, F: Fixture<U::Space>> Bench<'_, U, F> {
    pub fn check_all(&mut self) -> Outcome<Report> {
        let (first, last) = (self.places[0], self.places[PLACES - 1]);
        require(first.space != last.space, "two address spaces must not be equal `Space`s")?;
        require(first.address != last.address, "the fixture's addresses must differ")?;
        for rule in [
            Self::map_gives_its_rights,
            Self::revoked_access_ends,
            Self::map_with_gives_its_rights,
            Self::mapping_again_adds_rights,
            Self::new_code_is_fetched,
            Self::writes_are_reported,
            Self::clean_mappings_are_reported,
        ] {
            self.reset();
            rule(self)?;
        }
        let faults_to_set_bits = self.accesses_are_reported()?;
        self.places_are_independent()?;
        self.reset();

        let hash = U::hash_space(first.space);
        require(hash == U::hash_space(first.space), "`hash_space` must not vary for one space")?;
        require(hash != U::hash_space(last.space), "`hash_space` must tell spaces apart")?;
        Ok(Report { faults_to_set_bits })
    }

    fn map_gives_its_rights(&mut self) -> Outcome {
        require(self.load(0).is_none(), "the fixture's addresses must start unmapped")?;
        self.map(0, 1, false)?;
        require(self.load(0) == Some(1), "`map` must let its page be read")?;
        require(!self.store(0, NEW), "`map` must allow writes only if asked to")?;
        self.map(0, 1, true)?;
        require(self.store(0, NEW), "`map` must let a mapped page be written as well")?;
        require(self.byte(1) == NEW, "a store must reach the mapped page")?;
        self.map(0, 1, false)?;
        self.shoot_down();
        require(self.store(0, NEW), "`map` must take no right from a mapping")
    }

    fn revoked_access_ends(&mut self) -> Outcome {
        // These places have not been used yet, so a TLB is unlikely to be what allows an access.
        self.map(1, 0, true)?;
        self.protect(1);
        self.map(2, 0, true)?;
        self.unmap(2);
        self.shoot_down();
        require(!self.store(1, NEW), "`protect` must forbid writes")?;
        require(self.load(1) == Some(0), "`protect` must leave the page readable")?;
        require(self.load(2).is_none(), "`unmap` must remove the mapping")?;

        for place in 0..PLACES {
            // A switch of spaces may flush the TLB, or may leave it to be forgotten. So try both.
            for last_used in [place, (place + 2) % PLACES] {
                let rule = "`shoot_down` must flush each entry that it names, in any space";
                self.tlb_is_flushed(place, last_used, Self::shoot_down, rule)?;
                let rule = "`shoot_down` must flush everything if it names no entries";
                self.tlb_is_flushed(place, last_used, Self::shoot_down_everything, rule)?;
            }
        }
        Ok(())
    }

    fn tlb_is_flushed(
        &mut self,
        place: usize,
        last_used: usize,
        flush: fn(&Self),
        rule: &'static str,
    ) -> Outcome {
        self.reset();
        for used in [place, last_used] {
            self.map(used, 0, true)?;
            require(self.store(used, NEW), "`map` must allow writes if asked to")?;
        }
        self.protect(place);
        flush(self);
        require(!self.store(place, NEW), rule)?;
        for used in [place, last_used] {
            self.load(used);
        }
        self.unmap(place);
        flush(self);
        require(self.load(place).is_none(), rule)
    }

    /// The widest come first, to show any that `unmap` leaves behind.
    fn map_with_gives_its_rights(&mut self) -> Outcome {
        for rights in [Rights::all(), READ, READ_WRITE, READ_EXECUTE, Rights::EXECUTE] {
            self.reset();
            self.map_with(0, 1, rights)?;
            require(self.allows(rights), "`map_with` must give the rights that it is asked for")?;
            self.forbids_all_but(rights)?;
        }
        Ok(())
    }

    fn mapping_again_adds_rights(&mut self) -> Outcome {
        let choices = [READ, READ_WRITE, Rights::EXECUTE];
        for (old, new) in choices.into_iter().flat_map(|old| choices.map(|new| (old, new))) {
            self.reset();
            self.map_with(0, 1, old)?;
            // This fills the TLB with the narrower rights.
            self.allows(old);
            self.map_with(0, 1, new)?;
            require(self.allows(new), "`map_with` must add rights to a mapping")?;
            self.shoot_down();
            require(self.allows(old), "`map_with` must take no right from a mapping")?;
            self.forbids_all_but(old | new)?;
        }
        Ok(())
    }

    /// Whether place 0, which maps page 1, allows all of these.
    fn allows(&mut self, rights: Rights) -> bool {
        (!rights.contains(READ) || self.load(0) == Some(1))
            && (!rights.contains(Rights::WRITE) || self.store(0, 1))
            && (!rights.contains(Rights::EXECUTE) || self.execute(0).is_some())
    }

    fn forbids_all_but(&mut self, rights: Rights) -> Outcome {
        let writes = !rights.contains(Rights::WRITE) && self.store(0, 1);
        require(!writes, "`map_with` must allow writes only if asked to")?;
        let is_forbidden = F::HAS_EXECUTE_BIT && !rights.contains(Rights::EXECUTE);
        let executes = is_forbidden && self.execute(0).is_some();
        require(
            !executes,
            "`map_with` must allow execution only if asked to, or `HAS_EXECUTE_BIT` be false",
        )
    }

    fn new_code_is_fetched(&mut self) -> Outcome {
        for result in [NEW, !NEW] {
            self.write_code(0, result);
            self.map_with(0, 0, READ_EXECUTE)?;
            let rule = "`sync_instructions` must make fetches see the page's new bytes";
            require(self.execute(0) == Some(result), rule)?;
            self.unmap(0);
            self.shoot_down();
        }
        Ok(())
    }

    fn writes_are_reported(&mut self) -> Outcome {
        type Step<B> = fn(&mut B) -> Outcome;
        let steps: [(Step<Self>, _); 4] = [
            (|bench| bench.map_with(0, 0, READ), "mapping again must keep the dirty bit"),
            (|bench| bench.map_with(0, 0, Rights::all()), "mapping again must keep the dirty bit"),
            (|bench| bench.map(0, 0, true), "mapping again must keep the dirty bit"),
            (|bench| Ok(_ = bench.take_accessed(0)), "`take_accessed` must keep the dirty bit"),
        ];
        // The second round writes through a mapping that has been cleaned.
        for _ in 0..2 {
            self.map_and_write(0)?;
            require(self.protect(0), "`protect` must report a written mapping as dirty")?;
            self.shoot_down();
        }
        self.map_and_write(0)?;
        require(self.unmap(0).dirty, "`unmap` must report a written mapping as dirty")?;
        for (step, rule) in steps {
            self.reset();
            self.map_and_write(0)?;
            step(self)?;
            require(self.unmap(0).dirty, rule)?;
        }
        Ok(())
    }

    fn map_and_write(&mut self, place: usize) -> Outcome {
        self.map_with(place, 0, READ_WRITE)?;
        require(self.store(place, NEW), "`map_with` must let a protected page be written again")
    }

    fn clean_mappings_are_reported(&mut self) -> Outcome {
        if !F::HAS_DIRTY_BIT {
            return Ok(());
        }
        self.map_with(0, 0, READ)?;
        self.load(0);
        let is_dirty = self.protect(0) | self.unmap(0).dirty;
        require(!is_dirty, "a mapping that was never writable must be reported clean")?;
        self.shoot_down();
        self.map_and_write(0)?;
        self.protect(0);
        self.shoot_down();
        require(!self.unmap(0).dirty, "`protect` must leave the mapping clean")
    }

    fn places_are_independent(&mut self) -> Outcome {
        let rule = "a change to one mapping must leave other addresses and spaces alone";
        for other in 1..PLACES {
            self.reset();
            self.map_with(0, 0, READ_WRITE)?;
            require(self.load(other).is_none(), rule)?;
            self.map_with(other, 1, READ_WRITE)?;
            require(self.load(0) == Some(0) && self.load(other) == Some(1), rule)?;
            self.take_accessed(0);
            require(!F::HAS_ACCESSED_BIT || self.take_accessed(other), rule)?;
            // Some hardware needs the accessed bit back.
            self.map_with(other, 1, READ)?;
            self.protect(0);
            self.unmap(0);
            self.shoot_down();
            require(self.store(other, NEW) && self.byte(0) == 0, rule)?;
        }
        Ok(())
    }

    /// Returns whether the hardware faults to have the bit set.
    fn accesses_are_reported(&mut self) -> Outcome<bool> {
        let mut has_faulted = false;
        for rights in [READ, READ_WRITE, Rights::EXECUTE] {
            self.reset();
            self.map_with(0, 1, Rights::all())?;
            self.forget_accesses()?;
            if !self.allows(rights) {
                has_faulted = true;
                self.map_with(0, 1, rights)?;
                let rule = "mapping again must set the bits that the hardware faults for";
                require(self.allows(rights), rule)?;
            }
            let is_seen = !F::HAS_ACCESSED_BIT || self.take_accessed(0);
            require(is_seen, "`take_accessed` must report an access")?;
            self.map_with(0, 1, READ)?;
            self.shoot_down();
            require(self.allows(Rights::all()), "`take_accessed` must take no right away")?;
        }
        if F::HAS_ACCESSED_BIT {
            self.map_with(0, 1, Rights::all())?;
            require(self.take_accessed(0), "mapping again must keep the accessed bit")?;
            self.map_with(0, 1, READ)?;
            self.shoot_down();
            self.load(0);
            require(self.unmap(0).accessed, "`unmap` must report an access")?;
        }
        Ok(has_faulted)
    }

    fn forget_accesses(&mut self) -> Outcome {
        self.load(0);
        // Hardware may set the bit by speculation, but hardly every time.
        let is_cleared = !F::HAS_ACCESSED_BIT || (0..8).any(|_| !self.take_accessed(0));
        self.shoot_down();
        require(is_cleared, "`take_accessed` must clear the accessed bit")
    }
}

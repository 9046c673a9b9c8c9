//! Safe steps over an `Mmu` and its fixture, from which the rules are written.
//!
//! `Fixture` vouches for the spaces, addresses and pages, and `mapped` knows which places are mapped.
//! That is what each call into the `Mmu` below relies on.

use core::ptr::NonNull;

use super::{Fixture, Violation};
use crate::pager::{Mapping, Mmu, Rights, Shootdown, Usage};

/// Two addresses in each of two spaces. A place is an index below this.
pub(super) const PLACES: usize = 4;

pub(super) type Outcome<T = ()> = Result<T, Violation>;

pub(super) struct Bench<'a, U: Mmu, F> {
    mmu: &'a U,
    fixture: &'a mut F,
    pub places: [Mapping<U::Space>; PLACES],
    pages: [NonNull<u8>; 2],
    mapped: [bool; PLACES],
}

impl<'a, U: Mmu, F: Fixture<U::Space>> Bench<'a, U, F> {
    /// Loads and stores use a page's last byte, which leaves its start to code.
    const DATA: usize = U::PAGE_SIZE - 1;

    pub fn new(mmu: &'a U, fixture: &'a mut F) -> Self {
        let (spaces, addresses, pages) = (fixture.spaces(), fixture.addresses(), fixture.pages());
        let places = core::array::from_fn(|place| Mapping {
            space: spaces[place / 2],
            address: addresses[place % 2],
        });
        Self { mmu, fixture, places, pages, mapped: [false; PLACES] }
    }

    /// Unmaps everything. Page `n` then holds the byte `n`, and code that yields `n`.
    pub fn reset(&mut self) {
        for place in 0..PLACES {
            if self.mapped[place] {
                self.unmap(place);
            }
        }
        // Both forms, so that a fault in one is blamed on it by its own rule.
        self.shoot_down();
        self.shoot_down_everything();
        for page in 0..self.pages.len() {
            self.write_code(page, page as u8);
            // SAFETY: the page is ours, and nothing maps it.
            unsafe { self.pages[page].add(Self::DATA).write_volatile(page as u8) };
        }
    }

    /// Call it only while no program runs, which is between any two steps.
    pub fn write_code(&mut self, page: usize, result: u8) {
        // SAFETY: the page is ours and initialised, and no access to it is under way.
        let bytes = unsafe { NonNull::slice_from_raw_parts(self.pages[page], Self::DATA).as_mut() };
        self.fixture.write_code(bytes, result);
        self.mmu.sync_instructions(self.pages[page]);
    }

    /// The page's byte, as the kernel sees it.
    pub fn byte(&self, page: usize) -> u8 {
        // SAFETY: the page is ours and initialised.
        unsafe { self.pages[page].add(Self::DATA).read_volatile() }
    }

    pub fn map(&mut self, place: usize, page: usize, is_writable: bool) -> Outcome {
        // SAFETY: see above. No rule maps a second page at a place.
        let result = unsafe { self.mmu.map(self.places[place], self.pages[page], is_writable) };
        self.note_mapped(place, result)
    }

    pub fn map_with(&mut self, place: usize, page: usize, rights: Rights) -> Outcome {
        // SAFETY: as in `map`.
        let result = unsafe { self.mmu.map_with(self.places[place], self.pages[page], rights) };
        self.note_mapped(place, result)
    }

    fn note_mapped(&mut self, place: usize, result: Result<(), U::Error>) -> Outcome {
        let was_mapped = core::mem::replace(&mut self.mapped[place], true);
        result.map_err(|_| {
            Violation(if was_mapped {
                "mapping must succeed where the same page is mapped already"
            } else {
                "mapping must succeed at an unused address"
            })
        })
    }

    pub fn unmap(&mut self, place: usize) -> Usage {
        let at = self.mapping(place);
        self.mapped[place] = false;
        // SAFETY: it was mapped.
        unsafe { self.mmu.unmap(at) }
    }

    pub fn protect(&mut self, place: usize) -> bool {
        // SAFETY: it is mapped.
        unsafe { self.mmu.protect(self.mapping(place)) }
    }

    pub fn take_accessed(&mut self, place: usize) -> bool {
        // SAFETY: it is mapped.
        unsafe { self.mmu.take_accessed(self.mapping(place)) }
    }

    fn mapping(&self, place: usize) -> Mapping<U::Space> {
        assert!(self.mapped[place]);
        self.places[place]
    }

    /// Names every place.
    pub fn shoot_down(&self) {
        Shootdown::run(self.mmu, Some(&self.places), true);
    }

    pub fn shoot_down_everything(&self) {
        Shootdown::run(self.mmu, None, true);
    }

    pub fn load(&mut self, place: usize) -> Option<u8> {
        self.attempt(place, |fixture, space, address| fixture.load(space, address + Self::DATA))
    }

    pub fn store(&mut self, place: usize, byte: u8) -> bool {
        let store = |fixture: &mut F, space, start| fixture.store(space, start + Self::DATA, byte);
        self.attempt(place, store).is_some()
    }

    pub fn execute(&mut self, place: usize) -> Option<u8> {
        self.attempt(place, F::execute)
    }

    /// Tries twice, because wider rights are not shot down, and so a TLB may cause one needless fault.
    fn attempt<T>(
        &mut self,
        place: usize,
        access: impl Fn(&mut F, U::Space, usize) -> Option<T>,
    ) -> Option<T> {
        let Mapping { space, address } = self.places[place];
        access(self.fixture, space, address).or_else(|| access(self.fixture, space, address))
    }
}

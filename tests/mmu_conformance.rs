//! The conformance kit for `Mmu`s passes a sound machine, and names the flaw of each broken one.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pageclock::pager::conformance::{self, Fixture, Report, Violation};
use pageclock::pager::{Mapping, Mmu, Rights, Shootdown, Usage};

const PAGE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    NeverMaps,
    RefusesToMapAgain,
    MapsTheWrongBytes,
    MapIsAlwaysWritable,
    MapWithIsAlwaysWritable,
    AlwaysExecutable,
    NeverExecutable,
    AddsNoWrite,
    AddsNoExecute,
    MappingAgainLosesWrite,
    MappingAgainLosesExecute,
    MappingAgainLosesDirty,
    MappingAgainLosesAccessed,
    MappingAgainSetsNoBits,
    MapsDirty,
    UnmapDoesNothing,
    UnmapLeavesRights,
    UnmapHidesDirty,
    UnmapHidesAccessed,
    UnmapsEverySpace,
    UnmapsEveryAddress,
    ProtectLeavesWrite,
    ProtectUnmaps,
    ProtectHidesDirty,
    ProtectLeavesDirty,
    NeverAccessed,
    AccessedStays,
    TakeAccessedLosesDirty,
    TakeAccessedLosesExecute,
    NoShootdown,
    FlushesTheFirstEntry,
    FlushesTheCurrentSpace,
    IgnoresFullFlushes,
    StaleInstructions,
}
use Flaw::*;

#[derive(Clone, Copy)]
struct Entry {
    page: NonNull<u8>,
    rights: Rights,
    usage: Usage,
}

type Table = RefCell<BTreeMap<(u8, usize), Entry>>;

/// Page tables, a TLB that is tagged by space, and an instruction cache. Both keep all that they can.
#[derive(Default)]
struct Machine<const VARIANT: u8 = 0> {
    flaw: Option<Flaw>,
    faults_to_set_bits: bool,
    tables: Table,
    tlb: Table,
    instructions: RefCell<BTreeMap<NonNull<u8>, u8>>,
    current_space: Cell<u8>,
    left_behind: Cell<Rights>,
}

// Variants that a machine cannot choose at run time.
const CONSTANT_HASH: u8 = 1;
const VARYING_HASH: u8 = 2;
const NO_BITS: u8 = 3;

impl<const VARIANT: u8> Machine<VARIANT> {
    fn has(&self, flaw: Flaw) -> bool {
        self.flaw == Some(flaw)
    }

    fn change<T>(&self, at: Mapping<u8>, change: impl FnOnce(&mut Entry) -> T) -> T {
        change(self.tables.borrow_mut().get_mut(&(at.space, at.address)).expect("not mapped"))
    }

    fn add(&self, at: Mapping<u8>, page: NonNull<u8>, mut rights: Rights) -> Result<(), ()> {
        let mut tables = self.tables.borrow_mut();
        let is_again = tables.contains_key(&(at.space, at.address));
        if self.has(NeverMaps) || (is_again && self.has(RefusesToMapAgain)) {
            return Err(());
        }
        let page = if self.has(MapsTheWrongBytes) { new_page() } else { page };
        let usage = Usage { accessed: false, dirty: self.has(MapsDirty) };
        let blank = Entry { page, rights: self.left_behind.get(), usage };
        let entry = tables.entry((at.space, at.address)).or_insert(blank);
        if is_again {
            match self.flaw {
                Some(AddsNoWrite) => rights -= Rights::WRITE,
                Some(AddsNoExecute) => rights -= Rights::EXECUTE,
                Some(MappingAgainLosesWrite) => entry.rights -= Rights::WRITE,
                Some(MappingAgainLosesExecute) => entry.rights -= Rights::EXECUTE,
                Some(MappingAgainLosesDirty) => entry.usage.dirty = false,
                Some(MappingAgainLosesAccessed) => entry.usage.accessed = false,
                _ => {}
            }
        }
        entry.rights |= rights;
        if self.faults_to_set_bits {
            entry.usage.accessed |= !(is_again && self.has(MappingAgainSetsNoBits));
            entry.usage.dirty |= rights.contains(Rights::WRITE);
        }
        Ok(())
    }

    /// The byte that an access reaches. A fault drops the TLB's entry.
    fn translate(&self, space: u8, address: usize, access: Rights) -> Option<NonNull<u8>> {
        self.current_space.set(space);
        let (key, writes) = ((space, address / PAGE * PAGE), access == Rights::WRITE);
        let has_bits = |entry: &Entry| entry.usage.accessed && (!writes || entry.usage.dirty);
        let cached = self.tlb.borrow_mut().remove(&key);
        let entry = match cached {
            Some(entry) if !entry.rights.contains(access) => return None,
            Some(entry) if has_bits(&entry) => entry,
            _ => {
                let mut tables = self.tables.borrow_mut();
                let entry = tables.get_mut(&key).filter(|entry| entry.rights.contains(access))?;
                if self.faults_to_set_bits && !has_bits(entry) {
                    return None;
                }
                entry.usage = Usage { accessed: true, dirty: entry.usage.dirty || writes };
                *entry
            }
        };
        self.tlb.borrow_mut().insert(key, entry);
        // SAFETY: the offset is within the page.
        Some(unsafe { entry.page.add(address % PAGE) })
    }
}

// SAFETY: it breaks the contract on purpose, but only `check` calls it, and every page is leaked.
unsafe impl<const VARIANT: u8> Mmu for Machine<VARIANT> {
    type Space = u8;
    type Error = ();

    const PAGE_SIZE: usize = PAGE;

    unsafe fn map(&self, at: Mapping<u8>, page: NonNull<u8>, is_writable: bool) -> Result<(), ()> {
        let mut rights = Rights::READ;
        rights.set(Rights::WRITE, is_writable || self.has(MapIsAlwaysWritable));
        self.add(at, page, rights)
    }

    unsafe fn map_with(&self, at: Mapping<u8>, page: NonNull<u8>, asked: Rights) -> Result<(), ()> {
        let rights = match self.flaw {
            Some(MapWithIsAlwaysWritable) => asked | Rights::WRITE,
            Some(AlwaysExecutable) => asked | Rights::EXECUTE,
            Some(NeverExecutable) => asked - Rights::EXECUTE,
            _ => asked,
        };
        self.add(at, page, rights)
    }

    fn sync_instructions(&self, page: NonNull<u8>) {
        if !self.has(StaleInstructions) {
            self.instructions.borrow_mut().remove(&page);
        }
    }

    unsafe fn unmap(&self, at: Mapping<u8>) -> Usage {
        let mut tables = self.tables.borrow_mut();
        let Some(&entry) = tables.get(&(at.space, at.address)) else { return Usage::default() };
        tables.retain(|&(space, address), _| match self.flaw {
            Some(UnmapDoesNothing) => true,
            Some(UnmapsEverySpace) => address != at.address,
            Some(UnmapsEveryAddress) => space != at.space,
            _ => at != Mapping { space, address },
        });
        if self.has(UnmapLeavesRights) {
            self.left_behind.set(entry.rights & Rights::EXECUTE);
        }
        Usage {
            accessed: entry.usage.accessed && !self.has(UnmapHidesAccessed),
            dirty: entry.usage.dirty && !self.has(UnmapHidesDirty),
        }
    }

    unsafe fn protect(&self, at: Mapping<u8>) -> bool {
        self.change(at, |entry| {
            entry.rights -= match self.flaw {
                Some(ProtectLeavesWrite) => Rights::empty(),
                Some(ProtectUnmaps) => Rights::all(),
                _ => Rights::WRITE,
            };
            let was_dirty = entry.usage.dirty;
            entry.usage.dirty &= self.has(ProtectLeavesDirty);
            was_dirty && !self.has(ProtectHidesDirty)
        })
    }

    unsafe fn take_accessed(&self, at: Mapping<u8>) -> bool {
        self.change(at, |entry| {
            let was_accessed = entry.usage.accessed;
            entry.usage.accessed &= self.has(AccessedStays);
            entry.usage.dirty &= !self.has(TakeAccessedLosesDirty);
            if self.has(TakeAccessedLosesExecute) && was_accessed {
                entry.rights -= Rights::EXECUTE;
            }
            was_accessed && !self.has(NeverAccessed)
        })
    }

    fn shoot_down(&self, stale: &Shootdown<u8>) {
        self.tlb.borrow_mut().retain(|&(space, address), _| match (self.flaw, stale.entries()) {
            (Some(NoShootdown), _) | (Some(IgnoresFullFlushes), None) => true,
            (_, None) => false,
            (Some(FlushesTheFirstEntry), Some(all)) => all[0] != Mapping { space, address },
            (Some(FlushesTheCurrentSpace), _) if space != self.current_space.get() => true,
            (_, Some(all)) => !all.contains(&Mapping { space, address }),
        });
    }

    fn hash_space(space: u8) -> u64 {
        static CALLS: AtomicU64 = AtomicU64::new(0);
        match VARIANT {
            CONSTANT_HASH => 0,
            VARYING_HASH => CALLS.fetch_add(1, Relaxed),
            _ => space.into(),
        }
    }
}

fn new_page() -> NonNull<u8> {
    #[repr(align(64))]
    struct Page(#[expect(dead_code)] [u8; PAGE]);
    NonNull::from(Box::leak(Box::new(Page([0; PAGE])))).cast()
}

// SAFETY: the machine is new, and the pages are leaked.
unsafe impl<const VARIANT: u8> Fixture<u8> for &Machine<VARIANT> {
    const HAS_ACCESSED_BIT: bool = VARIANT != NO_BITS;
    const HAS_DIRTY_BIT: bool = VARIANT != NO_BITS;
    const HAS_EXECUTE_BIT: bool = VARIANT != NO_BITS;

    fn spaces(&mut self) -> [u8; 2] {
        [1, 2]
    }

    fn addresses(&mut self) -> [usize; 2] {
        [PAGE, 2 * PAGE]
    }

    fn pages(&mut self) -> [NonNull<u8>; 2] {
        [new_page(), new_page()]
    }

    fn load(&mut self, space: u8, address: usize) -> Option<u8> {
        // SAFETY: pages are leaked.
        self.translate(space, address, Rights::READ).map(|byte| unsafe { byte.read() })
    }

    fn store(&mut self, space: u8, address: usize, value: u8) -> Option<()> {
        // SAFETY: pages are leaked.
        self.translate(space, address, Rights::WRITE).map(|byte| unsafe { byte.write(value) })
    }

    fn write_code(&mut self, page: &mut [u8], result: u8) {
        page[0] = result;
    }

    fn execute(&mut self, space: u8, address: usize) -> Option<u8> {
        let code = self.translate(space, address, Rights::EXECUTE)?;
        // SAFETY: pages are leaked.
        Some(*self.instructions.borrow_mut().entry(code).or_insert(unsafe { code.read() }))
    }
}

fn check<const VARIANT: u8>(machine: &Machine<VARIANT>) -> Result<Report, Violation> {
    conformance::check(machine, &mut { machine })
}

#[track_caller]
fn assert_caught(flaw: Flaw, faults_to_set_bits: bool, rule: &str) {
    let machine: Machine = Machine { flaw: Some(flaw), faults_to_set_bits, ..Machine::default() };
    let verdict = check(&machine).map_err(|violation| violation.to_string());
    assert!(
        verdict.as_ref().is_err_and(|violation| violation.contains(rule)),
        "{flaw:?}, where faults_to_set_bits is {faults_to_set_bits}, gave {verdict:?}"
    );
}

#[test]
fn a_sound_machine_passes_and_says_how_its_bits_are_set() {
    for faults_to_set_bits in [false, true] {
        let machine: Machine = Machine { faults_to_set_bits, ..Machine::default() };
        assert_eq!(check(&machine).unwrap().faults_to_set_bits, faults_to_set_bits);
        assert!(machine.tables.borrow().is_empty() && machine.tlb.borrow().is_empty());
    }
}

#[test]
fn each_flaw_is_named_however_the_bits_are_set() {
    for (flaw, rule) in [
        (NeverMaps, "succeed at an unused address"),
        (RefusesToMapAgain, "succeed where the same page is mapped"),
        (MapsTheWrongBytes, "`map` must let its page be read"),
        (MapIsAlwaysWritable, "`map` must allow writes only"),
        (MapWithIsAlwaysWritable, "`map_with` must allow writes only"),
        (AlwaysExecutable, "allow execution only"),
        (NeverExecutable, "give the rights that it is asked for"),
        (AddsNoWrite, "be written as well"),
        (AddsNoExecute, "add rights"),
        (MappingAgainLosesWrite, "`map` must take no right"),
        (MappingAgainLosesExecute, "`map_with` must take no right"),
        (MapsDirty, "never writable must be reported clean"),
        (UnmapDoesNothing, "`unmap` must remove"),
        (UnmapLeavesRights, "allow execution only"),
        (UnmapHidesDirty, "`unmap` must report a written"),
        (UnmapHidesAccessed, "`unmap` must report an access"),
        (UnmapsEverySpace, "leave other addresses and spaces alone"),
        (UnmapsEveryAddress, "leave other addresses and spaces alone"),
        (ProtectUnmaps, "leave the page readable"),
        (ProtectHidesDirty, "`protect` must report a written"),
        (ProtectLeavesDirty, "leave the mapping clean"),
        (NeverAccessed, "`take_accessed` must report an access"),
        (AccessedStays, "clear the accessed bit"),
        (TakeAccessedLosesDirty, "`take_accessed` must keep the dirty bit"),
        (TakeAccessedLosesExecute, "take no right away"),
        (NoShootdown, "`shoot_down` must flush"),
        (FlushesTheFirstEntry, "each entry that it names"),
        (FlushesTheCurrentSpace, "each entry that it names"),
        (IgnoresFullFlushes, "flush everything"),
        (StaleInstructions, "`sync_instructions`"),
    ] {
        assert_caught(flaw, false, rule);
        assert_caught(flaw, true, rule);
    }
}

#[test]
fn flaws_of_one_way_of_setting_the_bits_are_named() {
    // Where hardware faults, a clear dirty bit forbids writes too.
    assert_caught(ProtectLeavesWrite, false, "`protect` must forbid writes");
    assert_caught(MappingAgainLosesDirty, false, "mapping again must keep the dirty bit");
    assert_caught(MappingAgainLosesAccessed, false, "mapping again must keep the accessed bit");
    assert_caught(MappingAgainSetsNoBits, true, "set the bits that the hardware faults for");
}

#[test]
fn a_useless_hash_is_named() {
    let constant = check(&Machine::<CONSTANT_HASH>::default()).unwrap_err();
    assert_eq!(constant.to_string(), "`hash_space` must tell spaces apart");
    let varying = check(&Machine::<VARYING_HASH>::default()).unwrap_err();
    assert_eq!(varying.to_string(), "`hash_space` must not vary for one space");
}

#[test]
fn hardware_may_lack_a_bit_if_the_fixture_says_so() {
    for flaw in [NeverAccessed, MapsDirty, AlwaysExecutable] {
        check(&Machine::<NO_BITS> { flaw: Some(flaw), ..Machine::default() }).unwrap();
    }
    check(&Machine::<NO_BITS> { flaw: Some(UnmapHidesDirty), ..Machine::default() }).unwrap_err();
}

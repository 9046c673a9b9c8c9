//! The page tables of arch/, as callbacks. Each has the kernel's `Machine` for its context.

use core::ffi::{c_int, c_void};
use core::ptr::{self, NonNull};

use pageclock::pager::{Mapping, Mmu, Shootdown};
use pageclock_riscv::Mode;

use super::mmu::{PAGECLOCK_ACCESSED, PAGECLOCK_DIRTY, PageTables, Place};
use super::region::parse_rights;
use crate::checked;
use crate::status::{PAGECLOCK_BAD_POINTER, Status, status};

/// What ready-made page tables need from the kernel. A space is the physical address of its root
/// table. Tables are added as they are needed. The kernel frees them, once it has unmapped the space.
#[repr(C)]
pub struct Machine {
    /// Passed to each callback.
    pub context: *mut c_void,
    /// The physical address of one of the cache's pages. Null means that it is the page's own.
    pub physical_address: Option<unsafe extern "C" fn(context: *mut c_void, page: *mut u8) -> u64>,
    /// Where the kernel sees the page table that has this physical address. Null means just there.
    pub table_address:
        Option<unsafe extern "C" fn(context: *mut c_void, table: u64) -> *mut c_void>,
    /// Required. The physical address of a zeroed page for a new table, or 0 if there is none. It is
    /// called under the cache's lock, so it must not wait or call the cache.
    pub allocate_table: Option<unsafe extern "C" fn(context: *mut c_void) -> u64>,
    /// Required. As in `pageclock_mmu`.
    pub shoot_down: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            stale: *const Place,
            count: usize,
            revokes_access: bool,
        ),
    >,
    /// As in `pageclock_mmu`. RISC-V requires it: have every hart execute `fence.i`.
    pub sync_instructions: Option<unsafe extern "C" fn(context: *mut c_void, page: *mut u8)>,
}

impl Machine {
    fn physical_address(&self, page: NonNull<u8>) -> u64 {
        match self.physical_address {
            // SAFETY: whoever asked for the page tables vouched for the callback and its context.
            Some(translate) => unsafe { translate(self.context, page.as_ptr()) },
            None => page.as_ptr().expose_provenance() as u64,
        }
    }

    fn find_table(&self, table: u64) -> Option<NonNull<u8>> {
        NonNull::new(match self.table_address {
            // SAFETY: as in `physical_address`.
            Some(translate) => unsafe { translate(self.context, table).cast() },
            None => ptr::with_exposed_provenance_mut(table as usize),
        })
    }

    /// `map` has found the root, and `allocate_table` the others.
    fn table_address(&self, table: u64) -> NonNull<u8> {
        self.find_table(table).unwrap_or_else(|| unreachable!())
    }

    fn allocate_table(&self) -> Option<u64> {
        // SAFETY: as in `physical_address`.
        let table = self.allocate_table.map(|allocate| unsafe { allocate(self.context) });
        table.filter(|&table| self.has_table(table))
    }

    fn has_table(&self, table: u64) -> bool {
        table != 0 && is_page(table) && self.find_table(table).is_some()
    }
}

/// Whether an entry can hold this physical address. Other bits would fall among its flags.
fn is_page(address: u64) -> bool {
    address.is_multiple_of(4096) && address >> 52 == 0
}

/// One kind of page table.
trait Format {
    type Tables: Mmu;

    fn tables(machine: &'static Machine) -> Self::Tables;
    fn space(root: u64) -> <Self::Tables as Mmu>::Space;
}

struct RiscV<const LEVELS: u8>;

impl<const LEVELS: u8> Format for RiscV<LEVELS> {
    type Tables = pageclock_riscv::PageTables<&'static Machine>;

    fn tables(machine: &'static Machine) -> Self::Tables {
        Self::Tables::new(machine, if LEVELS == 3 { Mode::Sv39 } else { Mode::Sv48 })
    }

    fn space(root: u64) -> u64 {
        root
    }
}

// SAFETY: the header passes the trait's promises on to the callbacks.
unsafe impl pageclock_riscv::Machine for &Machine {
    fn physical_address(&self, page: NonNull<u8>) -> u64 {
        Machine::physical_address(self, page)
    }

    fn table_address(&self, table: u64) -> NonNull<u8> {
        Machine::table_address(self, table)
    }

    fn allocate_table(&self) -> Option<u64> {
        Machine::allocate_table(self)
    }

    fn shoot_down(&self, _: &Shootdown<u64>) {
        unreachable!("this file's `shoot_down` calls the kernel directly");
    }

    fn sync_instructions(&self) {
        unreachable!("this file's `sync_instructions` calls the kernel directly");
    }
}

#[cfg(target_arch = "x86_64")]
mod four_levels {
    use x86_64::PhysAddr;
    use x86_64::structures::paging::PhysFrame;

    use super::{Format, Machine, NonNull, Shootdown};

    pub(super) struct X86;

    impl Format for X86 {
        type Tables = pageclock_x86_64::PageTables<&'static Machine>;

        fn tables(machine: &'static Machine) -> Self::Tables {
            Self::Tables::new(machine)
        }

        fn space(root: u64) -> PhysFrame {
            PhysFrame::containing_address(PhysAddr::new_truncate(root))
        }
    }

    // SAFETY: the header passes the trait's promises on to the callbacks.
    unsafe impl pageclock_x86_64::Machine for &Machine {
        fn physical_address(&self, page: NonNull<u8>) -> PhysAddr {
            PhysAddr::new_truncate(Machine::physical_address(self, page))
        }

        fn table_address(&self, table: PhysFrame) -> NonNull<u8> {
            Machine::table_address(self, table.start_address().as_u64())
        }

        fn allocate_table(&self) -> Option<PhysFrame> {
            Machine::allocate_table(self).map(X86::space)
        }

        fn shoot_down(&self, _: &Shootdown<PhysFrame>) {
            unreachable!("this file's `shoot_down` calls the kernel directly");
        }
    }
}

/// # Safety
///
/// The context is the machine that `fill` was given. So it is in each callback below, whose caller also
/// keeps the promises of the `Mmu` method of its name.
unsafe fn open<F: Format>(
    context: *mut c_void,
    space: usize,
    address: usize,
) -> (F::Tables, Mapping<<F::Tables as Mmu>::Space>) {
    // SAFETY: the caller vouches for it, and the machine outlives the pager.
    (F::tables(unsafe { &*context.cast() }), Mapping { space: F::space(space as u64), address })
}

unsafe extern "C" fn map<F: Format>(
    context: *mut c_void,
    space: usize,
    address: usize,
    page: *mut u8,
    rights: u32,
) -> c_int {
    // SAFETY: see `open`.
    let machine = unsafe { &*context.cast::<Machine>() };
    let page = NonNull::new(page).filter(|&page| is_page(machine.physical_address(page)));
    let (Some(page), Ok(rights), true) =
        (page, parse_rights(rights), machine.has_table(space as u64))
    else {
        return 1;
    };
    // SAFETY: see `open`.
    unsafe {
        let (tables, at) = open::<F>(context, space, address);
        tables.map_with(at, page, rights).is_err().into()
    }
}

unsafe extern "C" fn unmap<F: Format>(context: *mut c_void, space: usize, address: usize) -> u32 {
    // SAFETY: see `open`.
    let usage = unsafe {
        let (tables, at) = open::<F>(context, space, address);
        tables.unmap(at)
    };
    (u32::from(usage.accessed) * PAGECLOCK_ACCESSED) | (u32::from(usage.dirty) * PAGECLOCK_DIRTY)
}

unsafe extern "C" fn protect<F: Format>(
    context: *mut c_void,
    space: usize,
    address: usize,
) -> bool {
    // SAFETY: see `open`.
    unsafe {
        let (tables, at) = open::<F>(context, space, address);
        tables.protect(at)
    }
}

unsafe extern "C" fn take_accessed<F: Format>(
    context: *mut c_void,
    space: usize,
    address: usize,
) -> bool {
    // SAFETY: see `open`.
    unsafe {
        let (tables, at) = open::<F>(context, space, address);
        tables.take_accessed(at)
    }
}

unsafe extern "C" fn shoot_down(
    context: *mut c_void,
    stale: *const Place,
    count: usize,
    revokes_access: bool,
) {
    // SAFETY: see `open`.
    unsafe {
        let machine = &*context.cast::<Machine>();
        machine.shoot_down.inspect(|flush| flush(machine.context, stale, count, revokes_access));
    }
}

unsafe extern "C" fn sync_instructions(context: *mut c_void, page: *mut u8) {
    // The partner is each other hart's `fence.i`, which sees only stores that are visible to it.
    core::sync::atomic::fence(core::sync::atomic::Ordering::SeqCst);
    // SAFETY: see `open`.
    unsafe {
        let machine = &*context.cast::<Machine>();
        machine.sync_instructions.inspect(|sync| sync(machine.context, page));
    }
}

/// # Safety
///
/// The pointers are null, misaligned or valid.
unsafe fn fill<F: Format>(
    machine: *const Machine,
    mmu: *mut PageTables,
    needs_sync: bool,
) -> Status {
    // SAFETY: the caller vouches for them.
    status(|| unsafe {
        let given = &*checked(machine)?;
        let lacks_sync = needs_sync && given.sync_instructions.is_none();
        if given.allocate_table.is_none() || given.shoot_down.is_none() || lacks_sync {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        checked(mmu)?.write(PageTables {
            context: machine.cast_mut().cast(),
            map: Some(map::<F>),
            unmap: Some(unmap::<F>),
            protect: Some(protect::<F>),
            take_accessed: Some(take_accessed::<F>),
            shoot_down: Some(shoot_down),
            sync_instructions: Some(sync_instructions),
        });
        Ok(())
    })
}

/// Fills in `mmu` for RISC-V's Sv39, with pages for user mode. `machine` is not copied, and must
/// outlive the pager. It needs the `pager` feature and a 64-bit target.
///
/// It serves harts that set the accessed and dirty bits, and those that fault instead. So pass on every
/// page fault, even one on a page that is mapped or locked. It fences this hart after each mapping.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_sv39_mmu(
    machine: *const Machine,
    mmu: *mut PageTables,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { fill::<RiscV<3>>(machine, mmu, true) }
}

/// The same, for Sv48.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_sv48_mmu(
    machine: *const Machine,
    mmu: *mut PageTables,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { fill::<RiscV<4>>(machine, mmu, true) }
}

/// The same, for x86_64's four levels, on that target alone. Set `EFER.NXE`: pages that may not be
/// executed have the no-execute bit.
#[cfg(target_arch = "x86_64")]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_x86_64_mmu(
    machine: *const Machine,
    mmu: *mut PageTables,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { fill::<four_levels::X86>(machine, mmu, false) }
}

//! Address spaces, and their wired pages. The pager maps the cache's pages, above those.
//!
//! Every space shares the kernel's first level-4 entry, which ring 3 cannot use. Entries are `SeqCst`,
//! and pair with the processors' table walks and with `tlb.rs`.

use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::SeqCst;
use core::{ptr, slice};

use pageclock_kernel_abi::layout::{
    DMA, DMA_PAGES, IMAGE, MAILBOXES, PLAN, REGISTERS, REQUESTS, WIRED_END,
};
use pageclock_kernel_abi::mailbox::Mailbox;
use pageclock_kernel_abi::protocol::{PAGE_SIZE, PLAN_ADDRESS};
use pageclock_kernel_abi::requests::Table;
use x86_64::PhysAddr;
use x86_64::structures::paging::{PageTableFlags as Flags, PhysFrame};

use super::pci::Disk;
use super::{frames, plan, stacks, tlb};

const ENTRIES: usize = 512;
const HUGE_PAGE: usize = ENTRIES * PAGE_SIZE;
const LEVEL_4_SHIFT: usize = 39;
const ADDRESS: u64 = 0x000f_ffff_ffff_f000;
const KERNEL_CODE: usize = HUGE_PAGE;
const DEVICES: Range<usize> = 3 << 30..4 << 30;

const USER: Flags = Flags::PRESENT.union(Flags::USER_ACCESSIBLE);
const TABLE: Flags = USER.union(Flags::WRITABLE);
const UNCACHED: Flags = Flags::NO_CACHE.union(Flags::WRITE_THROUGH);
/// The page came from the heap, and goes back there.
const OWNED: Flags = Flags::BIT_9;

unsafe extern "C" {
    safe static boot_level_4: [AtomicU64; ENTRIES];
    safe static boot_directories: [AtomicU64; 4 * ENTRIES];
}

#[derive(Clone, Copy)]
pub enum Rights {
    Read,
    ReadWrite,
    ReadExecute,
}

impl Rights {
    fn flags(self) -> Flags {
        USER | match self {
            Self::Read => Flags::NO_EXECUTE,
            Self::ReadWrite => Flags::NO_EXECUTE | Flags::WRITABLE,
            Self::ReadExecute => Flags::empty(),
        }
    }
}

fn has(bits: u64, flags: Flags) -> bool {
    bits & flags.bits() == flags.bits()
}

fn entry(address: usize, flags: Flags) -> u64 {
    address as u64 | flags.bits()
}

/// Empty tables side by side, which are never freed.
fn new_tables(count: usize) -> &'static [AtomicU64] {
    frames::allocate_words(count * ENTRIES).expect("the heap has room for each task's tables")
}

/// Points `entries` at `tables`, one each.
fn link(entries: &[AtomicU64], tables: &[AtomicU64]) {
    for (place, table) in entries.iter().zip(tables.chunks(ENTRIES)) {
        place.store(entry(table.as_ptr().addr(), TABLE), SeqCst);
    }
}

/// Refines what `boot.s` mapped. It is called once, before the other CPUs start.
pub(super) fn init() {
    boot_directories[KERNEL_CODE / HUGE_PAGE].fetch_and(!Flags::WRITABLE.bits(), SeqCst);
    for address in DEVICES.step_by(HUGE_PAGE) {
        boot_directories[address / HUGE_PAGE].fetch_or(UNCACHED.bits(), SeqCst);
    }

    let stack_pages = new_tables(stacks::COUNT * stacks::SPAN / HUGE_PAGE);
    for (place, address) in stack_pages.iter().zip((stacks::START..).step_by(PAGE_SIZE)) {
        if !stacks::is_guard(address) {
            place.store(
                entry(address, Flags::PRESENT | Flags::WRITABLE | Flags::NO_EXECUTE),
                SeqCst,
            );
        }
    }
    link(&boot_directories[stacks::START / HUGE_PAGE..], stack_pages);

    let (level_3, directory) = (new_tables(1), new_tables(1));
    let plan_pages = (PLAN_ADDRESS..plan::header().plan_end()).step_by(HUGE_PAGE);
    for (index, address) in plan_pages.enumerate() {
        directory[index].store(entry(address, Rights::Read.flags() | Flags::HUGE_PAGE), SeqCst);
    }
    link(level_3, directory);
    link(&boot_level_4[PLAN >> LEVEL_4_SHIFT..], level_3);
    x86_64::instructions::tlb::flush_all();
}

/// An address space, for one task after another. Its tables are never freed, so a CPU may keep it
/// loaded while it runs the kernel.
pub struct Space {
    root: PhysFrame,
    /// An entry for each page from `IMAGE` to `WIRED_END`.
    wired: &'static [AtomicU64],
}

impl Space {
    pub fn new() -> Self {
        let [level_4, level_3, directory, wired] =
            [1, 1, 1, (WIRED_END - IMAGE) / HUGE_PAGE].map(new_tables);
        for index in [0, PLAN >> LEVEL_4_SHIFT] {
            level_4[index].store(boot_level_4[index].load(SeqCst), SeqCst);
        }
        link(&level_4[IMAGE >> LEVEL_4_SHIFT..], level_3);
        link(level_3, directory);
        link(directory, wired);
        let root = PhysFrame::containing_address(PhysAddr::new(level_4.as_ptr().addr() as u64));
        Self { root, wired }
    }

    pub fn root(&self) -> PhysFrame {
        self.root
    }

    /// It fails if the address is taken, or is not that of a wired page.
    fn map(&self, address: usize, page: usize, flags: Flags) -> Option<()> {
        let offset =
            address.checked_sub(IMAGE).filter(|offset| offset.is_multiple_of(PAGE_SIZE))?;
        let place = self.wired.get(offset / PAGE_SIZE)?;
        place.compare_exchange(0, entry(page, flags), SeqCst, SeqCst).ok().map(drop)
    }

    /// Maps a new page that starts with as many of `bytes` as fit, and has zeros after them.
    pub fn add_page(&self, address: usize, rights: Rights, bytes: &[u8]) -> Option<()> {
        self.add_owned(address, rights.flags() | OWNED, bytes)
    }

    fn add_owned(&self, address: usize, flags: Flags, bytes: &[u8]) -> Option<()> {
        let page = frames::allocate()?;
        let len = bytes.len().min(PAGE_SIZE);
        // SAFETY: the page is ours until it is mapped.
        unsafe { bytes.as_ptr().copy_to(ptr::with_exposed_provenance_mut(page), len) };
        self.map(address, page, flags).or_else(|| {
            // SAFETY: it was not mapped.
            unsafe { frames::free(page) };
            None
        })
    }

    /// Gives an empty space a copy of the calling process's program and stack.
    pub fn copy_to(&self, child: &Self) -> Option<()> {
        let pages = (IMAGE..MAILBOXES).step_by(PAGE_SIZE).zip(self.wired);
        for (address, bits) in pages.map(|(address, place)| (address, place.load(SeqCst))) {
            if has(bits, OWNED) {
                let page = ptr::with_exposed_provenance((bits & ADDRESS) as usize);
                // SAFETY: the page is this entry's alone. A process has one thread, which is here, so
                // nothing writes or frees the page.
                let bytes = unsafe { slice::from_raw_parts(page, PAGE_SIZE) };
                child.add_owned(address, Flags::from_bits_truncate(bits), bytes)?;
            }
        }
        Some(())
    }

    /// A mailbox fills its page, and any bits in it are valid.
    pub fn add_mailbox(&self, address: usize, mailbox: &'static Mailbox) -> Option<()> {
        self.map(address, ptr::from_ref(mailbox).expose_provenance(), Rights::ReadWrite.flags())
    }

    pub fn add_device(&self, disk: &'static Disk, requests: &'static Table) -> Option<()> {
        let flags = Rights::ReadWrite.flags();
        let map = |address: usize, pages: Range<usize>, flags| {
            let mut pages = (address..).step_by(PAGE_SIZE).zip(pages.step_by(PAGE_SIZE));
            pages.try_for_each(|(address, page)| self.map(address, page, flags))
        };
        let table = ptr::from_ref(requests).expose_provenance();
        map(REQUESTS, table..table + size_of::<Table>(), Rights::Read.flags())?;
        map(DMA, disk.dma..disk.dma + DMA_PAGES * PAGE_SIZE, flags)?;
        map(REGISTERS, disk.registers.clone(), flags | UNCACHED)
    }

    /// Unmaps wired pages, and returns when no CPU can use them.
    pub fn remove(&self, addresses: Range<usize>) {
        let places =
            &self.wired[(addresses.start - IMAGE) / PAGE_SIZE..][..addresses.len() / PAGE_SIZE];
        // A CPU sets the accessed bit before it caches an entry.
        let revoke = |place: &AtomicU64| place.fetch_and(!Flags::PRESENT.bits(), SeqCst);
        if has(places.iter().map(revoke).fold(0, |all, bits| all | bits), Flags::ACCESSED) {
            tlb::flush_space(self.root);
        }
        for bits in places.iter().map(|place| place.swap(0, SeqCst)) {
            if has(bits, OWNED) {
                // SAFETY: `add_page` allocated it for this entry alone, and no TLB holds that now.
                unsafe { frames::free((bits & ADDRESS) as usize) };
            }
        }
    }
}

//! Physical memory: the host's plan, a heap that only grows, and then the cache.

use core::mem::MaybeUninit;
use core::ops::Range;
use core::ptr::{self, NonNull};
use core::slice;

use spin::mutex::SpinMutex;
use x86_64::PhysAddr;
use x86_64::structures::paging::{PageTableFlags as Flags, PhysFrame};

use crate::protocol::{Header, PAGE_SIZE, PLAN_ADDRESS};

const HUGE_PAGE: usize = 2 << 20;
/// Programs are linked into the kernel, so ring 3 may read and run its code, though not its data.
const CODE: Range<usize> = HUGE_PAGE..2 * HUGE_PAGE;
const DEVICES: Range<usize> = 3 << 30..4 << 30;
/// The firmware keeps its tables at the top of memory.
const FIRMWARE_BYTES: usize = 1 << 20;

static HEAP: SpinMutex<Range<usize>> = SpinMutex::new(0..0);

unsafe extern "C" {
    static boot_level_4: [u64; 512];
    static mut boot_directories: [u64; 2048];
}

pub fn header() -> Header {
    // SAFETY: the host loaded the plan there, and nothing writes it.
    Header::from_words(unsafe {
        ptr::with_exposed_provenance::<[u64; Header::WORDS]>(PLAN_ADDRESS).read()
    })
}

pub fn trace() -> &'static [u64] {
    let start = ptr::with_exposed_provenance::<u64>(PLAN_ADDRESS).wrapping_add(Header::WORDS);
    // SAFETY: the trace follows the header, and nothing writes it.
    unsafe { slice::from_raw_parts(start, header().trace_len as usize) }
}

pub fn script() -> &'static str {
    // SAFETY: the script follows the trace, and nothing writes it.
    let bytes = unsafe {
        slice::from_raw_parts(trace().as_ptr_range().end.cast(), header().script_len as usize)
    };
    str::from_utf8(bytes).expect("the script is text")
}

/// Called once, before the other CPUs start.
pub fn init() {
    let header = header();
    *HEAP.lock() = header.plan_end()..header.cache_start();
    change_flags(CODE, Flags::USER_ACCESSIBLE, Flags::WRITABLE);
    change_flags(
        PLAN_ADDRESS..header.plan_end(),
        Flags::USER_ACCESSIBLE | Flags::NO_EXECUTE,
        Flags::WRITABLE,
    );
    change_flags(DEVICES, Flags::NO_CACHE | Flags::WRITE_THROUGH, Flags::empty());
    x86_64::instructions::tlb::flush_all();
}

fn change_flags(addresses: Range<usize>, set: Flags, cleared: Flags) {
    for address in addresses.step_by(HUGE_PAGE) {
        // SAFETY: only this CPU is running, and the kernel writes none of the pages that lose `WRITABLE`.
        unsafe {
            let entry = &raw mut boot_directories[address / HUGE_PAGE];
            entry.write_volatile(entry.read_volatile() & !cleared.bits() | set.bits());
        }
    }
}

/// Zeroed pages, which are never given back.
pub fn allocate(pages: usize) -> Option<NonNull<u8>> {
    let len = pages * PAGE_SIZE;
    let start = {
        let mut heap = HEAP.lock();
        let start = (heap.len() >= len).then_some(heap.start)?;
        heap.start += len;
        NonNull::new(ptr::with_exposed_provenance_mut::<u8>(start))?
    };
    // SAFETY: the range was just taken out of the heap.
    unsafe { start.write_bytes(0, len) };
    Some(start)
}

pub fn allocate_table() -> Option<PhysFrame> {
    allocate(1).map(|table| PhysFrame::containing_address(PhysAddr::new(table.addr().get() as u64)))
}

/// A level-4 table that maps the kernel, and nothing else yet.
pub fn new_address_space() -> PhysFrame {
    let root = allocate_table().expect("the heap has room for each process");
    let entry = ptr::with_exposed_provenance_mut::<u64>(root.start_address().as_u64() as usize);
    // SAFETY: the table is new, and the boot table's first entry no longer changes.
    unsafe { entry.write(boot_level_4[0]) };
    root
}

/// # Safety
///
/// No cache that was built in it earlier is still in use.
pub unsafe fn for_cache() -> &'static mut [MaybeUninit<u8>] {
    let (start, end) = (header().cache_start(), header().memory_bytes as usize - FIRMWARE_BYTES);
    // SAFETY: it is RAM past the heap, and the caller vouches that nobody else refers to it.
    unsafe {
        slice::from_raw_parts_mut(
            ptr::with_exposed_provenance_mut(start),
            end.saturating_sub(start),
        )
    }
}

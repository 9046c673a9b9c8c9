//! TLB shootdown.
//!
//! The kernel never touches a user address, so a stale entry can do harm only in ring 3. A CPU in
//! the kernel is just told to flush on its way out. Only one in ring 3 is interrupted and waited
//! for, and it needs no lock to answer, so two shootdowns cannot deadlock.
//!
//! The fields below are `SeqCst`, and pair up as in Dekker's algorithm. A CPU stores `space` and
//! `is_in_user` and then reads `must_flush` and the page tables. A shootdown follows its stores to
//! the page tables and to `must_flush` by reading the first two. So one of them sees the other.

use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicBool, AtomicU64};

use pageclock::pager::Shootdown;
use pageclock_kernel_abi::protocol::MAX_CPUS;
use x86_64::PhysAddr;
use x86_64::registers::control::{Cr3, Cr3Flags};
use x86_64::structures::paging::PhysFrame;

use super::{apic, cpu, plan};

#[repr(align(64))]
struct Tlb {
    /// The address space whose entries it may hold.
    space: AtomicU64,
    is_in_user: AtomicBool,
    must_flush: AtomicBool,
}

static TLBS: [Tlb; MAX_CPUS] = [const {
    Tlb {
        space: AtomicU64::new(0),
        is_in_user: AtomicBool::new(false),
        must_flush: AtomicBool::new(false),
    }
}; MAX_CPUS];

/// The last step before ring 3.
pub(super) fn leave_kernel(space: PhysFrame) {
    let (tlb, root) = (&TLBS[cpu::number()], space.start_address().as_u64());
    let is_other_space = tlb.space.swap(root, SeqCst) != root;
    tlb.is_in_user.store(true, SeqCst);
    if tlb.must_flush.swap(false, SeqCst) || is_other_space {
        // SAFETY: every address space maps the kernel, and none is ever freed.
        unsafe { Cr3::write(space, Cr3Flags::empty()) };
    }
}

/// The first step after ring 3.
pub(super) fn enter_kernel() {
    TLBS[cpu::number()].is_in_user.store(false, SeqCst);
}

/// Flushes every CPU that may hold entries of this space, and returns when none can use them.
pub(super) fn flush_space(space: PhysFrame) {
    TLBS[cpu::number()].must_flush.store(true, SeqCst);
    flush_others(|other| other == space, true);
}

/// Has the other CPUs drop the entries that the pager has changed.
// A test finds it by its symbol and overwrites it, to show that pages are corrupted without it.
#[inline(never)]
pub fn shoot_down(stale: &Shootdown<PhysFrame>) {
    let is_stale = |space| stale.entries().is_none_or(|all| all.iter().any(|at| at.space == space));
    flush_others(is_stale, stale.revokes_access());
}

/// Flushes the other CPUs whose spaces are stale, with at most one interrupt for each. Unless it
/// `is_urgent`, each does so when it next leaves the kernel.
fn flush_others(is_stale: impl Fn(PhysFrame) -> bool, is_urgent: bool) {
    let (this, tlbs) = (cpu::number(), &TLBS[..plan::header().cpus as usize]);
    let mut awaited = heapless::Vec::<&Tlb, MAX_CPUS>::new();
    for (cpu, tlb) in tlbs.iter().enumerate().filter(|&(cpu, _)| cpu != this) {
        if is_stale(PhysFrame::containing_address(PhysAddr::new(tlb.space.load(SeqCst)))) {
            tlb.must_flush.store(true, SeqCst);
            if is_urgent && tlb.is_in_user.load(SeqCst) {
                apic::kick(cpu);
                let _ = awaited.push(tlb);
            }
        }
    }
    while awaited.iter().any(|tlb| tlb.is_in_user.load(SeqCst) && tlb.must_flush.load(SeqCst)) {
        core::hint::spin_loop();
    }
}

//! Faults, and the calls that use the cache or look at it. The counts have no partner.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::pager::{Fault, Rights};
use pageclock::policy::{AnyPolicy, Replacer};
use pageclock::{Error, Hints};
use pageclock_kernel_abi::calls::{
    Call, Counters, FRAME_DIRTY, FRAME_REFERENCED, FRAME_RESIDENT, FRAME_UNDER_HAND,
    FRAMES_PER_CALL, Settings,
};
use pageclock_kernel_abi::layout::DISKS;
use pageclock_kernel_abi::mailbox::{Mailbox, Text};
use pageclock_kernel_abi::protocol::{MAX_POLICY_BYTES, PAGE_SIZE};
use pageclock_kernel_abi::text;

use super::out_of_memory;
use super::refusal::{Outcome, Refusal};
use crate::machine::cpu;
use crate::machine::user::Access;
use crate::memory::cache::{self, with_pager};
use crate::memory::disks::DATA;
use crate::memory::meter;
use crate::message::requests::{self, Requests};
use crate::task::{SERVER_DEATHS, Task};
use crate::thread::{self, timer};

static MAJOR_FAULTS: AtomicU64 = AtomicU64::new(0);
static MINOR_FAULTS: AtomicU64 = AtomicU64::new(0);
static NEXT_REQUEST: AtomicU64 = AtomicU64::new(0);

pub fn take_requests(count: u64) -> u64 {
    NEXT_REQUEST.fetch_add(count, Relaxed)
}

pub fn fault(task: &Task, address: usize, access: Access) -> Result<(), Text> {
    let access = match access {
        Access::Read => Rights::READ,
        Access::Write => Rights::WRITE,
        Access::Execute => Rights::EXECUTE,
    };
    // A kill follows only a try that began after all earlier victims had freed their pages.
    let mut may_kill = false;
    while !task.is_dying() {
        if let Some(fault) = task.memory.fault(address, access)? {
            if fault == Fault::Major { &MAJOR_FAULTS } else { &MINOR_FAULTS }.fetch_add(1, Relaxed);
            break;
        } else if may_kill {
            out_of_memory::kill_largest(task);
        }
        thread::yield_cpu();
        may_kill = !out_of_memory::is_relief_coming();
    }
    Ok(())
}

/// `Read` and `Write`. They go through the cache, which is what makes them coherent with mappings.
/// They go by a buffer, because the two ends may be the same page.
#[inline(never)]
pub fn copy(task: &Task, call: Call, [start, len, offset]: [u64; 3]) -> Outcome {
    if len != 0 && task.memory.regions.lock().range(start, len).is_none() {
        let cause = text!("it passed {len} bytes at {start:#x}, which are not mapped");
        return Err(Refusal::Fatal(cause));
    }
    let refuse = |error| match error {
        // As a fault on that page would.
        Error::Read(..) => Refusal::Fatal(text!("{error}")),
        _ => Refusal::Failed(text!("{error}")),
    };
    let (mut buffer, mut done) = ([0; PAGE_SIZE], 0);
    while done < len {
        let (address, offset) = ((start + done) as usize, offset.saturating_add(done));
        let mut count = (PAGE_SIZE - address % PAGE_SIZE).min((len - done) as usize);
        let bytes = &mut buffer[..count];
        if call == Call::Read {
            let read = with_pager(|pager| Ok(pager.read_at(DATA, offset, bytes, Hints::empty())))?;
            count = read.map_err(refuse)?;
            if count == 0 {
                break;
            }
            task.memory.store(address, &bytes[..count]).map_err(Refusal::Fatal)?;
        } else {
            task.memory.load(address, bytes).map_err(Refusal::Fatal)?;
            with_pager(|pager| Ok(pager.write_at(DATA, offset, bytes, Hints::empty())))?
                .map_err(refuse)?;
        }
        done += count as u64;
    }
    Ok(done)
}

pub fn sync() -> Outcome {
    with_pager(|pager| pager.sync(DATA).map_err(|error| text!("{error}")))?;
    Ok(0)
}

#[inline(never)]
pub fn configure(mailbox: &Mailbox) -> Outcome {
    let settings = Settings::from_words(mailbox.words());
    let policy =
        AnyPolicy::parse(&mailbox.text::<MAX_POLICY_BYTES>()).map_err(|error| text!("{error}"))?;
    NEXT_REQUEST.store(0, Relaxed);
    meter::IS_ON.store(settings.is_metered != 0, Relaxed);
    meter::HIDES_ACCESSED_BITS.store(settings.hides_accessed_bits != 0, Relaxed);
    Ok(cache::configure(policy, settings)?)
}

pub fn count(mailbox: &Mailbox) -> Outcome {
    let stats = with_pager(|pager| Ok(pager.stats())).unwrap_or_default();
    let most_in_hand = |disk| Requests::of(disk).most_in_hand() as u64;
    let counters = Counters {
        ticks: timer::ticks(),
        cycles: cpu::cycles(),
        idle_cycles: thread::idle_cycles(),
        major_faults: MAJOR_FAULTS.load(Relaxed),
        minor_faults: MINOR_FAULTS.load(Relaxed),
        pages_read: requests::PAGES_READ.load(Relaxed),
        pages_written: requests::PAGES_WRITTEN.load(Relaxed),
        server_deaths: SERVER_DEATHS.load(Relaxed),
        most_in_flight: (0..DISKS).map(most_in_hand).fold(0, u64::max),
        largest_killed: out_of_memory::LARGEST_KILLED.load(Relaxed),
        choices: meter::CHOICES.load(Relaxed),
        choosing: meter::CHOOSING.load(Relaxed),
        longest_choice: meter::LONGEST_CHOICE.load(Relaxed),
        placing: meter::PLACING.load(Relaxed),
        longest_eviction: meter::LONGEST_EVICTION.load(Relaxed),
        replacing: meter::REPLACING.load(Relaxed),
        awaiting_lock: meter::AWAITING_LOCK.load(Relaxed),
        examined_max: stats.examined_max,
        overcommits: stats.overcommits,
        pages_copied: stats.pages_copied,
        pages_swapped_out: stats.pages_swapped_out,
    };
    mailbox.set_words(counters.to_words());
    Ok(0)
}

pub fn describe(mailbox: &Mailbox) -> Outcome {
    Ok(with_pager(|pager| {
        mailbox.set_text(format_args!("{}\n", pager.stats()));
        pager.with_replacer(|replacer| {
            replacer
                .gauges(&mut |name, value| mailbox.add_text(format_args!("{name}: {value:.3}\n")));
        });
        Ok(0)
    })?)
}

pub fn describe_frames(mailbox: &Mailbox, first: usize) -> Outcome {
    Ok(with_pager(|pager| {
        let hand = pager.with_replacer(|replacer| replacer.hand());
        mailbox.set_text("");
        for (number, frame) in pager.frames().enumerate().skip(first).take(FRAMES_PER_CALL) {
            let bits = u32::from(frame.page.is_some()) * FRAME_RESIDENT
                + u32::from(frame.references != 0) * FRAME_REFERENCED
                + u32::from(frame.is_dirty) * FRAME_DIRTY
                + u32::from(hand == Some(number)) * FRAME_UNDER_HAND;
            mailbox.add_text(format_args!("{bits:x}"));
        }
        Ok(0)
    })?)
}

//! Faults, and the calls that use the cache or look at it. The counts have no partner.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::policy::{AnyPolicy, Replacer};
use pageclock::{Error, Hints, ObjectId};
use pageclock_kernel_abi::calls::{
    Counters, FRAME_DIRTY, FRAME_REFERENCED, FRAME_RESIDENT, FRAME_UNDER_HAND, FRAMES_PER_CALL,
    Settings,
};
use pageclock_kernel_abi::layout::{DATA_SERVER, SWAP_SERVER};
use pageclock_kernel_abi::mailbox::{Mailbox, Text};
use pageclock_kernel_abi::protocol::{MAX_POLICY_BYTES, PAGE_SIZE};
use pageclock_kernel_abi::text;

use super::refusal::{Outcome, Refusal};
use crate::machine::cpu;
use crate::memory::disks::{self, DATA};
use crate::memory::meter;
use crate::memory::paging::{self, with_pager};
use crate::message::port::Port;
use crate::task::{SERVER_DEATHS, Task};
use crate::thread::{self, timer};

static MAJOR_FAULTS: AtomicU64 = AtomicU64::new(0);
static MINOR_FAULTS: AtomicU64 = AtomicU64::new(0);

/// An object, and an offset in it.
type Place = (ObjectId, u64);

pub fn fault(task: &Task, address: usize, writes: bool) -> Result<(), Text> {
    let is_major = task.memory.fault(address, writes)?;
    if is_major { &MAJOR_FAULTS } else { &MINOR_FAULTS }.fetch_add(1, Relaxed);
    Ok(())
}

pub fn buffer(task: &Task, address: u64, len: u64) -> Outcome<Place> {
    task.memory.resolve(address as usize, len).ok_or_else(|| {
        Refusal::Fatal(text!("it passed {len} bytes at {address:#x}, which are not mapped"))
    })
}

/// Copies between objects through the cache, which is what makes reads and mappings coherent. Going
/// by a buffer, it holds one guard at a time, so the two ends may be the same page.
#[inline(never)]
pub fn copy((source, from): Place, (target, to): Place, len: u64) -> Outcome {
    let (mut buffer, mut done) = ([0; PAGE_SIZE], 0);
    while done < len {
        let buffer = &mut buffer[..(len - done).min(PAGE_SIZE as u64) as usize];
        let copied = with_pager(|pager| {
            let read = pager.read_at(source, from.saturating_add(done), buffer, Hints::empty());
            Ok(read.and_then(|count| {
                let offset = to.saturating_add(done);
                pager.write_at(target, offset, &buffer[..count], Hints::empty()).map(|()| count)
            }))
        });
        match copied? {
            Ok(0) => break,
            Ok(count) => done += count as u64,
            // As a fault on that page would.
            Err(error @ Error::Read(..)) => return Err(Refusal::Fatal(text!("{error}"))),
            Err(error) => return Err(Refusal::Failed(text!("{error}"))),
        }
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
    meter::IS_ON.store(settings.is_metered != 0, Relaxed);
    meter::HIDES_ACCESSED_BITS.store(settings.hides_accessed_bits != 0, Relaxed);
    Ok(paging::configure(policy, settings)?)
}

pub fn count(mailbox: &Mailbox) -> Outcome {
    let stats = with_pager(|pager| Ok(pager.stats())).unwrap_or_default();
    let most_in_hand = |server| Port::of(server).most_in_hand() as u64;
    let counters = Counters {
        ticks: timer::ticks(),
        cycles: cpu::cycles(),
        idle_cycles: thread::idle_cycles(),
        major_faults: MAJOR_FAULTS.load(Relaxed),
        minor_faults: MINOR_FAULTS.load(Relaxed),
        pages_read: disks::PAGES_READ.load(Relaxed),
        pages_written: disks::PAGES_WRITTEN.load(Relaxed),
        server_deaths: SERVER_DEATHS.load(Relaxed),
        most_in_flight: most_in_hand(DATA_SERVER).max(most_in_hand(SWAP_SERVER)),
        choices: meter::CHOICES.load(Relaxed),
        choosing: meter::CHOOSING.load(Relaxed),
        longest_choice: meter::LONGEST_CHOICE.load(Relaxed),
        replacing: meter::REPLACING.load(Relaxed),
        examined: stats.examined,
        examined_max: stats.examined_max,
        overcommits: stats.overcommits,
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

//! The calls with which a process lays out its memory.

use pageclock::PageId;
use pageclock::pager::{Region, Rights};
use pageclock_kernel_abi::calls::{Call, MAY_EXECUTE, MAY_READ, MAY_WRITE};
use pageclock_kernel_abi::protocol::PAGE_SIZE;
use pageclock_kernel_abi::text;

use super::refusal::{Outcome, below};
use crate::memory::address_space::Memory;
use crate::memory::disks::DATA;

pub fn map(memory: &Memory, call: Call, pages: u64) -> Outcome {
    let (first, rights) = (PageId::new(DATA, 0), Rights::READ | Rights::WRITE);
    let address = memory.map(pages, |addresses| match call {
        Call::MapDisk => Region::shared(addresses, first, rights),
        Call::MapPrivate => Region::private(addresses, first, rights),
        _ => Region::anonymous(addresses, rights),
    });
    Ok(address? as u64)
}

/// The calls on a run of mapped pages.
pub fn change(memory: &Memory, call: Call, [address, pages, argument]: [u64; 3]) -> Outcome {
    let range = memory.regions.lock().range(address, pages.saturating_mul(PAGE_SIZE as u64));
    let range = range.filter(|range| range.start.is_multiple_of(PAGE_SIZE));
    let range = range.ok_or_else(|| text!("there are not {pages} mapped pages at {address:#x}"))?;
    match call {
        Call::Protect => memory.protect(range, rights(argument)?)?,
        Call::FaultAround => {
            let window = below(1 << u8::BITS, argument, "window of")? as u8;
            memory.regions.lock().change(range, |region| region.fault_around(window))?;
        }
        Call::Lock => memory.lock(range)?,
        _ => memory.unlock(range),
    }
    Ok(0)
}

fn rights(bits: u64) -> Outcome<Rights> {
    below(2 * MAY_EXECUTE as usize, bits, "set of rights")?;
    let all =
        [(MAY_READ, Rights::READ), (MAY_WRITE, Rights::WRITE), (MAY_EXECUTE, Rights::EXECUTE)];
    Ok(all.into_iter().filter(|(bit, _)| bits & bit != 0).map(|(_, right)| right).collect())
}

//! System calls. `user/calls.rs` has their numbers and arguments.

use pageclock::{Hints, ObjectId};

use crate::disks::{self, DATA};
use crate::process::Process;
use crate::protocol::{PAGE_SIZE, SYNCED};
use crate::user::calls::{EXIT, FAIL, FAILED, MAP_ANONYMOUS, MAP_DISK, READ, SYNC, UNMAP, WRITE};
use crate::workload;

pub fn dispatch(process: &Process, call: u64, [first, second, third]: [u64; 3]) -> u64 {
    let map = |object| process.map(object, first).map(|address| address as u64);
    let buffer = || {
        process.resolve(first as usize, second).unwrap_or_else(|| {
            process
                .kill(format_args!("it passed {second} bytes at {first:#x}, which are not mapped"))
        })
    };
    let result = match call {
        EXIT => process.exit(first),
        FAIL => process.kill(format_args!("it found a wrong byte in page {first}")),
        MAP_DISK => map(DATA),
        MAP_ANONYMOUS => map(disks::anonymous_object(process.number)),
        UNMAP => process.unmap(first as usize).map(|()| 0),
        SYNC => sync(process),
        READ => copy(process, (DATA, third), buffer(), second),
        WRITE => copy(process, buffer(), (DATA, third), second),
        _ => process.kill(format_args!("there is no system call {call}")),
    };
    result.unwrap_or(FAILED)
}

fn sync(process: &Process) -> Option<u64> {
    workload::pager().sync(DATA).inspect_err(|error| error!("{error}")).ok()?;
    println!("{SYNCED}{} {}", process.number, process.requests());
    Some(0)
}

/// Copies between objects through the cache, which is what makes reads and mappings coherent. Going
/// by a buffer, it holds one guard at a time, so the two ends may be the same page.
fn copy(
    process: &Process,
    (source, from): (ObjectId, u64),
    (target, to): (ObjectId, u64),
    len: u64,
) -> Option<u64> {
    let (pager, mut buffer) = (workload::pager(), [0; PAGE_SIZE]);
    let mut done = 0;
    while done < len {
        let buffer = &mut buffer[..(len - done).min(PAGE_SIZE as u64) as usize];
        let copied = pager
            .read_at(source, from.checked_add(done)?, buffer, Hints::empty())
            .and_then(|count| {
                pager
                    .write_at(target, to.saturating_add(done), &buffer[..count], Hints::empty())
                    .map(|()| count)
            });
        match copied {
            Ok(0) => break,
            Ok(count) => done += count as u64,
            Err(error @ pageclock::Error::Read(..)) => process.kill(format_args!("{error}")),
            Err(_) => return None,
        }
    }
    Some(done)
}

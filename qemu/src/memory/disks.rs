//! Transfers, as messages to the disk servers. There is the data disk, and the pager's swap.

use core::fmt;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::pager::SWAP;
use pageclock::{ObjectId, PageId};
use pageclock_kernel_abi::calls::{Label, Message};
use pageclock_kernel_abi::layout::{DATA_SERVER, LOAN_PAGES, SWAP_SERVER};

use super::meter;
use crate::message::loan::Loan;
use crate::message::port::{MAX_DEATHS, Port, Undeliverable};
use crate::thread;

pub const DATA: ObjectId = ObjectId(0);

// Statistics, with no partner.
pub static PAGES_READ: AtomicU64 = AtomicU64::new(0);
pub static PAGES_WRITTEN: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskError {
    Device,
    ServerKeepsDying,
}

impl fmt::Display for DiskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Device => write!(f, "I/O error"),
            Self::ServerKeepsDying => {
                write!(f, "I/O error: the disk server died {MAX_DEATHS} times on this request")
            }
        }
    }
}

/// What the data disk's server says of it.
#[derive(Clone, Copy)]
pub struct Description {
    pub bytes: u64,
    pub is_read_only: bool,
    pub max_transfer: usize,
}

fn ask(server: usize, message: Message, loan: Loan<'_>) -> Result<[u64; 3], DiskError> {
    match Port::of(server).send(message, None, loan) {
        Ok(Message { label: Label::Done, words, .. }) => Ok(words),
        Ok(_) => Err(DiskError::Device),
        Err(Undeliverable) => Err(DiskError::ServerKeepsDying),
    }
}

fn transfer(label: Label, first: PageId, pages: usize, loan: Loan<'_>) -> Result<(), DiskError> {
    let server = if first.object == SWAP { SWAP_SERVER } else { DATA_SERVER };
    // The meter would count polling as work.
    let may_poll = thread::is_alone() && !meter::IS_ON.load(Relaxed);
    ask(server, Message::new(label, [first.index, pages as u64, may_poll.into()]), loan)?;
    if label == Label::Read { &PAGES_READ } else { &PAGES_WRITTEN }
        .fetch_add(pages as u64, Relaxed);
    Ok(())
}

fn onwards(first: PageId) -> impl Iterator<Item = PageId> {
    (first.index..).map(move |index| PageId::new(first.object, index))
}

pub fn describe() -> Result<Description, DiskError> {
    let [bytes, is_read_only, max_transfer] =
        ask(DATA_SERVER, Message::new(Label::Describe, [0; 3]), Loan::none())?;
    Ok(Description { bytes, is_read_only: is_read_only != 0, max_transfer: max_transfer as usize })
}

pub fn read(first: PageId, pages: &mut [&mut [u8]]) -> Result<(), DiskError> {
    for (run, first) in pages.chunks_mut(LOAN_PAGES).zip(onwards(first).step_by(LOAN_PAGES)) {
        transfer(Label::Read, first, run.len(), Loan::writable(run))?;
    }
    Ok(())
}

pub fn write(first: PageId, pages: &[&[u8]]) -> Result<(), DiskError> {
    for (run, first) in pages.chunks(LOAN_PAGES).zip(onwards(first).step_by(LOAN_PAGES)) {
        transfer(Label::Write, first, run.len(), Loan::readable(run))?;
    }
    Ok(())
}

/// Swap need not survive a loss of power.
pub fn flush() -> Result<(), DiskError> {
    ask(DATA_SERVER, Message::new(Label::Flush, [0; 3]), Loan::none()).map(drop)
}

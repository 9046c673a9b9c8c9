//! The system calls from ring 3's side. `calls.rs` says what each does.

use core::arch::asm;
use core::fmt::Display;
use core::panic::PanicInfo;
use core::sync::atomic::AtomicU64;
use core::{ptr, slice};

use crate::calls::{Call, Counters, FAILED, FOREVER, Label, Message, VECTOR};
use crate::layout::{MAILBOXES, PLAN, STACK_SPAN, STACKS};
use crate::mailbox::{Mailbox, Text};
use crate::protocol::{Header, PAGE_SIZE};

pub const PAGE_WORDS: usize = PAGE_SIZE / size_of::<u64>();

/// Other processes and the kernel change mapped memory too, so it is all atomic.
pub type Page = [AtomicU64; PAGE_WORDS];

/// # Safety
///
/// Nothing still refers to a region that this unmaps.
pub unsafe fn raw_call(number: u64, [first, second, third]: [u64; 3]) -> Option<u64> {
    let result;
    // SAFETY: the kernel checks every argument. It changes only `rax` and memory that is atomic, and
    // the caller vouches for what it takes away.
    unsafe {
        asm!(
            "int {}", const VECTOR,
            inout("rax") number => result, in("rdi") first, in("rsi") second, in("rdx") third,
        );
    }
    (result != FAILED).then_some(result)
}

/// Makes any call but `Unmap`. After `None`, [`reason`] says why.
pub fn call<const N: usize>(call: Call, arguments: [u64; N]) -> Option<u64> {
    assert!(call != Call::Unmap);
    let arguments = core::array::from_fn(|index| arguments.get(index).copied().unwrap_or(0));
    // SAFETY: it unmaps no region.
    unsafe { raw_call(call as u64, arguments) }
}

pub fn reason() -> Text {
    mailbox().text()
}

/// The calling thread's number. Where its stack lies gives it away.
pub fn thread() -> usize {
    let local = 0_u8;
    ((&raw const local).addr() - STACKS) / STACK_SPAN
}

pub fn mailbox() -> &'static Mailbox {
    // SAFETY: the kernel mapped it there before the thread started, and any bits are valid.
    unsafe { &*ptr::with_exposed_provenance(MAILBOXES + thread() * PAGE_SIZE) }
}

fn plan<T>(offset: usize) -> *const T {
    ptr::with_exposed_provenance(PLAN + offset)
}

pub fn header() -> Header {
    // SAFETY: the plan is mapped in every task, and nothing writes it.
    Header::from_words(unsafe { plan::<[u64; Header::WORDS]>(0).read() })
}

pub fn trace() -> &'static [u64] {
    // SAFETY: as in `header`, which gives its length.
    unsafe { slice::from_raw_parts(plan(size_of::<Header>()), header().trace_len as usize) }
}

pub fn script() -> &'static [u8] {
    // SAFETY: as in `header`, which gives its place.
    unsafe { slice::from_raw_parts(plan(header().script_offset()), header().script_len as usize) }
}

pub fn exit(status: u64) -> ! {
    loop {
        call(Call::Exit, [status]);
    }
}

pub fn abort(cause: impl Display) -> ! {
    mailbox().set_text(cause);
    loop {
        call(Call::Abort, []);
    }
}

pub fn panic(info: &PanicInfo<'_>) -> ! {
    abort(format_args!("it {info}"))
}

pub fn cycles() -> u64 {
    // SAFETY: every x86_64 CPU has the instruction, and the kernel lets ring 3 use it.
    unsafe { core::arch::x86_64::_rdtsc() }
}

/// Reads an address, in order to fault if it is not the task's.
pub fn touch(address: usize) {
    // SAFETY: the load is outside Rust's memory model, and its result is dropped.
    unsafe { asm!("mov {0}, [{0}]", inout(reg) address => _, options(nostack, readonly)) };
}

/// Maps with `MapDisk`, `MapPrivate` or `MapAnonymous` while `work` runs.
pub fn with_mapping<T>(kind: Call, pages: u64, work: impl FnOnce(&[Page]) -> T) -> T {
    assert!(matches!(kind, Call::MapDisk | Call::MapPrivate | Call::MapAnonymous));
    let address = call(kind, [pages]).unwrap_or_else(|| abort(reason()));
    let start = ptr::with_exposed_provenance(address as usize);
    // SAFETY: the kernel has mapped that many pages, until the call below.
    let result = work(unsafe { slice::from_raw_parts(start, pages as usize) });
    // SAFETY: `work` could not keep the slice.
    unsafe { raw_call(Call::Unmap as u64, [address, 0, 0]) };
    result
}

/// Makes a call on a run of mapped pages, which must succeed.
pub fn change(kind: Call, pages: &[Page], argument: u64) {
    let arguments = [pages.as_ptr().addr() as u64, pages.len() as u64, argument];
    call(kind, arguments).unwrap_or_else(|| abort(reason()));
}

/// Says whether this is the parent.
pub fn fork() -> bool {
    call(Call::Fork, []).unwrap_or_else(|| abort(reason())) != 0
}

/// Waits for a child, and gives its status or why it was killed. Its requests become the caller's.
#[allow(clippy::result_large_err, reason = "there is no allocator")]
pub fn join() -> Result<u64, Text> {
    join_within(FOREVER).expect("it waits for ever")
}

/// The same, but `None` after that many ticks.
pub fn join_within(ticks: u64) -> Option<Result<u64, Text>> {
    let has_ended = call(Call::Join, [ticks]).unwrap_or_else(|| abort(reason())) != 0;
    let Message { label, words: [_, status, requests], .. } =
        mailbox().message().filter(|_| has_ended)?;
    mailbox().set_clock(mailbox().clock() + requests);
    Some(if label == Label::Exited { Ok(status) } else { Err(reason()) })
}

pub fn send(message: Message, text: impl Display) {
    mailbox().set_message(message);
    mailbox().set_text(text);
    call(Call::Send, []);
}

pub fn receive(ticks: u64) -> Option<Message> {
    call(Call::Receive, [ticks]).filter(|&has_come| has_come != 0).and_then(|_| mailbox().message())
}

pub fn reply(message: Message) {
    mailbox().set_message(message);
    call(Call::Reply, []);
}

pub fn counters() -> Counters {
    call(Call::Count, []);
    Counters::from_words(mailbox().words())
}

pub fn print(text: impl Display) {
    mailbox().set_text(text);
    call(Call::Print, []);
}

pub fn power_off(has_failed: bool) -> ! {
    loop {
        call(Call::PowerOff, [has_failed.into()]);
    }
}

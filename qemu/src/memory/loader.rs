//! Wired memory: a program's segments, and its threads' stacks and mailboxes.

use elf::ElfBytes;
use elf::abi::{EM_X86_64, ET_EXEC, PF_W, PF_X, PT_LOAD};
use elf::endian::LittleEndian;
use pageclock_kernel_abi::layout::{
    IMAGE, MAILBOXES, STACK_SPAN, STACKS, TASKS, THREADS_PER_TASK, WIRED_END,
};
use pageclock_kernel_abi::mailbox::Mailbox;
use pageclock_kernel_abi::protocol::PAGE_SIZE;

use crate::machine::space::{Rights, Space};

static ALL_MAILBOXES: [[Mailbox; THREADS_PER_TASK]; TASKS] =
    [const { [const { Mailbox::empty() }; _] }; _];

pub fn mailbox(task: usize, thread: usize) -> &'static Mailbox {
    &ALL_MAILBOXES[task][thread]
}

/// Copies an ELF file's segments into an empty space, and returns its entry.
pub fn load(space: &Space, file: &[u8]) -> Option<usize> {
    let elf = ElfBytes::<LittleEndian>::minimal_parse(file).ok()?;
    let (header, entry) = (elf.ehdr, elf.ehdr.e_entry as usize);
    if header.e_type != ET_EXEC
        || header.e_machine != EM_X86_64
        || !(IMAGE..STACKS).contains(&entry)
    {
        return None;
    }
    for segment in elf.segments()?.iter().filter(|segment| segment.p_type == PT_LOAD) {
        let rights = match segment.p_flags & (PF_W | PF_X) {
            0 => Rights::Read,
            PF_W => Rights::ReadWrite,
            PF_X => Rights::ReadExecute,
            _ => return None,
        };
        let start = segment.p_vaddr as usize;
        let end = start.checked_add(segment.p_memsz as usize).filter(|&end| end <= STACKS)?;
        let mut contents = elf.segment_data(&segment).ok()?.chunks(PAGE_SIZE);
        for address in (start..end).step_by(PAGE_SIZE) {
            space.add_page(address, rights, contents.next().unwrap_or_default())?;
        }
    }
    Some(entry)
}

pub fn stack_top(thread: usize) -> usize {
    STACKS + (thread + 1) * STACK_SPAN
}

/// Gives a thread an empty mailbox. It fails if it has one.
pub fn add_mailbox(space: &Space, task: usize, thread: usize) -> Option<()> {
    space.add_mailbox(MAILBOXES + thread * PAGE_SIZE, mailbox(task, thread))?;
    mailbox(task, thread).clear();
    Some(())
}

/// Gives a thread its mailbox and its stack.
pub fn add_thread(space: &Space, task: usize, thread: usize) -> Option<()> {
    add_mailbox(space, task, thread)?;
    let mut stack = (stack_top(thread) - STACK_SPAN / 2..stack_top(thread)).step_by(PAGE_SIZE);
    stack.try_for_each(|address| space.add_page(address, Rights::ReadWrite, &[]))
}

pub fn unload(space: &Space) {
    space.remove(IMAGE..WIRED_END);
}

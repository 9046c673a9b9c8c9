//! The system calls and the messages.
//!
//! A call is `int 48`, with its number in `rax`, its arguments in `rdi`, `rsi` and `rdx`, and its
//! result in `rax`. Anything longer goes through the thread's mailbox. A call that cannot be done
//! returns [`FAILED`], and leaves the reason as the mailbox's text. One that the task has no right
//! to make, or whose arguments make no sense, kills it.

use crate::layout::Role;

pub const VECTOR: u8 = 48;
pub const FAILED: u64 = u64::MAX;
/// A number of ticks that never runs out.
pub const FOREVER: u64 = u64::MAX;
pub const TICK_MILLISECONDS: u64 = 4;

/// How the cause of an out-of-memory kill begins.
pub const OUT_OF_MEMORY: &str = "memory and swap are full";

pub const MAY_READ: u64 = 1;
pub const MAY_WRITE: u64 = 2;
pub const MAY_EXECUTE: u64 = 4;

numbered! {
    Call {
        /// `(status)`: ends the task.
        Exit,
        /// `()`: ends the task, with the text as the cause.
        Abort,
        /// `(ticks)`: sleeps for that long.
        Wait,
        /// `()`: sends the message and the text to the task's parent, and waits for the reply.
        Send,

        /// `(pages) -> address`: the start of the disk, shared with every process.
        MapDisk,
        /// `(pages) -> address`: the same, but a write goes to a copy of the page, which swaps.
        MapPrivate,
        /// `(pages) -> address`: private zeros, which swap.
        MapAnonymous,
        /// `(address)`: all that one call mapped there.
        Unmap,
        /// `(address, pages, rights)`: any of [`MAY_READ`], [`MAY_WRITE`] and [`MAY_EXECUTE`].
        /// A new mapping has the first two.
        Protect,
        /// `(address, pages, window)`: each fault there maps the cached pages of a window around it.
        FaultAround,
        /// `(address, pages)`: keeps them in memory.
        Lock,
        /// `(address, pages)`
        Unlock,
        /// `() -> whether this is the parent`: starts a copy of the process, which dies with it.
        Fork,
        /// `(ticks) -> whether one did`: waits for a forked child to end, and takes the message that says how.
        Join,
        /// `(buffer, len, offset) -> len`: from the disk into a mapped buffer.
        Read,
        /// `(buffer, len, offset) -> len`: from a mapped buffer to the disk.
        Write,
        /// `()`: makes the disk's pages durable.
        Sync,
        /// `(count) -> first`: takes the trace's next requests, which no other process then gets.
        TakeRequests,

        /// `(thread)`: starts it at the program's entry, with its number as the argument.
        StartThread,
        /// `(ticks) -> whether one came`: takes a message that was sent to this task. Only its first thread may.
        Receive,
        /// `()`: answers the message that it took.
        Reply,

        /// `()`: puts the server's [`Device`] in the words.
        DescribeDevice,
        /// `(bytes, is_read_only, max_transfer)`: says what the server's disk is.
        Announce,
        /// `() -> news`: answers the mailbox's slots, and replaces them with those of new requests. It
        /// sleeps until there is one, or an interrupt. `requests.rs` has the table and the bits.
        Exchange,

        /// `(task, image)`: starts a child, whose first thread gets a copy of the words.
        Spawn,
        /// `(task)`
        Kill,
        /// `(task, is_suspended)`
        Suspend,
        /// `(task) -> time`: the virtual time that its mailbox shows.
        Clock,
        /// `() -> the disk's pages`: replaces the cache, and drops its dirty pages. The words hold
        /// the [`Settings`], and the text the policy.
        Configure,
        /// `()`: puts the [`Counters`] in the words.
        Count,
        /// `()`: puts the cache's and the policy's statistics in the text.
        DescribeCache,
        /// `(first)`: puts a digit of `FRAME_` bits in the text for each of [`FRAMES_PER_CALL`].
        DescribeFrames,
        /// `()`: writes the text to the console, in one piece.
        Print,
        /// `() -> byte`: fails if none has been typed.
        ReadKey,
        /// `(has_failed)`
        PowerOff,
    }
}

impl Call {
    pub fn is_open_to(self, role: Role) -> bool {
        use Call::*;
        match self {
            Exit | Abort | Wait | Send => true,
            MapDisk | MapPrivate | MapAnonymous | Unmap | Protect | FaultAround | Lock | Unlock
            | Fork | Join | Read | Write | TakeRequests => role == Role::Process,
            Sync => !matches!(role, Role::DiskServer(_)),
            StartThread | Receive | Reply => role == Role::Supervisor,
            DescribeDevice | Announce | Exchange => matches!(role, Role::DiskServer(_)),
            Spawn | Kill | Suspend | Clock | Configure | Count | DescribeCache | DescribeFrames
            | Print | ReadKey | PowerOff => role == Role::Supervisor,
        }
    }
}

numbered! {
    /// What a message says, with its words.
    Label {
        /// A reply.
        Done,

        /// From the kernel to a parent: `[task, status, virtual time]`.
        Exited,
        /// The same, after a fault or an `Abort`. The text is the cause.
        Died,
        /// The same, after a `Kill`.
        Killed,

        /// From a server to its parent.
        Ready,
        /// From a process to its parent: `[requests so far]`.
        Synced,
        /// The same. The text is the cause.
        SyncFailed,
        /// From a benchmark to its parent: `[cycles]`, of the part that it timed.
        Timed,
        /// From a process that shares the trace: it has reached the end of the warm-up.
        Warm,
        /// The same: no request is left for it to take.
        Spent,
    }
}

/// The sender of the kernel's own messages.
pub const KERNEL: u64 = u64::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Message {
    pub label: Label,
    /// The kernel fills it in.
    pub sender: u64,
    pub words: [u64; 3],
}

impl Message {
    pub const fn new(label: Label, words: [u64; 3]) -> Self {
        Self { label, sender: KERNEL, words }
    }
}

record! {
    /// In the words, a copy of the function's PCI configuration space follows it.
    Device {
        /// The physical address of what lies at `layout::REGISTERS`.
        registers,
        registers_len,
        /// The same for `layout::DMA`.
        dma,
    }
}

/// The words that PCI's 256 bytes of configuration take.
pub const CONFIGURATION_WORDS: usize = 32;

record! {
    Settings {
        frames,
        processes,
        /// The most of the swap disk to use.
        swap_pages,
        reads_ahead,
        /// Whether to count the instructions that replacement takes.
        is_metered,
        hides_accessed_bits,
    }
}

record! {
    /// All since the boot, but for the last four, which are the present cache's.
    Counters {
        ticks,
        cycles,
        idle_cycles,
        major_faults,
        minor_faults,
        pages_read,
        pages_written,
        server_deaths,
        /// The most requests that one server has had in hand.
        most_in_flight,
        /// The most private pages of a process that was killed for memory.
        largest_killed,
        choices,
        choosing,
        longest_choice,
        placing,
        longest_eviction,
        replacing,
        awaiting_lock,
        examined_max,
        overcommits,
        pages_copied,
        pages_swapped_out,
    }
}

pub const FRAMES_PER_CALL: usize = 1024;
pub const FRAME_RESIDENT: u32 = 1;
pub const FRAME_REFERENCED: u32 = 2;
pub const FRAME_DIRTY: u32 = 4;
pub const FRAME_UNDER_HAND: u32 = 8;

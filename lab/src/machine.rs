//! The host's cores, memory and clocks.

use std::mem::MaybeUninit;
use std::num::NonZero;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{fs, panic, thread};

use crate::error::{Error, Result};

pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// Maps `items` on up to `threads` threads, and keeps their order.
pub fn parallel_map<T: Sync, R: Send>(
    items: &[T],
    threads: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let take_turns = || {
        // Relaxed: the counter publishes nothing, and the results travel through `join`.
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        turns.map_while(|turn| Some((turn, work(items.get(turn)?)))).collect::<Vec<_>>()
    };
    let mut results = thread::scope(|scope| {
        let others: Vec<_> =
            (1..threads.min(items.len())).map(|_| scope.spawn(take_turns)).collect();
        let mut results = take_turns();
        results.extend(others.into_iter().flat_map(join));
        results
    });
    results.sort_by_key(|&(turn, _)| turn);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Waits for a thread, and passes its panic on.
pub fn join<T>(thread: thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// A clock that runs only while this thread does, where the system has one.
pub fn thread_time() -> Duration {
    #[cfg(unix)]
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().ok();
    #[cfg(not(unix))]
    let time = std::time::UNIX_EPOCH.elapsed().ok();
    time.unwrap_or_default()
}

/// Asks for huge pages under memory that is not yet in use. A simulation's tables are read at
/// random, and otherwise a fifth of its time can go on missing the TLB.
pub fn prefer_huge_pages(memory: &mut [MaybeUninit<u8>]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = memory.as_ptr().align_offset(HUGE_PAGE).min(memory.len());
    let len = (memory.len() - start) / HUGE_PAGE * HUGE_PAGE;
    let _pages = &mut memory[start..start + len];
    #[cfg(target_os = "linux")]
    // SAFETY: the range is ours, and this advice changes neither its bytes nor its rights.
    let _ = unsafe { libc::madvise(_pages.as_mut_ptr().cast(), len, libc::MADV_HUGEPAGE) };
}

/// Refuses a run that would be killed for want of memory, where the system says how much it has.
pub fn check_memory(bytes: u64, advice: &str) -> Result<()> {
    match available_memory() {
        Some(available) if bytes > available => Err(Error::input(format!(
            "this needs {} MiB of memory, past the limit of {} MiB that are available; {advice}",
            bytes >> 20,
            available >> 20
        ))),
        _ => Ok(()),
    }
}

/// The least that the machine, this process's control group and its own limits leave.
pub fn available_memory() -> Option<u64> {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let (status, limits) = (read("/proc/self/status"), read("/proc/self/limits"));
    let figure = |report: &str, label: &str| -> Option<u64> {
        let line = report.lines().find_map(|line| line.strip_prefix(label))?;
        line.split_whitespace().next()?.parse().ok()
    };
    let left = |limit: Option<u64>, used| Some(limit?.saturating_sub(figure(&status, used)? << 10));
    let amounts = [
        figure(&read("/proc/meminfo"), "MemAvailable:").map(|kibibytes| kibibytes << 10),
        left(figure(&read("/sys/fs/cgroup/memory.max"), ""), "VmRSS:"),
        left(figure(&read("/sys/fs/cgroup/memory/memory.limit_in_bytes"), ""), "VmRSS:"),
        left(figure(&limits, "Max address space"), "VmSize:"),
        left(figure(&limits, "Max data size"), "VmData:"),
    ];
    amounts.into_iter().flatten().min()
}

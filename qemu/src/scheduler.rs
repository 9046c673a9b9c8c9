//! Kernel threads, in round robin. A thread leaves its CPU only by calling in here.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU64, AtomicUsize};

use spin::mutex::SpinMutex;

use crate::machine::{self, SWITCHED_REGISTERS, apic, cpu, switch_stack};
use crate::protocol::{MAX_CPUS, MAX_PROCESSES, PAGE_SIZE};
use crate::{memory, meter};

/// A process runs on the thread of its own number. These two follow.
pub const DAEMON: usize = MAX_PROCESSES;
pub const SHELL: usize = MAX_PROCESSES + 1;
const THREADS: usize = MAX_PROCESSES + 2;
const STACK_PAGES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Absent,
    Ready,
    Sleeping(usize),
}

#[derive(Clone, Copy)]
struct Thread {
    state: State,
    /// Some CPU is on its stack, so no other may take it.
    is_on_cpu: bool,
    stack_top: usize,
    entry: fn(),
}

struct Table {
    threads: [Thread; THREADS],
    /// Where the next search starts.
    turn: usize,
    is_idle: [bool; MAX_CPUS],
}

static TABLE: SpinMutex<Table> = SpinMutex::new(Table {
    threads: [Thread { state: State::Absent, is_on_cpu: false, stack_top: 0, entry: || () };
        THREADS],
    turn: 0,
    is_idle: [false; MAX_CPUS],
});

// Each of these is used by one CPU at a time, and `TABLE`'s lock orders the hand-overs.
static THREAD_STACKS: [AtomicUsize; THREADS] = [const { AtomicUsize::new(0) }; THREADS];
static CPU_STACKS: [AtomicUsize; MAX_CPUS] = [const { AtomicUsize::new(0) }; MAX_CPUS];
static CURRENT: [AtomicUsize; MAX_CPUS] = [const { AtomicUsize::new(0) }; MAX_CPUS];

/// `TABLE`'s lock orders it for those who sleep on it.
static TICKS: AtomicU64 = AtomicU64::new(0);

/// A name to sleep on, made from something's address.
pub fn channel<T>(anchor: &'static T) -> usize {
    core::ptr::from_ref(anchor).addr()
}

pub fn current() -> usize {
    CURRENT[cpu::number()].load(Relaxed)
}

/// Starts a thread that is absent.
pub fn spawn(number: usize, entry: fn()) {
    let mut table = TABLE.lock();
    let thread = &mut table.threads[number];
    assert!(thread.state == State::Absent && !thread.is_on_cpu);
    if thread.stack_top == 0 {
        let stack = memory::allocate(STACK_PAGES).expect("the heap has room for each stack");
        thread.stack_top = stack.addr().get() + STACK_PAGES * PAGE_SIZE;
    }
    // The first switch returns into `begin`, with the stack aligned as after a call.
    let return_address =
        core::ptr::with_exposed_provenance_mut::<extern "C" fn() -> !>(thread.stack_top - 16);
    // SAFETY: it is on the thread's stack, which no CPU is using.
    unsafe { return_address.write(begin) };
    THREAD_STACKS[number].store(return_address.addr() - SWITCHED_REGISTERS * 8, Relaxed);
    (thread.state, thread.entry) = (State::Ready, entry);
    table.rouse_a_cpu();
}

extern "C" fn begin() -> ! {
    let entry = TABLE.lock().threads[current()].entry;
    entry();
    exit()
}

pub fn exit() -> ! {
    TABLE.lock().threads[current()].state = State::Absent;
    yield_cpu();
    unreachable!("an absent thread was run")
}

/// Waits until a thread has exited and left its stack.
pub fn join(number: usize) {
    let has_left = |thread: Thread| thread.state == State::Absent && !thread.is_on_cpu;
    while !has_left(TABLE.lock().threads[number]) {
        sleep_one_tick();
    }
}

pub fn yield_cpu() {
    let save = THREAD_STACKS[current()].as_ptr();
    // SAFETY: `run` stored this CPU's stack when it switched here, and waits on it.
    unsafe { switch_stack(save, CPU_STACKS[cpu::number()].load(Relaxed)) };
}

/// Sleeps until `is_over`, which whoever makes true follows with `wake(channel)`.
pub fn sleep(channel: usize, is_over: impl Fn() -> bool) {
    loop {
        let mut table = TABLE.lock();
        if is_over() {
            return;
        }
        table.threads[current()].state = State::Sleeping(channel);
        drop(table);
        yield_cpu();
    }
}

pub fn wake(channel: usize) {
    let mut table = TABLE.lock();
    for number in 0..THREADS {
        if table.threads[number].state == State::Sleeping(channel) {
            table.threads[number].state = State::Ready;
            table.rouse_a_cpu();
        }
    }
}

pub fn ticks() -> u64 {
    TICKS.load(Relaxed)
}

/// Called by one CPU's timer.
pub fn tick() {
    TICKS.fetch_add(1, Relaxed);
    wake(channel(&TICKS));
}

pub fn sleep_one_tick() {
    let start = ticks();
    sleep(channel(&TICKS), || ticks() != start);
}

impl Table {
    /// Finds a CPU for a thread that became ready: this one, if it was idle, or else another.
    fn rouse_a_cpu(&mut self) {
        if !core::mem::take(&mut self.is_idle[cpu::number()])
            && let Some(cpu) = self.is_idle.iter().position(|&is_idle| is_idle)
        {
            self.is_idle[cpu] = false;
            apic::kick(cpu);
        }
    }

    fn take_next(&mut self, cpu: usize) -> Option<(usize, usize)> {
        let can_run = |thread: &Thread| thread.state == State::Ready && !thread.is_on_cpu;
        let mut order = (self.turn..THREADS).chain(0..self.turn);
        let next = order.find(|&number| can_run(&self.threads[number]));
        self.is_idle[cpu] = next.is_none();
        let next = next?;
        self.turn = (next + 1) % THREADS;
        self.threads[next].is_on_cpu = true;
        Some((next, self.threads[next].stack_top))
    }
}

/// Each CPU's life.
pub fn run() -> ! {
    let cpu = cpu::number();
    loop {
        let next = TABLE.lock().take_next(cpu);
        let Some((thread, stack_top)) = next else {
            meter::idle(machine::halt);
            continue;
        };
        CURRENT[cpu].store(thread, Relaxed);
        cpu::set_trap_stack(stack_top);
        // SAFETY: the thread stored its stack when it last left a CPU, or `spawn` made one, and
        // `is_on_cpu` keeps other CPUs off it.
        unsafe { switch_stack(CPU_STACKS[cpu].as_ptr(), THREAD_STACKS[thread].load(Relaxed)) };
        let is_still_ready = {
            let thread = &mut TABLE.lock().threads[thread];
            thread.is_on_cpu = false;
            thread.state == State::Ready
        };
        // Threads that only yield to each other must not shut the disk's interrupt out.
        if is_still_ready {
            machine::poll_interrupts();
        }
    }
}

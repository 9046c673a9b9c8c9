//! The measuring harness: it runs some processes to their end, and says what they did.

use pageclock_kernel_abi::calls::{
    Call, Counters, FOREVER, KERNEL, Label, Message, TICK_MILLISECONDS,
};
use pageclock_kernel_abi::protocol::{
    Figures, Image, MARK, MAX_PROCESSES, PROGRESS, REPORT, SYNCED,
};
use pageclock_kernel_abi::sys;

use super::load_control::LoadControl;
use crate::job::Job;

const TICKS_BETWEEN_PROGRESS: u64 = 64;

pub struct Outcome {
    requests: u64,
    checksum: u64,
    /// The cycles of the part that a benchmark timed.
    timed: Option<u64>,
    /// At the first process's start, and at the last one's exit.
    before: Counters,
    after: Counters,
    /// With a shared trace, at the end of its warm-up and at the end of its last request.
    marks: Option<[Counters; 2]>,
}

/// What the processes wrote may still be dirty afterwards.
pub fn run(processes: u64, mut control: Option<LoadControl>, job: impl Fn(u64) -> Job) -> Outcome {
    let mut has_started = [false; MAX_PROCESSES];
    let mut start = |process: u64| {
        if !core::mem::replace(&mut has_started[process as usize], true) {
            sys::mailbox().set_words(job(process).to_words());
            sys::call(Call::Spawn, [process, Image::Workload as u64])
                .unwrap_or_else(|| sys::abort(sys::reason()));
        }
    };
    let (before, mut alive, mut requests, mut checksum) =
        (sys::counters(), processes, 0_u64, 0_u64);
    let (mut timed, mut marks) = (None, None::<[Counters; 2]>);
    if control.is_none() {
        (0..processes).for_each(&mut start);
    }
    while alive > 0 {
        if let Some(control) = &mut control {
            control.update(&mut start);
        }
        let Some(message) = sys::receive(if control.is_some() { 1 } else { FOREVER }) else {
            continue;
        };
        tell(message);
        match (message.label, &mut marks) {
            (Label::Timed, _) => timed = Some(message.words[0]),
            // Another process may have faulted before the first said that it had begun.
            (Label::Warm, _) if job(0).warm_up == 0 => {
                let Counters { cycles, idle_cycles, .. } = mark();
                marks = Some([Counters { cycles, idle_cycles, ..before }; 2]);
            }
            (Label::Warm, _) => marks = Some([mark(); 2]),
            (Label::Spent, Some([_, end])) => *end = mark(),
            _ => {}
        }
        if let Message { sender: KERNEL, words: [process, status, done], .. } = message {
            alive -= 1;
            (requests, checksum) = (requests.wrapping_add(done), checksum.wrapping_add(status));
            control.iter_mut().for_each(|control| control.leave(process));
        }
        sys::reply(Message::new(Label::Done, [0; 3]));
    }
    Outcome { requests, checksum, timed, before, after: sys::counters(), marks }
}

/// The host times the marks, and so learns how long a cycle is.
fn mark() -> Counters {
    println!("{MARK}");
    sys::counters()
}

/// Prints what the host should know of a message.
fn tell(Message { label, sender, words: [first, ..] }: Message) {
    let cause = sys::reason();
    match label {
        Label::Died | Label::Killed if sender == KERNEL => {
            error!("process {first} was killed: {cause}")
        }
        Label::Synced => println!("{SYNCED}{sender} {first}"),
        Label::SyncFailed => error!("{cause}"),
        _ => {}
    }
}

impl Outcome {
    fn during(&self, counter: fn(&Counters) -> u64) -> u64 {
        counter(&self.after) - counter(&self.before)
    }

    pub fn show(&self) {
        println!(
            "{} requests in {} ms: {} major faults, {} minor",
            self.requests,
            self.during(|counters| counters.ticks) * TICK_MILLISECONDS,
            self.during(|counters| counters.major_faults),
            self.during(|counters| counters.minor_faults),
        );
    }

    /// For the host, whose script has one run. Unless that has marks, the disks' and the policy's
    /// counts are taken now, so that they cover the last sync.
    pub fn report(&self) {
        let [start, end] = self.marks.unwrap_or_else(|| {
            let (Counters { cycles, idle_cycles, .. }, after) = (self.before, self.after);
            let start = Counters { cycles, idle_cycles, ..Counters::default() };
            let (cycles, idle_cycles) = (after.cycles, after.idle_cycles);
            [start, Counters { cycles, idle_cycles, ..sys::counters() }]
        });
        let since = |counter: fn(&Counters) -> u64| counter(&end) - counter(&start);
        let figures = Figures {
            requests: self.requests,
            checksum: self.checksum,
            cycles: self.timed.unwrap_or(since(|all| all.cycles)),
            idle_cycles: since(|all| all.idle_cycles),
            major_faults: since(|all| all.major_faults),
            minor_faults: since(|all| all.minor_faults),
            pages_read: since(|all| all.pages_read),
            pages_written: since(|all| all.pages_written),
            pages_copied: end.pages_copied,
            pages_swapped_out: end.pages_swapped_out,
            largest_killed: end.largest_killed,
            driver_restarts: end.server_deaths,
            examined_max: end.examined_max,
            choices: since(|all| all.choices),
            choosing: since(|all| all.choosing),
            longest_choice: end.longest_choice,
            placing: since(|all| all.placing),
            longest_eviction: end.longest_eviction,
            replacing: since(|all| all.replacing),
            awaiting_lock: since(|all| all.awaiting_lock),
        };
        println!("{REPORT}{figures}");
    }
}

/// A thread of its own. It stays silent if no work is getting done, so the host can tell a hang.
pub fn show_progress() -> ! {
    let mut last_work = 0;
    loop {
        sys::call(Call::Wait, [TICKS_BETWEEN_PROGRESS]);
        let clocks =
            (0..MAX_PROCESSES as u64).filter_map(|process| sys::call(Call::Clock, [process]));
        let requests = clocks.fold(0, u64::wrapping_add);
        let work = requests.wrapping_add(sys::counters().pages_written);
        if core::mem::replace(&mut last_work, work) != work {
            println!("{PROGRESS}{requests}");
        }
    }
}

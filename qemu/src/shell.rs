//! The shell. It runs the host's script, and then reads the serial port until told to exit.

use core::fmt::Write;
use core::ops::RangeInclusive;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::device::Device;
use pageclock::policy::{AnyPolicy, EClock, Replacer};

use crate::disks::{self, DATA};
use crate::paging::{self, Pager};
use crate::protocol::{EXIT_DONE, MAX_PROCESSES, PAGE_SIZE, REPORT};
use crate::user::{Job, Program};
use crate::workload::{self, Outcome};
use crate::{console, machine, memory, meter, tlb};

const HELP: &str = "\
policy SPEC           choose a policy, such as eclock:ticks=16; alone, list them
frames N              choose the cache's size
processes N           choose how many processes run
read-ahead on|off     read ahead of sequential faults
load-control on|off   suspend processes while wsclock finds memory overcommitted
separate on|off       give each process its own part of the disk
run PROGRAM [N]       run random, scan or hot for N requests; or trace, anonymous, coherence
stats                 show the cache's counts
map                   show the frames
sync                  write the dirty pages, and flush the disk
exit                  sync, and switch off";

/// More frames than this would scroll the map away.
const MAP_FRAMES: usize = 4096;
const MAP_WIDTH: usize = 64;

struct Shell {
    policy: AnyPolicy,
    frames: u64,
    processes: u64,
    reads_ahead: bool,
    controls_load: bool,
    is_separate: bool,
    checks_bytes: bool,
    sync_every: u64,
    /// Whether to speak to a program rather than a person.
    reports: bool,
    /// Built when it is first needed after a change of settings.
    pager: Option<Pager>,
}

pub fn run() {
    let mut shell = Shell {
        policy: EClock::new().into(),
        frames: 256,
        processes: 1,
        reads_ahead: false,
        controls_load: false,
        is_separate: false,
        checks_bytes: false,
        sync_every: 0,
        reports: false,
        pager: None,
    };
    for line in memory::script().lines() {
        shell.execute(line);
    }
    println!("The pageclock kernel is up. Type help.");
    loop {
        print!("pageclock> ");
        shell.execute(console::read_line().as_deref().unwrap_or("exit"));
    }
}

fn number(text: Option<&str>, range: RangeInclusive<u64>) -> Option<u64> {
    let number = text.and_then(|text| text.parse().ok()).filter(|number| range.contains(number));
    if number.is_none() {
        error!("give a number from {} to {}", range.start(), range.end());
    }
    number
}

fn switch(text: Option<&str>) -> Option<bool> {
    if !matches!(text, Some("on" | "off")) {
        error!("give on or off");
        return None;
    }
    Some(text == Some("on"))
}

impl Shell {
    /// `None` means that it printed an error.
    fn execute(&mut self, line: &str) -> Option<()> {
        let mut words = line.split_whitespace();
        let (command, argument) = (words.next()?, words.next());
        let requests = if command == "run" { words.next() } else { None };
        if let Some(extra) = words.next() {
            error!("`{extra}` is a word too many; type help");
            return None;
        }
        let shape = |shell: &Self| (shell.policy, shell.frames, shell.processes, shell.reads_ahead);
        let before = shape(self);
        match (command, argument) {
            ("help", _) => println!("{HELP}"),
            ("policy", None) => {
                AnyPolicy::ALL.iter().for_each(|info| println!("{:20}{}", info.name, info.summary))
            }
            ("policy", Some(spec)) => {
                self.policy = AnyPolicy::parse(spec).inspect_err(|error| error!("{error}")).ok()?;
            }
            ("frames", _) => self.frames = number(argument, 1..=1 << 20)?,
            ("processes", _) => self.processes = number(argument, 1..=MAX_PROCESSES as u64)?,
            ("read-ahead", _) => self.reads_ahead = switch(argument)?,
            ("load-control", _) => self.controls_load = switch(argument)?,
            ("separate", _) => self.is_separate = switch(argument)?,
            ("run", _) => self.run_program(argument, requests)?,
            ("stats", _) => show_stats(self.pager()?),
            ("map", _) => show_map(self.pager()?),
            ("sync", _) => self.sync(),
            ("exit", _) => {
                self.sync();
                machine::power_off(EXIT_DONE)
            }
            // The rest are for the host's scripts. Each is set before any process starts.
            ("check-bytes", _) => self.checks_bytes = true,
            ("sync-every", _) => self.sync_every = number(argument, 1..=u64::MAX)?,
            ("meter", _) => meter::IS_ON.store(true, Relaxed),
            ("skip-shootdowns", _) => tlb::IS_SABOTAGED.store(true, Relaxed),
            ("report", _) => {
                self.reports = true;
                workload::SHOWS_PROGRESS.store(true, Relaxed);
            }
            _ => error!("there is no command `{command}`; type help"),
        }
        if shape(self) != before {
            self.sync();
            self.pager = None;
        }
        Some(())
    }

    fn sync(&self) {
        if let Some(Err(error)) = self.pager.as_ref().map(|pager| pager.sync(DATA)) {
            error!("{error}");
        }
    }

    fn pager(&mut self) -> Option<&Pager> {
        if self.pager.is_none() {
            let (frames, processes) = (self.frames as usize, self.processes as usize);
            // SAFETY: the last pager has been dropped, and its processes unmapped all as they exited.
            let built = unsafe { paging::build(self.policy, frames, processes, self.reads_ahead) };
            self.pager = built.inspect_err(|error| error!("{error}; choose fewer frames")).ok();
        }
        self.pager.as_ref()
    }

    fn run_program(&mut self, name: Option<&str>, requests: Option<&str>) -> Option<()> {
        let Some(&(_, program)) = Program::ALL.iter().find(|&&(known, _)| Some(known) == name)
        else {
            error!("there is no such program; type help");
            return None;
        };
        let made_up_requests = number(requests.or(Some("10000")), 1..=1 << 32)?;
        let Self { processes, is_separate, checks_bytes, sync_every, controls_load, .. } = *self;
        let disk_pages = disks::get().size(DATA).div_ceil(PAGE_SIZE as u64);
        let pages = if is_separate { disk_pages / processes } else { disk_pages };
        let anonymous_pages = (4 * self.frames).min(memory::header().swap_pages);
        if program == Program::Trace && memory::trace().is_empty() {
            error!("there is no trace; boot with --trace");
            return None;
        }
        if pages == 0 {
            error!("the disk has fewer pages than processes; type separate off");
            return None;
        }
        let job = |process: usize| Job {
            program,
            process: process as u64,
            trace: memory::trace(),
            disk_pages,
            first_page: if is_separate { process as u64 * pages } else { 0 },
            pages,
            anonymous_pages,
            made_up_requests,
            sync_every,
            checks_bytes,
            requests: AtomicU64::new(0),
        };
        let outcome = workload::run(self.pager()?, processes as usize, controls_load, job);
        if self.reports {
            self.sync();
            // Taken, so that `exit` does not try failed pages again.
            report(&outcome, &self.pager.take()?);
        } else {
            let Outcome { requests, major_faults, minor_faults, milliseconds, .. } = outcome;
            println!(
                "{requests} requests in {milliseconds} ms: {major_faults} major faults, {minor_faults} minor"
            );
        }
        Some(())
    }
}

fn report(outcome: &Outcome, pager: &Pager) {
    let stats = pager.stats();
    // Printed at once, so that no other CPU's line lands inside it.
    let mut line = heapless::String::<1024>::new();
    for (name, value) in [
        ("requests", outcome.requests),
        ("major_faults", outcome.major_faults),
        ("minor_faults", outcome.minor_faults),
        ("pages_read", disks::get().pages_read.load(Relaxed)),
        ("pages_written", disks::get().pages_written.load(Relaxed)),
        ("checksum", outcome.checksum),
        ("cycles", outcome.cycles),
        ("idle_cycles", outcome.idle_cycles),
        ("examined", stats.examined),
        ("examined_max", stats.examined_max),
        ("choices", meter::CHOICES.load(Relaxed)),
        ("choosing", meter::CHOOSING.load(Relaxed)),
        ("longest_choice", meter::LONGEST_CHOICE.load(Relaxed)),
        ("replacing", meter::REPLACING.load(Relaxed)),
    ] {
        write!(line, "{name}={value} ").expect("the line has room");
    }
    println!("{REPORT}{line}");
}

fn show_stats(pager: &Pager) {
    println!("{}", pager.stats());
    pager.with_replacer(|replacer| {
        replacer.gauges(&mut |name, value| println!("{name}: {value:.3}"))
    });
}

fn show_map(pager: &Pager) {
    let hand = pager.with_replacer(|replacer| replacer.hand());
    println!("_ free   . resident   r referenced   d dirty   D both   > the hand");
    for (number, frame) in pager.frames().enumerate().take(MAP_FRAMES) {
        let mark = match (frame.page, frame.references != 0, frame.is_dirty) {
            _ if hand == Some(number) => '>',
            (None, ..) => '_',
            (_, false, false) => '.',
            (_, true, false) => 'r',
            (_, false, true) => 'd',
            (_, true, true) => 'D',
        };
        print!("{mark}{}", if number % MAP_WIDTH == MAP_WIDTH - 1 { "\n" } else { "" });
    }
    println!("");
}

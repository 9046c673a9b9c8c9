//! The shell. It runs the host's script, and then reads the console until told to exit.

mod line;
mod load_control;
mod run;
mod views;

use core::ops::RangeInclusive;

use pageclock::policy::AnyPolicy;
use pageclock_kernel_abi::calls::{Call, Settings};
use pageclock_kernel_abi::layout::DATA_SERVER;
use pageclock_kernel_abi::protocol::{MAX_FAMILY, MAX_POLICY_BYTES, MAX_PROCESSES, private_share};
use pageclock_kernel_abi::sys;

use crate::job::{Job, Program};
use load_control::LoadControl;

const HELP: &str = "\
policy SPEC           choose a policy, such as eclock:ticks=16; alone, list them
frames N              choose the cache's size
processes N           choose how many processes run
read-ahead on|off     read ahead of sequential faults
fault-around on|off   let a fault map the cached pages beside it
load-control on|off   suspend processes while wsclock finds memory overcommitted
separate on|off       give each process its own part of the disk
run PROGRAM [N]       run random, scan or hot for N requests; or trace, anonymous, coherence,
                      fork, protect, hog, lock, past-end
stats                 show the cache's counts
map                   show the frames
kill                  kill the disk server, which init replaces
sync                  write the dirty pages, and flush the disk
exit, quit            sync, and switch off";

const PROGRESS_THREAD: usize = 1;
/// As in Linux.
const FAULT_AROUND_PAGES: u64 = 16;

#[derive(Default)]
struct Shell {
    policy: heapless::String<MAX_POLICY_BYTES>,
    settings: Settings,
    faults_around: bool,
    controls_load: bool,
    is_separate: bool,
    checks_bytes: bool,
    /// Whether to use all of the swap disk, however few the frames.
    uses_whole_swap: bool,
    sync_every: u64,
    requests_per_turn: u64,
    warm_up: u64,
    /// Whether to speak to a program rather than a person.
    reports: bool,
    /// The disk's pages, once the cache has been set up with the present settings.
    disk_pages: Option<u64>,
}

/// Its entry.
pub fn main(thread: usize) -> ! {
    if thread == PROGRESS_THREAD {
        run::show_progress();
    }
    let mut shell = Shell::default();
    let script = str::from_utf8(sys::script()).expect("the script is text");
    for line in ["policy eclock", "frames 256", "processes 1"].into_iter().chain(script.lines()) {
        shell.execute(line);
    }
    println!("The pageclock kernel is up. Type help.");
    loop {
        print!("pageclock> ");
        shell.execute(line::read().as_deref().unwrap_or("exit"));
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

/// Makes a call, and prints why if it fails.
fn attempt(call: Call) -> Option<u64> {
    sys::call(call, []).or_else(|| {
        let reason = sys::reason();
        error!("{reason}");
        None
    })
}

fn kill_disk_server() {
    let deaths = sys::counters().server_deaths;
    // Between two servers there is none to kill.
    while sys::call(Call::Kill, [DATA_SERVER as u64]).is_none() {
        sys::call(Call::Wait, [1]);
    }
    while sys::counters().server_deaths == deaths {
        sys::call(Call::Wait, [1]);
    }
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
        let before = self.settings;
        match (command, argument) {
            ("help", _) => println!("{HELP}"),
            ("policy", None) => {
                AnyPolicy::ALL.iter().for_each(|info| println!("{:20}{}", info.name, info.summary))
            }
            ("policy", Some(spec)) => self.choose_policy(spec)?,
            ("frames", _) => self.settings.frames = number(argument, 1..=1 << 20)?,
            ("processes", _) => {
                self.settings.processes = number(argument, 1..=MAX_PROCESSES as u64)?
            }
            ("read-ahead", _) => self.settings.reads_ahead = switch(argument)?.into(),
            ("fault-around", _) => self.faults_around = switch(argument)?,
            ("load-control", _) => self.controls_load = switch(argument)?,
            ("separate", _) => self.is_separate = switch(argument)?,
            ("run", _) => self.run_program(argument, requests)?,
            ("stats", _) => self.set_up().map(|_| views::show_stats())?,
            ("map", _) => self.set_up().map(|_| views::show_map())?,
            ("kill", None) => kill_disk_server(),
            ("sync", _) => self.sync(),
            ("exit" | "quit", _) => {
                self.sync();
                sys::power_off(false)
            }
            // The rest are for the host's scripts.
            ("check-bytes", _) => self.checks_bytes = true,
            ("whole-swap", _) => self.uses_whole_swap = true,
            ("sync-every", _) => self.sync_every = number(argument, 1..=u64::MAX)?,
            ("share-trace", _) => self.requests_per_turn = number(argument, 1..=1 << 32)?,
            ("warm-up", _) => self.warm_up = number(argument, 0..=u64::MAX)?,
            ("meter", _) => self.settings.is_metered = 1,
            ("hide-accessed-bits", _) => self.settings.hides_accessed_bits = 1,
            ("report", _) => {
                self.reports = true;
                sys::call(Call::StartThread, [PROGRESS_THREAD as u64]);
            }
            _ => error!("there is no command `{command}`; type help"),
        }
        if self.settings != before {
            self.retire_cache();
        }
        Some(())
    }

    fn choose_policy(&mut self, spec: &str) -> Option<()> {
        let policy = AnyPolicy::parse(spec).inspect_err(|error| error!("{error}")).ok()?;
        if AnyPolicy::parse(&self.policy).ok() != Some(policy) {
            self.policy = spec.try_into().inspect_err(|_| error!("that spec is too long")).ok()?;
            self.retire_cache();
        }
        Some(())
    }

    fn sync(&self) {
        if self.disk_pages.is_some() {
            attempt(Call::Sync);
        }
    }

    fn retire_cache(&mut self) {
        self.sync();
        self.disk_pages = None;
    }

    /// Sets the cache up when it is first needed after a change, and returns the disk's pages.
    fn set_up(&mut self) -> Option<u64> {
        if self.disk_pages.is_none() {
            // The pager's tables grow with its swap, so by default it gets only what the programs can fill.
            let processes = (self.settings.processes * MAX_FAMILY as u64).min(MAX_PROCESSES as u64);
            let needed = processes * private_share(self.settings.frames);
            let swap_pages = if self.uses_whole_swap { u64::MAX } else { needed };
            sys::mailbox().set_words(Settings { swap_pages, ..self.settings }.to_words());
            sys::mailbox().set_text(&self.policy);
            self.disk_pages = attempt(Call::Configure);
        }
        self.disk_pages
    }

    fn run_program(&mut self, name: Option<&str>, requests: Option<&str>) -> Option<()> {
        let Some(&(_, program)) = Program::NAMES.iter().find(|&&(known, _)| Some(known) == name)
        else {
            error!("there is no such program; type help");
            return None;
        };
        let made_up_requests = number(requests.or(Some("10000")), 1..=1 << 32)?;
        let (disk_pages, Settings { frames, processes, .. }) = (self.set_up()?, self.settings);
        let pages = if self.is_separate { disk_pages / processes } else { disk_pages };
        if program == Program::Trace && sys::trace().is_empty() {
            error!("there is no trace; boot with --trace");
            return None;
        }
        if pages == 0 {
            error!("the disk has fewer pages than processes; type separate off");
            return None;
        }
        let most = MAX_PROCESSES as u64 / program.family();
        if processes > most {
            error!("that program forks; type processes {most}, or fewer");
            return None;
        }
        let job = |process| Job {
            program: program as u64,
            process,
            disk_pages,
            first_page: if self.is_separate { process * pages } else { 0 },
            pages,
            frames,
            fault_around: if self.faults_around { FAULT_AROUND_PAGES } else { 0 },
            made_up_requests,
            requests_per_turn: self.requests_per_turn,
            warm_up: self.warm_up,
            sync_every: self.sync_every,
            checks_bytes: self.checks_bytes.into(),
        };
        let control = self.controls_load.then(|| LoadControl::new(processes, frames));
        let outcome = run::run(processes, control, job);
        if self.reports {
            // So `exit` does not try failed pages again.
            self.retire_cache();
            outcome.report();
        } else {
            outcome.show();
        }
        Some(())
    }
}

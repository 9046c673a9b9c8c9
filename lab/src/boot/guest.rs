//! Listening to the kernel.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use pageclock_kernel_abi::protocol::{ERROR, Figures, MARK, PROGRESS, REPORT, SYNCED};

use super::Boot;
use super::qemu::{Qemu, is_clean_exit};
use crate::error::{Error, Result};
use crate::output::Row;
use crate::progress;

/// The lines of output that a failure shows.
const KEPT_LINES: usize = 100;

/// What a run that reached its end counted.
pub struct Report {
    pub frames: usize,
    /// Why it failed all the same.
    pub errors: Vec<String>,
    /// Of a shared trace, from the end of its warm-up.
    pub measured_time: Duration,
    pub figures: Figures,
}

/// Guest instructions. They are counted only under `--icount`.
pub struct Cost {
    pub evict_mean: u64,
    pub evict_max: u64,
    /// Replacement's share of all that were run.
    pub share: f64,
}

impl Cost {
    pub fn add_to(&self, row: Row) -> Row {
        row.field("evict_instructions_mean", self.evict_mean)
            .field("evict_instructions_max", self.evict_max)
            .percent("replacement_share", self.share)
    }
}

impl Report {
    pub fn hit_ratio(&self) -> f64 {
        let requests = self.figures.requests;
        requests.saturating_sub(self.figures.major_faults) as f64 / requests.max(1) as f64
    }

    pub fn cost(&self) -> Cost {
        let busy = self.figures.cycles.saturating_sub(self.figures.idle_cycles);
        Cost {
            evict_mean: self.figures.choosing / self.figures.choices.max(1),
            evict_max: self.figures.longest_choice,
            share: self.figures.replacing as f64 / busy.max(1) as f64,
        }
    }
}

/// Runs the machine to its end. A panic, a hang or a crash is an error that holds its output.
pub fn watch(qemu: Qemu, boot: Boot<'_>) -> Result<Report> {
    let mut running = qemu.start(Stdio::null(), Stdio::piped)?;
    let (sender, lines) = mpsc::channel();
    forward(running.child.stdout.take(), sender.clone());
    forward(running.child.stderr.take(), sender);

    let is_debugged = boot.options.gdb.is_some();
    let timeout =
        if is_debugged { Duration::MAX } else { Duration::from_secs(boot.options.timeout) };
    let requests = boot.requests.len() * boot.options.processes;
    let bar = match boot.options.is_quiet || is_debugged {
        true => indicatif::ProgressBar::hidden(),
        false => progress::bar(boot.policy, (requests > 0).then_some(requests)),
    };
    let (mut output, mut errors, mut figures) = (VecDeque::new(), Vec::new(), None);
    let (mut first_mark, mut measured_time) = (None, Duration::ZERO);
    let failure = loop {
        let line = match lines.recv_timeout(timeout) {
            Ok(line) => line,
            Err(RecvTimeoutError::Timeout) => {
                break format!(
                    "the kernel made no progress for {} s (see --timeout)",
                    boot.options.timeout
                );
            }
            Err(RecvTimeoutError::Disconnected) => {
                let status = running.child.wait().map_err(Error::failed)?;
                match figures {
                    Some(figures) if is_clean_exit(status) => {
                        return Ok(Report { frames: boot.frames, errors, measured_time, figures });
                    }
                    _ => break format!("the kernel did not finish; QEMU's {status}"),
                }
            }
        };
        if let Some(done) = line.strip_prefix(PROGRESS) {
            bar.set_position(done.parse().unwrap_or_default());
        } else if let Some((process, done)) =
            line.strip_prefix(SYNCED).and_then(|rest| rest.split_once(' '))
        {
            bar.suspend(|| {
                progress::note(format_args!("process {process} synced after {done} requests"))
            });
        } else if line == MARK {
            measured_time = first_mark.get_or_insert_with(Instant::now).elapsed();
        } else if line.starts_with("KVM internal error") || line.starts_with("KVM: entry failed") {
            break "KVM cannot run the kernel on this host; use --accel tcg".into();
        } else if let Some(report) = line.strip_prefix(REPORT) {
            figures = Figures::parse(report);
            if figures.is_none() {
                break format!("the kernel's report is garbled: `{report}`");
            }
        } else {
            let error = line.strip_prefix(ERROR).map(|error| error.replace(" of object 0", ""));
            errors.extend(error.filter(|error| !errors.contains(error)));
            output.push_back(line);
            output.drain(..output.len().saturating_sub(KEPT_LINES));
        }
    };
    Err(Error::failed(match Vec::from(output).join("\n") {
        output if output.is_empty() => format!("{failure}. It printed nothing."),
        output => format!("{failure}. It printed:\n{output}"),
    }))
}

/// The thread ends with the pipe, and so with QEMU.
fn forward(pipe: Option<impl Read + Send + 'static>, lines: Sender<String>) {
    let Some(pipe) = pipe else { return };
    thread::spawn(move || {
        for line in BufReader::new(pipe).split(b'\n').map_while(std::result::Result::ok) {
            let _ = lines.send(String::from_utf8_lossy(&line).trim_end().into());
        }
    });
}

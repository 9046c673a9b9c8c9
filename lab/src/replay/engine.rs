//! Runs many cells over one pass of a trace.

use std::sync::{Arc, mpsc};
use std::thread;

use pageclock::policy::AnyPolicy;

use super::Counts;
use super::offline::Recorder;
use super::online::{self, Simulation};
use crate::access::Access;
use crate::error::Result;
use crate::machine;
use crate::spec::{Algorithm, Spec};
use crate::trace::Trace;

/// How far the reader may run ahead of the slowest worker, in batches.
const BACKLOG: usize = 2;
/// Cells push each other's tables out of the CPU's caches. So the more there are, the more requests
/// each takes at a turn: this many for each cell, up to `LONGEST_BATCH` cells.
const BATCH_PER_CELL: usize = 1 << 14;
const LONGEST_BATCH: usize = 16;
/// Cells differ in cost and stay on their thread, so the scheduler gets spare threads to even out.
const WORKERS_PER_CORE: usize = 4;

const ADVICE: &str = "ask for fewer frames, sizes or policies, or if sizes are shares of the \
    distinct pages, shorten the trace with --limit";

/// One policy at one size.
#[derive(Clone, Copy)]
pub struct Cell<'s> {
    pub spec: &'s Spec,
    pub frames: usize,
}

impl<'s> Cell<'s> {
    /// Each policy in turn, at every size.
    pub fn grid(specs: &'s [Spec], sizes: &[usize]) -> Vec<Self> {
        specs
            .iter()
            .flat_map(|spec| sizes.iter().map(move |&frames| Self { spec, frames }))
            .collect()
    }
}

#[derive(Clone, Copy)]
pub struct Engine {
    pub threads: usize,
    /// The requests in each step of [`Counts::timeline`], if one is wanted.
    pub window: Option<u64>,
}

impl Engine {
    /// Counts for each cell, in order. Only offline policies make it keep the trace.
    pub fn run(self, trace: &Trace, cells: &[Cell]) -> Result<Vec<Counts>> {
        let (mut online, mut offline) = (Vec::new(), Vec::new());
        for cell in cells {
            match cell.spec.algorithm {
                Algorithm::Online(policy) => online.push((policy, cell.frames)),
                Algorithm::Offline(policy) => offline.push((policy, cell.frames)),
            }
        }
        let bytes = online.iter().map(|(policy, frames)| online::bytes(policy, *frames) as u64);
        machine::check_memory(bytes.sum(), ADVICE)?;

        let mut recorder = Recorder::default();
        let read = |deliver: &mut dyn FnMut(&[Access])| {
            let (len, mut held) = (BATCH_PER_CELL * online.len().min(LONGEST_BATCH), Vec::new());
            trace.for_each_batch(|batch| {
                if held.is_empty() && batch.len() >= len {
                    deliver(batch);
                } else {
                    held.extend_from_slice(batch);
                    if held.len() >= len {
                        deliver(&held);
                        held.clear();
                    }
                }
                if offline.is_empty() { Ok(()) } else { recorder.record(batch) }
            })?;
            deliver(&held);
            Ok(())
        };
        let mut streamed = match self.threads {
            1 => self.simulate(&online, read),
            _ => self.simulate_in_parallel(&online, read),
        }?
        .into_iter();
        let recording = recorder.finish();
        let mut foreseen = machine::parallel_map(&offline, self.threads, |&(policy, frames)| {
            recording.count(policy, frames, self.window)
        })
        .into_iter();

        let counts = cells.iter().filter_map(|cell| match cell.spec.algorithm {
            Algorithm::Online(_) => streamed.next(),
            Algorithm::Offline(_) => foreseen.next(),
        });
        Ok(counts.collect())
    }

    fn simulate(
        self,
        cells: &[(AnyPolicy, usize)],
        read: impl FnOnce(&mut dyn FnMut(&[Access])) -> Result<()>,
    ) -> Result<Vec<Counts>> {
        let memory = cells.iter().map(|(policy, frames)| online::memory(policy, *frames));
        let mut memory = memory.collect::<Result<Vec<_>>>()?;
        let mut simulations = Vec::new();
        for ((policy, frames), memory) in cells.iter().zip(&mut memory) {
            simulations.push(Simulation::new(policy, *frames, memory, self.window)?);
        }
        read(&mut |batch| simulations.iter_mut().for_each(|simulation| simulation.feed(batch)))?;
        Ok(simulations.into_iter().map(Simulation::finish).collect())
    }

    fn simulate_in_parallel(
        self,
        cells: &[(AnyPolicy, usize)],
        read: impl FnOnce(&mut dyn FnMut(&[Access])) -> Result<()>,
    ) -> Result<Vec<Counts>> {
        let workers = cells.len().min(self.threads * WORKERS_PER_CORE);
        thread::scope(|scope| {
            let start = |worker| {
                let share: Vec<_> = cells.iter().copied().skip(worker).step_by(workers).collect();
                let (sender, batches) = mpsc::sync_channel::<Arc<[Access]>>(BACKLOG);
                let receive = move |deliver: &mut dyn FnMut(&[Access])| {
                    batches.iter().for_each(|batch| deliver(&batch));
                    Ok(())
                };
                (sender, scope.spawn(move || self.simulate(&share, receive)))
            };
            let (senders, threads): (Vec<_>, Vec<_>) = (0..workers).map(start).unzip();
            read(&mut |batch| {
                let batch = Arc::from(batch);
                for sender in &senders {
                    // A worker that has stopped gives its reason when it is joined.
                    let _ = sender.send(Arc::clone(&batch));
                }
            })?;
            drop(senders);
            let shares = threads.into_iter().map(|thread| Ok(machine::join(thread)?.into_iter()));
            let mut shares = shares.collect::<Result<Vec<_>>>()?;
            Ok((0..cells.len()).filter_map(|cell| shares[cell % workers].next()).collect())
        })
    }
}

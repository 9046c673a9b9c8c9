//! Stopping a thread at a chosen point, so that a race becomes a plain test.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct Gate(Mutex<Option<(Sender<()>, Receiver<()>)>>);

/// Dropping it lets the stopped thread go on.
pub struct Paused {
    _release: Sender<()>,
}

impl Gate {
    /// Runs `work` on a thread, and returns once that has stopped at this gate.
    pub fn stop<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> (Task<T>, Paused) {
        let ((arrive, arrived), (_release, released)) = (channel(), channel());
        *self.0.lock().unwrap() = Some((arrive, released));
        let task = spawn(work);
        arrived.recv_timeout(PATIENCE).expect("nobody reached the gate");
        (task, Paused { _release })
    }

    pub fn pass(&self) {
        let armed = self.0.lock().unwrap().take();
        if let Some((arrive, released)) = armed {
            arrive.send(()).unwrap();
            let _ = released.recv();
        }
    }
}

/// A thread whose hanging fails the test.
pub struct Task<T>(JoinHandle<T>);

pub fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Task<T> {
    Task(thread::spawn(work))
}

impl<T> Task<T> {
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    #[track_caller]
    pub fn join(self) -> T {
        until(|| self.is_finished());
        self.0.join().unwrap()
    }
}

#[track_caller]
pub fn until(mut is_true: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_true() {
        assert!(start.elapsed() < PATIENCE, "stuck");
        thread::sleep(Duration::from_micros(200));
    }
}

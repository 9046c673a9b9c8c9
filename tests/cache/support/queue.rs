//! A queue in front of any device, whose transfers end in a random order.

use std::sync::{Mutex, MutexGuard, PoisonError};

use pageclock::Layout;
use pageclock::device::{Device, Queue, Transfer};

struct Started {
    transfer: Transfer,
    /// How it went, if the device has already carried it out.
    result: Option<Result<(), ()>>,
    due: u64,
    is_kicked: bool,
}

pub struct QueueState {
    pub depth: usize,
    /// Whether the cache's polling ends transfers. If not, the test does.
    pub is_polled: bool,
    /// Whether the device sees a transfer as it starts, where it may call the cache, or as it ends.
    pub is_eager: bool,
    /// It gives back one transfer in this many.
    pub decline_odds: Option<u64>,
    /// A transfer can end when this clock has advanced by `latency`.
    pub clock: fn() -> u64,
    pub latency: u64,
    pub hung_disk: Option<usize>,
    pub most_in_flight: usize,
    pub reads: usize,
    pub writes: usize,
    pub seed: u64,
    started: Vec<Started>,
}

impl QueueState {
    fn below(&mut self, bound: u64) -> u64 {
        self.seed = self.seed.wrapping_mul(6364136223846793005).wrapping_add(1);
        (self.seed >> 33) % bound
    }

    pub fn in_flight(&self) -> usize {
        self.started.len()
    }
}

pub struct MockQueue<D: 'static> {
    device: &'static D,
    state: Mutex<QueueState>,
}

impl<D: Device + Sync> MockQueue<D> {
    /// It is polled, and each disk has this depth.
    pub fn new(device: &'static D, depth: usize) -> Self {
        let state = QueueState {
            depth,
            is_polled: true,
            is_eager: false,
            decline_odds: None,
            clock: || 0,
            latency: 0,
            hung_disk: None,
            most_in_flight: 0,
            reads: 0,
            writes: 0,
            seed: 1,
            started: Vec::new(),
        };
        Self { device, state: Mutex::new(state) }
    }

    /// The bytes that `use_queue` needs, for up to four disks.
    pub fn bytes(&self) -> usize {
        Layout::queue_bytes(4 * self.lock().depth)
    }

    pub fn lock(&self) -> MutexGuard<'_, QueueState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn carry_out(&self, transfer: &mut Transfer) -> Result<(), ()> {
        let first = transfer.first();
        if transfer.is_write() {
            assert_eq!(transfer.pages_mut().count(), 0);
            return self.device.write(first, &Vec::from_iter(transfer.pages())).map_err(drop);
        }
        transfer.pages_mut().for_each(|page| page.fill(0));
        self.device.read(first, &mut Vec::from_iter(transfer.pages_mut())).map_err(drop)
    }

    /// Ends one of the transfers that the hardware has heard of, and that are due.
    pub fn complete_one(&self) -> bool {
        let mut state = self.lock();
        let (now, hung) = ((state.clock)(), state.hung_disk);
        let may_end =
            |it: &Started| it.is_kicked && it.due <= now && Some(it.transfer.disk()) != hung;
        let due =
            Vec::from_iter((0..state.started.len()).filter(|&at| may_end(&state.started[at])));
        if due.is_empty() {
            return false;
        }
        let chosen = due[state.below(due.len() as u64) as usize];
        let Started { mut transfer, result, .. } = state.started.swap_remove(chosen);
        drop(state);
        let result = result.unwrap_or_else(|| self.carry_out(&mut transfer));
        transfer.complete(result);
        true
    }

    pub fn complete_all(&self) {
        while self.complete_one() {}
    }
}

impl<D: Device + Sync> Queue for MockQueue<D> {
    fn depth(&self, _disk: usize) -> usize {
        self.lock().depth
    }

    fn start(&self, mut transfer: Transfer) -> Result<(), Transfer> {
        let mut state = self.lock();
        if state.decline_odds.is_some_and(|odds| state.below(odds) == 0) {
            return Err(transfer);
        }
        let is_eager = state.is_eager;
        drop(state);
        let result = is_eager.then(|| self.carry_out(&mut transfer));
        let mut state = self.lock();
        let others =
            state.started.iter().filter(|it| it.transfer.disk() == transfer.disk()).count();
        assert!(others < state.depth, "the cache overfilled the queue");
        state.most_in_flight = state.most_in_flight.max(others + 1);
        *if transfer.is_write() { &mut state.writes } else { &mut state.reads } += 1;
        let due = (state.clock)() + state.latency;
        state.started.push(Started { transfer, result, due, is_kicked: false });
        Ok(())
    }

    fn kick(&self) {
        self.lock().started.iter_mut().for_each(|started| started.is_kicked = true);
    }

    fn poll(&self) -> bool {
        let is_polled = self.lock().is_polled;
        if is_polled {
            self.complete_one();
        }
        is_polled
    }
}

//! Each disk's requests. They outlive its server, which takes and answers them in batches, so that one
//! change of address space carries many.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::device::Transfer;
use pageclock_kernel_abi::layout::DISKS;
use pageclock_kernel_abi::requests::{Operation, Request, SLOTS, Table};
use spin::mutex::SpinMutex;

use super::order::Order;
use crate::thread::{self, THREADS};

pub use super::order::MAX_DEATHS;

/// The cache's transfers. Every thread can have a request of its own beside them.
pub const DEPTH: usize = 192;
const _: () = assert!(DEPTH + THREADS <= SLOTS);

// Statistics, with no partner.
pub static PAGES_READ: AtomicU64 = AtomicU64::new(0);
pub static PAGES_WRITTEN: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskError {
    Device,
    ServerKeepsDying,
}

pub type Answer = Result<(), DiskError>;

/// Who waits for a slot's answer.
enum Client {
    Nobody,
    Cache(Transfer),
    Thread(usize),
    /// The thread has yet to collect it.
    Answered(Answer),
}

pub struct Requests {
    pub table: &'static Table,
    state: SpinMutex<State>,
}

struct State {
    clients: [Client; SLOTS],
    /// The slots that have been used and are free again, and how many have ever been.
    free: heapless::Vec<u16, SLOTS>,
    used: u16,
    order: Order,
    /// The server's thread, if it sleeps.
    idle_server: Option<usize>,
    /// The transfers whose `complete` has not returned.
    transfers: usize,
}

static TABLES: [Table; DISKS] = [const { Table::empty() }; DISKS];
static ALL: [Requests; DISKS] = [Requests::new(&TABLES[0]), Requests::new(&TABLES[1])];

impl State {
    fn wake_server(&mut self) {
        if self.order.can_take() {
            self.idle_server.take().into_iter().for_each(thread::unpark);
        }
    }

    fn release(&mut self, slot: u16) {
        self.clients[usize::from(slot)] = Client::Nobody;
        self.free.push(slot).expect("a slot is freed once");
    }
}

impl Requests {
    const fn new(table: &'static Table) -> Self {
        let state = State {
            clients: [const { Client::Nobody }; _],
            free: heapless::Vec::new(),
            used: 0,
            order: Order::EMPTY,
            idle_server: None,
            transfers: 0,
        };
        Self { table, state: SpinMutex::new(state) }
    }

    pub fn of(disk: usize) -> &'static Self {
        &ALL[disk]
    }

    fn add(&self, state: &mut State, request: &Request, client: Client) -> u16 {
        let slot = state.free.pop().unwrap_or_else(|| {
            state.used += 1;
            state.used - 1
        });
        self.table.set(slot, request);
        state.clients[usize::from(slot)] = client;
        state.order.push(slot);
        slot
    }

    /// Makes a request, and sleeps until it is answered. The device has then let go of its frames.
    pub fn call(&self, request: &Request) -> Answer {
        let slot = {
            let state = &mut *self.state.lock();
            let slot = self.add(state, request, Client::Thread(thread::current()));
            state.wake_server();
            slot
        };
        loop {
            thread::park();
            let mut state = self.state.lock();
            if let Client::Answered(answer) = state.clients[usize::from(slot)] {
                state.release(slot);
                return answer;
            }
        }
    }

    /// Makes a request whose answer completes the transfer. The server hears of it by `kick`.
    pub fn start(&self, request: &Request, transfer: Transfer) {
        let state = &mut *self.state.lock();
        state.transfers += 1;
        self.add(state, request, Client::Cache(transfer));
    }

    pub fn kick(&self) {
        self.state.lock().wake_server();
    }

    /// Whether anything here may still touch the cache.
    pub fn has_transfers(&self) -> bool {
        self.state.lock().transfers != 0
    }

    /// Hands the server all that it may have now, and says whether there was any. If not, the next unparks it.
    pub fn take(&self, hand_over: impl FnOnce(&mut dyn Iterator<Item = u16>)) -> bool {
        let state = &mut *self.state.lock();
        let has_any = state.order.can_take();
        state.idle_server = (!has_any).then(thread::current);
        hand_over(&mut core::iter::from_fn(|| state.order.take()));
        has_any
    }

    /// Passes on the server's answer. `None` means that it does not have that request.
    pub fn answer(&self, slot: u16, answer: Answer) -> Option<()> {
        self.state.lock().order.finish(slot)?;
        match (answer, self.table.summary(slot)) {
            (Ok(()), (Operation::Read, pages)) => _ = PAGES_READ.fetch_add(pages, Relaxed),
            (Ok(()), (Operation::Write, pages)) => _ = PAGES_WRITTEN.fetch_add(pages, Relaxed),
            _ => {}
        }
        self.tell_client(slot, answer);
        Some(())
    }

    fn tell_client(&self, slot: u16, answer: Answer) {
        let mut state = self.state.lock();
        match core::mem::replace(&mut state.clients[usize::from(slot)], Client::Answered(answer)) {
            Client::Thread(thread) => thread::unpark(thread),
            Client::Cache(transfer) => {
                state.release(slot);
                drop(state);
                transfer.complete(answer);
                self.state.lock().transfers -= 1;
            }
            Client::Nobody | Client::Answered(_) => unreachable!("a request is answered once"),
        }
    }

    /// Takes back what a dead server had in hand, for the next. Its device must have been reset, since
    /// this may return frames to the cache.
    pub fn recover(&self) {
        let given_up = {
            let mut state = self.state.lock();
            state.idle_server = None;
            state.order.retry_all()
        };
        given_up
            .into_iter()
            .for_each(|slot| self.tell_client(slot, Err(DiskError::ServerKeepsDying)));
    }

    /// The most requests that a server has had in hand at once.
    pub fn most_in_hand(&self) -> usize {
        self.state.lock().order.most_in_hand
    }
}

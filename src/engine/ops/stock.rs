//! Filling, closing and emptying the CPUs' stocks.
//!
//! Any turn that uses the table first *closes* every stock, and takes in the pages named so far. So no
//! other operation ever meets a page that is in the table and nowhere else.

use super::{load, moves, pressure, victim};
use crate::atomics::{IS_MODELLED, Relaxed};
use crate::cache_line::prefetch_to_write;
use crate::engine::parts::{BATCH, Demand, Place, Pressure, Shelf};
use crate::engine::turn::{Config, Turn};

/// Opens a stock with frames in it, or else has its CPU stop using it.
pub(crate) fn refill<C: Config>(turn: &mut Turn<C>, number: usize) {
    let stock = &turn.shared.stocks[number].0;
    stock.shelf.try_with(|shelf| {
        adopt_named(turn, shelf);
        let pressure = turn.shared.pressure();
        let may_open = (!shelf.free.is_empty() || stock.cool())
            && !pressure.contains(Pressure::STARVED)
            && turn.state.residency.policy_writes().is_empty()
            && turn.state.stocks.may_open()
            && turn.state.streams.is_quiet();
        if !may_open {
            give_back(turn, shelf);
        } else if shelf.free.is_empty() {
            let share = stock.share(turn.places().capacity(), turn.shared.stocks.len());
            fill(turn, &mut shelf.free, share.min(pressure::room_to_load(turn) / 2));
            shelf.is_counted = pressure.contains(Pressure::COUNTS_LOADS);
            turn.state.transfers.count_loads(if shelf.is_counted { shelf.free.len() } else { 0 });
        }
        shelf.is_open = !shelf.free.is_empty();
        if !shelf.is_open {
            stock.stop_using();
        }
        turn.state.stocks.note(number, shelf);
        if turn.state.stocks.are_closed() && !IS_MODELLED {
            turn.shared.is_contended.store(false, Relaxed);
        }
    });
}

/// Takes up to `batch` frames that need no I/O. Other CPUs' caches hold their lines, so it chooses
/// all the victims before it seizes any, and the lines travel together.
fn fill<C: Config>(turn: &mut Turn<C>, frames: &mut heapless::Vec<u32, BATCH>, batch: usize) {
    victim::revisit_some_parked(turn);
    while frames.len() < batch
        && let Some(frame) = turn.places().oldest(Place::Free)
    {
        turn.move_to(frame, Place::Taken);
        let _ = frames.push(frame as u32);
    }
    let (pool, mut victims) = (turn.pool, heapless::Vec::<u32, BATCH>::new());
    let demand = Demand { is_optional: true, is_tentative: true, ..Demand::default() };
    while frames.len() + victims.len() < batch
        && let Ok(victim) = victim::choose(turn, demand, &mut 0)
    {
        prefetch_to_write(pool.frame(victim));
        turn.state.objects.prefetch(victim);
        let _ = victims.push(victim as u32);
    }
    let bucket_of = |victim: u32| pool.table.bucket(pool.page(victim as usize));
    victims.iter().for_each(|&victim| bucket_of(victim).prefetch());
    for &number in &victims {
        let victim = number as usize;
        if !moves::try_seize(turn, victim) {
            moves::park(turn, victim);
        } else if bucket_of(number).try_lock().is_some_and(|_lock| moves::try_evict(turn, victim)) {
            let _ = frames.push(number);
        } else {
            moves::postpone_eviction(turn, victim);
        }
    }
    frames.iter().for_each(|&frame| pool.set_references(frame as usize, 0));
}

fn adopt_named<C: Config>(turn: &mut Turn<C>, shelf: &mut Shelf) {
    for (frame, options) in shelf.named.drain(..) {
        load::adopt(turn, frame as usize, options);
    }
}

fn give_back<C: Config>(turn: &mut Turn<C>, shelf: &mut Shelf) {
    while let Some(frame) = shelf.free.pop() {
        turn.pool.signals.0.loads_ended.fetch_add(shelf.is_counted.into(), Relaxed);
        turn.move_to(frame as usize, Place::Free);
    }
}

/// Gives this turn the table to itself. `false` means that a CPU is at work in its stock.
#[inline]
pub(crate) fn close_all<C: Config>(turn: &mut Turn<C>) -> bool {
    turn.state.stocks.are_closed() || close_open(&mut turn.reborrow())
}

#[cold]
fn close_open<C: Config>(turn: &mut Turn<C>) -> bool {
    for number in turn.state.stocks.open() {
        turn.shared.stocks[number].0.shelf.try_with(|shelf| {
            shelf.is_open = false;
            turn.state.stocks.note(number, shelf);
            adopt_named(turn, shelf);
        });
    }
    turn.state.stocks.end_closing()
}

/// Frees the frames in the stocks, which are closed, and says whether there may have been any.
pub(super) fn empty_all<C: Config>(turn: &mut Turn<C>) -> bool {
    let mut were_any = false;
    for number in turn.state.stocks.stocked() {
        were_any = true;
        turn.shared.stocks[number].0.shelf.try_with(|shelf| {
            give_back(turn, shelf);
            turn.state.stocks.note(number, shelf);
        });
    }
    were_any
}

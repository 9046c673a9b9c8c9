//! The results in words: which policy to choose, and how far to trust the figures.

use super::host::Measured;
use super::tables::describe;
use super::timing::{FEWEST_ROUNDS, MARGIN, Timing, median};
use super::{Cell, Outcome, distinct};
use crate::machine;
use crate::output::grouped;

/// More pairs than this are not listed.
const MOST_PAIRS: usize = 8;
/// A lone thread that has a core for less of its time than this is sharing it.
const UNDISTURBED: f64 = 0.9;
/// Saving a smaller share of the transfers is not worth a mention.
const WORTHWHILE: f64 = 0.02;

pub fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}

/// Such as "a, b and c".
fn list(names: &[&str]) -> String {
    match names {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => names.concat(),
    }
}

fn time(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e3 => format!("{nanoseconds:.0} ns"),
        ..1e4 => format!("{:.1} µs", nanoseconds / 1e3),
        _ => format!("{} µs", grouped((nanoseconds / 1e3).round() as u64)),
    }
}

/// Names the policies of one table that cannot be told apart.
pub fn on_ties(section: &[&Outcome<'_>]) -> Option<String> {
    let mut pairs = Vec::new();
    for field in section.chunk_by(|a, b| a.cell.threads == b.cell.threads) {
        let (mut tied, on) = (Vec::new(), threads(field[0].cell.threads));
        for (position, first) in field.iter().enumerate() {
            for second in &field[position + 1..] {
                if first.timing.as_ref()?.ties_with(second.timing.as_ref()?) {
                    tied.push(format!("{} and {} on {on}", first.cell.spec, second.cell.spec));
                }
            }
        }
        let is_every_pair = field.len() > 2 && 2 * tied.len() == field.len() * (field.len() - 1);
        pairs.extend(if is_every_pair { vec![format!("any two on {on}")] } else { tied });
    }
    match pairs.len() {
        0 => None,
        1..=MOST_PAIRS => Some(format!("These cannot be told apart: {}.", pairs.join("; "))),
        _ => Some("Many cannot be told apart, so their places are ranges.".into()),
    }
}

/// The cell to advise on: the largest cache at the highest load, on the most threads that can all
/// make progress.
pub fn heaviest<'o, 'a>(all: &'o [Outcome<'a>], can_sleep: bool) -> Option<&'o Outcome<'a>> {
    all.iter().max_by_key(|Outcome { cell, .. }| {
        let excess = if can_sleep { 0 } else { cell.threads.saturating_sub(machine::cores()) };
        // The bits of numbers that are not negative have their order.
        (cell.frames, cell.load.map(f64::to_bits), std::cmp::Reverse(excess), cell.threads)
    })
}

/// `latency` is the device's in microseconds, if the user can choose it.
pub fn recommend(all: &[Outcome<'_>], latency: Option<u64>) -> String {
    let heaviest = heaviest(all, latency.is_some_and(|latency| latency > 0));
    let Some((outcome, timing)) = heaviest.and_then(|each| Some((each, each.timing.as_ref()?)))
    else {
        return String::new();
    };
    let mut field: Vec<_> = outcome.rivals(all).chain([(outcome.cell.spec, timing)]).collect();
    field.sort_by(|(_, a), (_, b)| b.requests_per_second().total_cmp(&a.requests_per_second()));
    let device = match latency {
        None => String::new(),
        Some(0) => ", over a device that takes no time".into(),
        Some(latency) => format!(", over a device that takes {} µs", grouped(latency)),
    };
    let (place, on) = (describe(&outcome.cell).to_lowercase(), threads(outcome.cell.threads));
    // A load is made to give every policy the same misses.
    let can_trade = latency.is_some() && outcome.cell.load.is_none();
    let trade = if can_trade { trade_off(&field, latency == Some(0)) } else { None };
    format!("Advice: {place} on {on}{device}, {}{}.", verdict(&field), trade.unwrap_or_default())
}

/// `field` holds at least one policy, and the fastest first.
fn verdict(field: &[(&str, &Timing)]) -> String {
    let (name, best) = field[0];
    let equals = field.iter().filter(|(_, rival)| rival.ties_with(best)).map(|&(name, _)| name);
    match (&Vec::from_iter(equals)[..], field.get(1)) {
        (_, None) => format!(
            "{name} spends {:.0}% of the CPU on replacement; give --policy another to compare",
            best.replacement_share * 100.0
        ),
        ([_], Some((second, next))) => format!(
            "choose {name}, which serves {:.0}% more requests a second than {second}",
            (best.requests_per_second() / next.requests_per_second() - 1.0) * 100.0
        ),
        (equals, _) if equals.len() > MOST_PAIRS => format!(
            "{name} and {} others cannot be told apart, so give more --rounds, or choose by hit ratio",
            equals.len() - 1
        ),
        (equals, _) => format!("choose among {}, which cannot be told apart", list(equals)),
    }
}

/// Speaks for the policy with the fewest transfers, unless it is surely the fastest anyway.
fn trade_off(field: &[(&str, &Timing)], is_device_free: bool) -> Option<String> {
    let &(name, thrifty) = field
        .iter()
        .min_by(|(_, a), (_, b)| a.transfers_per_request().total_cmp(&b.transfers_per_request()))?;
    let &(other, rival) = field.iter().find(|&&(other, _)| other != name)?;
    let saved = rival.transfers_per_request() - thrifty.transfers_per_request();
    let share = saved / rival.transfers_per_request();
    let extra = thrifty.cpu_per_request() - rival.cpu_per_request();
    (share >= WORTHWHILE && !thrifty.is_faster_than(rival)).then(|| {
        let when = match is_device_free && extra > 0.0 && rival.is_faster_than(thrifty) {
            true => format!("repays its CPU once one takes over {}", time(extra / saved)),
            false => "favours it on a slower device".into(),
        };
        format!(
            "; but {name} makes {:.0}% fewer reads and writes than {other}, which {when}",
            share * 100.0
        )
    })
}

pub fn on_the_cores(cells: &[Cell<'_>], is_always_busy: bool) -> Option<String> {
    let (most, cores) = (cells.iter().map(|cell| cell.threads).max()?, machine::cores());
    let effect = match is_always_busy {
        true => {
            "they take turns, and one that loses its core while it holds the lock stalls the rest"
        }
        false => "they overlap their waits for the device, but take turns for the CPU",
    };
    (most > cores)
        .then(|| format!("there are more threads than cores, {most} for {cores}: {effect}"))
}

/// How a timing's figures come about.
pub fn on_rounds<'t>(timings: impl Iterator<Item = &'t Timing>) -> String {
    let rounds: Vec<_> = timings.map(|timing| timing.rounds.len()).collect();
    let count = match (rounds.iter().min().unwrap_or(&0), rounds.iter().max().unwrap_or(&0)) {
        (fewest, most) if fewest == most => most.to_string(),
        (fewest, most) => format!("{fewest} to {most}"),
    };
    format!(
        "Figures are medians of {count} rounds. A policy is ahead of another only if it surely \
         leads by over {:.0}%, in {FEWEST_ROUNDS} rounds or more.",
        MARGIN * 100.0
    )
}

/// The remarks and the warnings on a measurement on the host.
pub fn on_the_method(
    cells: &[Cell<'_>],
    measured: &[Measured],
    latency: u64,
) -> (Vec<String>, Vec<String>) {
    let overheads = || measured.iter().map(|each| each.probe_overhead * 100.0);
    let mut remarks = vec![
        on_rounds(measured.iter().map(|each| &each.timing)),
        format!(
            "Replacement and single events are timed in other rounds, with the clock's own time \
             taken off. Timing replacement added {:.0}% to the CPU there, and at most {:.0}%.",
            median(overheads()),
            overheads().fold(0.0, f64::max)
        ),
    ];
    let transfers: Vec<_> = measured.iter().filter_map(|each| each.transfer_time).collect();
    if !transfers.is_empty() {
        remarks.push(format!(
            "A read or write took {}, and the CPU includes its sleep and wake.",
            time(median(transfers))
        ));
    }
    let least_timed = measured.iter().map(|each| each.timed_share).fold(1.0, f64::min);
    if least_timed < 1.0 {
        remarks.push(format!(
            "To save time, as little as {:.1}% of the trace was timed in a round, but the hit \
             ratio is that of all.",
            least_timed * 100.0
        ));
    }

    let (mut warnings, pairs) = (Vec::new(), || cells.iter().zip(measured));
    let alone = pairs().filter(|(cell, _)| cell.threads == 1 && latency == 0);
    let on_core = median(
        alone
            .flat_map(|(_, each)| &each.timing.rounds)
            .map(|round| round.cpu_per_request / round.time_per_request),
    );
    if on_core < UNDISTURBED {
        warnings.push(format!(
            "the machine is busy: a lone thread had a core for {:.0}% of its time, so trust the \
             CPU for each request more than the throughput",
            on_core * 100.0
        ));
    }
    let cut = distinct(pairs().filter(|(_, each)| each.is_cut_short).map(|(cell, _)| cell.spec));
    if !cut.is_empty() {
        warnings.push(format!(
            "bursts of misses were cut short for {}, whose throughput is even lower than shown",
            list(&cut)
        ));
    }
    (remarks, warnings)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cost::timing::tests::timing;

    #[test]
    fn the_advice_names_the_fastest_and_the_latency_at_which_fewer_misses_pay() {
        let (quick, near, thrifty) =
            (timing(&[100.0; 3], 50), timing(&[102.0; 3], 50), timing(&[125.0; 3], 40));
        let field = [("a", &quick), ("b", &thrifty)];
        assert_eq!(verdict(&field), "choose a, which serves 25% more requests a second than b");
        // 25 ns more for each request save a tenth of a transfer.
        let trade = trade_off(&field, true).unwrap();
        assert!(trade.contains("b makes 20% fewer") && trade.ends_with("over 250 ns"), "{trade}");

        let field = [("a", &quick), ("c", &near)];
        assert_eq!(verdict(&field), "choose among a and c, which cannot be told apart");
        assert_eq!(trade_off(&field, true), None);
    }

    #[test]
    fn fewer_transfers_break_a_tie() {
        let thrifty = timing(&[100.0; 3], 40);
        let against = |time| trade_off(&[("a", &thrifty), ("b", &timing(&[time; 3], 50))], false);
        assert!(against(102.0).unwrap().contains("a makes 20% fewer reads and writes than b"));
        assert_eq!(against(125.0), None);
    }
}

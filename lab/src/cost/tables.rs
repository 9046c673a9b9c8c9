//! Prints the results: for programs a row for each cell, and for people two tables and some advice.

use super::timing::Timing;
use super::{Cell, Outcome, Results, advice, distinct};
use crate::error::Result;
use crate::machine;
use crate::output::{Output, Row, grouped};
use crate::text::{COLUMNS, printable, wrap};

pub fn print(results: &Results<'_>, output: Output) -> Result<()> {
    let all = &results.outcomes[..];
    if !output.is_for_people() {
        let row = |outcome| answer(outcome, all).then(&outcome.details);
        return output.print(&all.iter().map(row).collect::<Vec<_>>());
    }
    let say = |prose: &str, end: &str| {
        output.say(format_args!("{}{end}", wrap(&printable(prose), COLUMNS).join("\n")))
    };
    let sections = sections(all);
    for section in sections.iter().filter(|section| section[0].timing.is_some()) {
        say(&format!("{}:", describe(&section[0].cell)), "\n")?;
        output.print(&section.iter().map(|outcome| answer(outcome, all)).collect::<Vec<_>>())?;
        output.say("")?;
        advice::on_ties(section).map_or(Ok(()), |ties| say(&ties, "\n"))?;
    }
    for section in &sections {
        let place = describe(&section[0].cell).to_lowercase();
        say(&format!("{}, {place}:", results.details_title), "\n")?;
        let row = |outcome: &&Outcome<'_>| name(&outcome.cell).then(&outcome.details);
        output.print(&section.iter().map(row).collect::<Vec<_>>())?;
        output.say("")?;
    }
    say(&results.remarks.join(" "), "\n")?;
    say(&results.advice, "")
}

/// The outcomes of each size and load, by threads.
fn sections<'o, 'a>(all: &'o [Outcome<'a>]) -> Vec<Vec<&'o Outcome<'a>>> {
    let key = |outcome: &Outcome<'_>| (outcome.cell.frames, outcome.cell.load);
    let section = |wanted| {
        let mut section: Vec<_> = all.iter().filter(|outcome| key(outcome) == wanted).collect();
        section.sort_by_key(|outcome| outcome.cell.threads);
        section
    };
    distinct(all.iter().map(key)).into_iter().map(section).collect()
}

/// Such as "In 1,000 frames at load 0.5".
pub fn describe(cell: &Cell<'_>) -> String {
    let load = cell.load.map_or(String::new(), |load| format!(" at load {load}"));
    let plural = if cell.frames == 1 { "" } else { "s" };
    format!("In {} frame{plural}{load}", grouped(cell.frames as u64))
}

fn name(cell: &Cell<'_>) -> Row {
    Row::new()
        .field("policy", cell.spec)
        .detail("frames", cell.frames)
        .detail("load", cell.load)
        .field("threads", cell.threads)
}

fn answer<'a>(outcome: &Outcome<'a>, all: &[Outcome<'a>]) -> Row {
    let Some(timing) = &outcome.timing else { return name(&outcome.cell) };
    let rivals = |test: &dyn Fn(&Timing) -> bool| -> Vec<&str> {
        outcome.rivals(all).filter(|(_, rival)| test(rival)).map(|(spec, _)| spec).collect()
    };
    let best_place = 1 + rivals(&|rival| rival.is_faster_than(timing)).len();
    let ties = rivals(&|rival| rival.ties_with(timing));
    let places = match ties.len() {
        0 => best_place.to_string(),
        ties => format!("{best_place}-{}", best_place + ties),
    };
    (name(&outcome.cell).then(&timing.row()))
        .shown_as("place", best_place, places)
        .detail("ties_with", ties)
        .detail("cores", machine::cores())
}

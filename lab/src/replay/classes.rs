//! The hits of each class of requests. The best hit ratio overall can harm one of them.

use std::cmp::Reverse;

use serde_json::{Value as Json, json};

use super::counts::ClassCounts;
use super::{Counts, Replayed};
use crate::error::Result;
use crate::output::{Output, Row};
use crate::trace::Trace;

/// A table shows only this many of the busiest.
const MOST_SHOWN: usize = 12;

/// The classes that made requests, the busiest first.
fn named<'t>(trace: &'t Trace, counts: &Counts) -> Vec<(&'t str, ClassCounts)> {
    let classes = trace.classes().iter().map(String::as_str).zip(counts.classes());
    let mut classes: Vec<_> = classes.filter(|(_, class)| class.requests > 0).collect();
    classes.sort_by_key(|(_, class)| Reverse(class.requests));
    classes
}

fn hit_ratio(class: ClassCounts) -> f64 {
    class.hits as f64 / class.requests as f64
}

pub fn to_json(trace: &Trace, counts: &Counts) -> Json {
    let object = |(name, class): (&str, ClassCounts)| json!({ "class": name, "requests": class.requests, "hits": class.hits, "hit_ratio": hit_ratio(class) });
    named(trace, counts).into_iter().map(object).collect()
}

/// Prints a table, if the trace has classes to tell apart.
pub fn print(trace: &Trace, found: &[Replayed], output: Output) -> Result<()> {
    let count = found.first().map_or(0, |first| named(trace, &first.counts).len());
    if count < 2 {
        return Ok(());
    }
    let rows = found.iter().flat_map(|Replayed { cell, counts, .. }| {
        named(trace, counts).into_iter().take(MOST_SHOWN).map(|(name, class)| {
            Row::new()
                .field("trace", trace.name())
                .field("policy", &*cell.spec.typed)
                .field("frames", cell.frames)
                .field("class", name)
                .field("requests", class.requests)
                .field("hits", class.hits)
                .percent("hit_ratio", hit_ratio(class))
        })
    });
    output.say("")?;
    output.print(&rows.collect::<Vec<_>>())?;
    if count > MOST_SHOWN {
        output.say(format_args!("\nThese are the busiest of {count} classes. --json has all."))?;
    }
    Ok(())
}

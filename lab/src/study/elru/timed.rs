//! Hit ratio against response time, with a scan that runs as fast as the cache lets it: figure 23.

use std::mem;

use super::simulator::{Load, Outcome, Request, simulate};
use super::{HEADINGS, POLICIES, ROOT_DOWN, SIZES, root_down};
use crate::access::Access;
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot};
use crate::replay::online;
use crate::study::bench::{Bench, hits, over_sizes, position_of_max, with_cache};
use crate::study::finding::{Finding, POINTS, SHARE, largest, leads, mean};
use crate::workload::btree::PAGES;

const LOAD: Load = Load { lookup_threads: 4, pause: 20_000, lookups_each: 2500, has_scan: true };
/// How often MIN's choices are worked out anew.
const ROUNDS: usize = 3;

const LRU: usize = 0;
const ELRU: usize = 1;
const MIN: usize = 3;

pub fn run(bench: &mut Bench) -> Result<()> {
    let results = bench.grid(&POLICIES, &SIZES, |spec, &frames| measure(spec, frames, LOAD))?;
    let quiet = Load { has_scan: false, ..LOAD };
    let min_alone = bench.each(&SIZES, |&frames| measure("min", frames, quiet))?;
    bench.report.heading("The timed simulation: lookups beside a scan");
    bench.report.text(
        "Time is in operations: 1 for a request, and 100 for a read from the one disk, which has a \
         queue. Four threads look up, with pauses of 20,000 on average. The scan never pauses. \
         Every cache starts empty.",
    );
    let rows = SIZES.iter().enumerate().flat_map(|(size, &frames)| {
        HEADINGS.iter().zip(&results).map(move |(&policy, outcomes)| {
            let outcome = outcomes[size];
            (Row::new().field("frames", frames).field("policy", policy))
                .percent("hit_ratio", outcome.hit_ratio)
                .percent("lookup_hit_ratio", outcome.lookup_hit_ratio)
                .decimal("response_time", outcome.response_time, 0)
                .decimal("leaves_per_lookup", outcome.leaves_per_lookup, 1)
        })
    });
    bench.report.table("timed", rows);
    let plot = |title, axis, figure: fn(&Outcome) -> f64| {
        let empty = Plot::new(title, Axis::log("frames"), axis);
        HEADINGS.iter().zip(&results).fold(empty, |plot, (policy, outcomes)| {
            plot.curve(policy, over_sizes(&SIZES, outcomes.iter().map(figure)))
        })
    };
    let lookups =
        plot("Beside a scan: hits of lookups", Axis::percent("hit ratio"), |o| o.lookup_hit_ratio);
    let alone = over_sizes(&SIZES, min_alone.iter().map(|outcome| outcome.lookup_hit_ratio));
    bench.report.plot(plot(
        "Beside a scan: hits of all requests",
        Axis::percent("hit ratio"),
        |o| o.hit_ratio,
    ));
    bench.report.plot(lookups.curve("min, no scan", alone));
    let time = Axis::linear("operations").with_zero();
    bench.report.plot(plot("Beside a scan: response time of a lookup", time, |o| o.response_time));
    bench.record(judge(&results, &min_alone));
    Ok(())
}

fn measure(spec: &str, frames: usize, load: Load) -> Result<Outcome> {
    match spec {
        "min" => foresee(frames, load),
        ROOT_DOWN => {
            // Like the others it starts empty here, or its head start would pass for a lead.
            let (mut is_held, mut was_read) = (root_down(frames), vec![false; PAGES as usize]);
            Ok(simulate(load, |Request { page, .. }| {
                is_held(page) & mem::replace(&mut was_read[page as usize], true)
            }))
        }
        _ => with_cache(spec, frames, |mut cache| {
            simulate(load, |request| online::request(&mut cache, &Access::new(request.page, false)))
        }),
    }
}

/// MIN needs the order of the requests, which depends on what hits. As in the thesis, one pass
/// collects an order and MIN runs on that. Its hits then time the next pass.
fn foresee(frames: usize, load: Load) -> Result<Outcome> {
    let mut foreseen = vec![Vec::new(); load.lookup_threads + 1];
    let was_hit = |foreseen: &[Vec<bool>], request: Request| {
        foreseen[request.thread].get(request.serial).is_some_and(|&hit| hit)
    };
    for _ in 0..ROUNDS {
        let (mut threads, mut trace) = (Vec::new(), Vec::new());
        simulate(load, |request| {
            threads.push(request.thread);
            trace.push(Access::new(request.page, false));
            was_hit(&foreseen, request)
        });
        foreseen.iter_mut().for_each(Vec::clear);
        for (thread, hit) in threads.into_iter().zip(hits("min", frames, &trace)?) {
            foreseen[thread].push(hit);
        }
    }
    Ok(simulate(load, |request| was_hit(&foreseen, request)))
}

/// The results are by policy, then by size.
fn judge(results: &[Vec<Outcome>], min_alone: &[Outcome]) -> [Finding; 4] {
    let lookups =
        |outcomes: &[Outcome]| Vec::from_iter(outcomes.iter().map(|o| o.lookup_hit_ratio));
    let min = lookups(&results[MIN]);
    let harm = largest(leads(&lookups(min_alone), &min));
    let fall = largest(leads(&min, &min[1..])).max(0.0);
    // At each size: how much longer lookups take under the policy with the most hits than they need.
    let delay = |size: usize| {
        let outcomes = || results.iter().map(|outcomes| outcomes[size]);
        let most_hits = results[position_of_max(outcomes().map(|o| o.hit_ratio))][size];
        largest(outcomes().map(|outcome| most_hits.response_time / outcome.response_time - 1.0))
    };
    let worst = position_of_max((0..min.len()).map(delay));
    let pairs = results[ELRU].iter().zip(&results[LRU]);
    let saving = mean(pairs.map(|(elru, lru)| 1.0 - elru.response_time / lru.response_time));
    [
        Finding::new(
            "A scan harms lookups even under MIN",
            format!("by up to {harm:.1} points"),
            harm >= POINTS,
        )
        .by_points(),
        Finding::new(
            "Beside a scan, MIN's lookups can lose by a larger cache",
            format!("they fall by up to {fall:.1} points"),
            fall >= POINTS,
        )
        .by_points(),
        Finding::new(
            "The policy with the most hits can make lookups slower",
            format!("by up to {:.0}%, at {} frames", delay(worst) * 100.0, SIZES[worst]),
            delay(worst) >= SHARE,
        )
        .by_share(),
        Finding::new(
            "Beside a scan, lookups are quicker under ELRU than under LRU",
            format!("by {:.0}% on average", saving * 100.0),
            saving >= SHARE,
        )
        .by_share(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        let sizes = |hit_ratio, lookups: [f64; 2], response_time| {
            let outcome = |lookup_hit_ratio| Outcome {
                hit_ratio,
                lookup_hit_ratio,
                response_time,
                ..Outcome::default()
            };
            Vec::from(lookups.map(outcome))
        };
        let beside = |elru_time, min| {
            let others = [400.0, elru_time, 300.0].map(|time| sizes(0.1, [0.5; 2], time));
            judge(&[&others[..], &[min]].concat(), &sizes(0.7, [0.7; 2], 100.0))
        };
        gives_both_answers(
            beside(350.0, sizes(0.3, [0.7, 0.6], 330.0)),
            beside(400.0, sizes(0.3, [0.696, 0.7], 305.0)),
        );
    }
}

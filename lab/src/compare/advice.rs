//! Recommends a policy, with what it costs and how to select it, or says why none stands out.

use pageclock::policy::{AnyPolicy, Parameter, Policy};

use super::ranking::{BASELINE, Standing};
use super::sweep::Sweep;
use crate::report::Block;
use crate::spec::{Algorithm, Spec, canonical};

/// Scores closer than this are a tie. It is half the last digit that the advice prints.
const TIE: f64 = 0.0005;
/// A policy that needs this many times LRU's memory gets a leaner one named beside it.
const LAVISH: usize = 4;

/// The policy to recommend, or else the reason why there is none.
pub fn choose<'s>(
    standings: &'s [Standing],
    sweeps: &[Sweep],
) -> Result<&'s Standing<'s>, &'static str> {
    let has_no_reuse = |sweep: &Sweep| sweep.survey.requests == sweep.survey.distinct_pages;
    let fits = |sweep: &Sweep| sweep.sizes.iter().all(|&n| n as u64 >= sweep.survey.distinct_pages);
    if sweeps.iter().all(has_no_reuse) {
        return Err(
            "No page is requested twice, so no policy can help: each must be read, whatever \
                    was evicted. If you expected reuse, check how the trace was read.",
        );
    }
    if sweeps.iter().all(fits) {
        return Err("The policies tie: every cache holds all the pages, so nothing was replaced. \
                    Give smaller --frames.");
    }
    let leaders = || equals_of_the_best(standings);
    // Reading ahead may lose where every choice of victims is as good as another.
    let on_demand = ranked(standings).filter(|standing| !standing.prefetches);
    let are_all_equal = on_demand.clone().all(|each| leaders().any(|l| l.series == each.series));
    if are_all_equal && on_demand.count() > 1 {
        return Err(
            "The policies tie: none avoids even 0.05% more misses than another. Choose by \
                    cost, or try other --frames.",
        );
    }
    // Luck is no reason to choose `random` over its equal.
    let is_random =
        |standing: &&Standing| policy(standing.spec).is_some_and(|p| p.name() == "random");
    leaders().min_by_key(is_random).ok_or("No policy that a cache can run was compared.")
}

pub fn recommend(best: &Standing, standings: &[Standing]) -> Vec<Block> {
    let lru = ranked(standings).find(|each| each.series == BASELINE).unwrap_or(best);
    let mut text =
        format!("Recommended: {}, {}. It takes {}", best.spec.typed, merit(best), cost(best));
    if best.series != BASELINE {
        text += &format!(", where LRU takes {}", cost(lru));
    }
    let equals = equals_of_the_best(standings).filter(|each| each.series != best.series);
    let equals: Vec<_> = equals.map(|each| &*each.spec.typed).collect();
    if !equals.is_empty() {
        text += &format!(". It ties with {}", equals.join(", "));
    }
    let mut advice = vec![Block::Text(text + ". To select it:")];
    advice.extend(selection(best.spec).map(|policy| {
        Block::Code(format!("PageCache::builder(device).policy(pageclock::policy::{policy})"))
    }));

    let most_bytes = lru.bytes_per_frame.map(|bytes| bytes * LAVISH);
    let lean = ranked(standings).find(|each| each.bytes_per_frame < most_bytes);
    let on_bits = ranked(standings).find(|each| each.needs_only_bits);
    let alternatives = [
        ("For far less memory", lean.filter(|_| best.bytes_per_frame >= most_bytes)),
        (
            "For mapped pages, where only accessed bits show hits",
            on_bits.filter(|_| !best.needs_only_bits),
        ),
    ];
    for (need, choice) in alternatives {
        advice.extend(choice.map(|choice| {
            Block::Text(format!(
                "{need}: {}, {}, at {}.",
                choice.spec.typed,
                merit(choice),
                cost(choice)
            ))
        }));
    }
    advice
}

fn ranked<'s>(standings: &'s [Standing]) -> impl Iterator<Item = &'s Standing<'s>> + Clone {
    standings.iter().filter(|standing| standing.rank.is_some())
}

fn equals_of_the_best<'s>(standings: &'s [Standing]) -> impl Iterator<Item = &'s Standing<'s>> {
    let best = ranked(standings).next().map_or(0.0, |best| best.score);
    ranked(standings).take_while(move |standing| best - standing.score < TIE)
}

fn policy(spec: &Spec) -> Option<AnyPolicy> {
    match spec.algorithm {
        Algorithm::Online(policy) => Some(policy),
        Algorithm::Offline(_) => None,
    }
}

fn merit(standing: &Standing) -> String {
    let percent = standing.score * 100.0;
    let misses = if standing.has_writes { "reads and write-backs" } else { "misses" };
    match standing.series {
        BASELINE => "the baseline".into(),
        _ if standing.score.abs() < TIE => format!("with as many {misses} as LRU"),
        _ if percent < 0.0 => format!("with {:.1}% more {misses} than LRU", -percent),
        _ => format!("with {percent:.1}% fewer {misses} than LRU"),
    }
}

fn cost(standing: &Standing) -> String {
    let (nanoseconds, bytes) = (standing.nanoseconds, standing.bytes_per_frame.unwrap_or(0));
    let fixed = match policy(standing.spec).map_or(0, |policy| policy.footprint().bytes(0) >> 10) {
        0 => String::new(),
        kibibytes => format!(", plus {kibibytes} KiB"),
    };
    format!("{nanoseconds:.0} ns of CPU a request and {bytes} bytes of memory a frame{fixed}")
}

/// The Rust that makes the policy, such as `Elru::new().lists(4)`.
fn selection(spec: &Spec) -> Option<String> {
    let (policy, typed) = (policy(spec)?, canonical(&spec.typed));
    let info = AnyPolicy::ALL.iter().find(|info| info.name == policy.name())?;
    let setter = |setting: &str| {
        let (name, value) = setting.trim().split_once('=')?;
        let Parameter { default, range, .. } = info.parameters.iter().find(|p| p.name == name)?;
        default.parse::<f64>().ok()?;
        match default.contains('.') || range.contains('.') {
            true => Some(format!(".{name}({:?})", value.parse::<f64>().ok()?)),
            false => Some(format!(".{name}({})", value.parse::<u64>().ok()?)),
        }
    };
    // Each variant is named as the type that it holds.
    let variant = format!("{policy:?}");
    Some(match typed.split(':').skip(1).map(setter).collect::<Option<String>>() {
        Some(setters) => format!("{}::new(){setters}", variant.split('(').next()?),
        None => format!("AnyPolicy::parse({typed:?})?"),
    })
}

#[cfg(test)]
mod tests {
    use pageclock::policy::{Clock, Elru, TwoQ};

    use super::*;

    #[test]
    fn the_line_of_rust_makes_the_policy() {
        macro_rules! check {
            ($typed:literal, $rust:expr) => {
                let spec: Spec = $typed.parse().unwrap();
                assert_eq!(selection(&spec).unwrap(), stringify!($rust));
                assert_eq!(policy(&spec), Some($rust.into()));
            };
        }
        check!("2q", TwoQ::new());
        check!("second-chance:initial=1", Clock::new().initial(1));
        check!("elru:lists=4:threshold=1", Elru::new().lists(4).threshold(1.0));
        let spec = "gclock:mode=set".parse().unwrap();
        assert_eq!(selection(&spec).unwrap(), r#"AnyPolicy::parse("gclock:mode=set")?"#);
    }
}

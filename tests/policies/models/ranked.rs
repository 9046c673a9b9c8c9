use std::collections::HashMap;

use proptest::prelude::*;

use super::{Answer, refresh, seeded, shares, take, workloads};

/// LRU-K's HIST(p, 1), HIST(p, 2) and LAST(p).
#[derive(Clone, Copy, Default)]
struct Hist {
    first: usize,
    second: usize,
    last: usize,
}

/// LRFU's value by its definition: a sum over the uses that no other follows within `period`.
fn crf(uses: &[usize], now: usize, lambda: f64, period: usize) -> f64 {
    let counts = |&at: &usize| uses.get(at + 1).is_none_or(|next| next - uses[at] > period);
    (0..uses.len()).filter(counts).map(|at| 0.5f64.powf(lambda * (now - uses[at]) as f64)).sum()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn lfu_lfuda_and_mfu(work in workloads()) {
        for (spec, sign, ages) in [("lfu", 1, false), ("lfuda", 1, true), ("mfu", -1, false)] {
            let (mut lru, mut counts, mut keys) = (Vec::new(), HashMap::new(), HashMap::new());
            let mut age = 0;
            work.agrees(spec, |access, _| {
                let mut answer = Answer::Hit;
                if !take(&mut lru, access.page) {
                    let lowest = lru.iter().copied().min_by_key(|page| keys[page]);
                    let victim = lowest.filter(|_| lru.len() == work.frames);
                    if let Some(victim) = victim {
                        take(&mut lru, victim);
                        counts.remove(&victim);
                        age = if ages { keys[&victim] } else { 0 };
                    }
                    answer = Answer::Miss(victim);
                }
                lru.push(access.page);
                *counts.entry(access.page).or_insert(0) += sign;
                keys.insert(access.page, age + counts[&access.page]);
                answer
            });
        }
    }

    #[test]
    fn lru_2(work in workloads(), correlated in shares(), history in shares()) {
        let period = work.share(correlated);
        let (mut resident, mut retained) = (Vec::new(), Vec::new());
        let mut hists = HashMap::<u64, Hist>::new();
        work.agrees(&format!("lru-2:correlated={correlated}:history={history}"), |access, now| {
            if resident.contains(&access.page) {
                let hist = hists.get_mut(&access.page).unwrap();
                if now - hist.last > period {
                    let correlation = hist.last - hist.first;
                    (hist.second, hist.first) = (hist.first + correlation, now);
                }
                hist.last = now;
                return Answer::Hit;
            }
            let second = if take(&mut retained, access.page) { hists[&access.page].first } else { 0 };
            let victim = resident.iter().copied().min_by_key(|page| {
                let Hist { second, last, .. } = hists[page];
                (if now - last > period { second } else { usize::MAX }, last)
            });
            let victim = victim.filter(|_| resident.len() == work.frames);
            resident.retain(|&page| Some(page) != victim);
            retained.extend(victim);
            retained.drain(..retained.len().saturating_sub(work.share(history)));
            resident.push(access.page);
            hists.insert(access.page, Hist { first: now, second, last: now });
            Answer::Miss(victim)
        });
    }

    /// Fixed point may order two all but equal values either way, so the model judges each victim.
    #[test]
    fn lrfu(
        work in workloads(),
        lambda in prop::sample::select(vec![0.0, 0.005, 0.05, 0.3, 1.0]),
        correlated in shares(),
    ) {
        let mut uses = HashMap::<u64, Vec<usize>>::new();
        let answers = work.answers(&format!("lrfu:lambda={lambda}:correlated={correlated}"));
        for (now, (access, answer)) in work.accesses.iter().zip(answers).enumerate() {
            prop_assert_eq!(answer == Answer::Hit, uses.contains_key(&access.page));
            if let Answer::Miss(Some(victim)) = answer {
                let value = |uses: &Vec<usize>| crf(uses, now, lambda, work.share(correlated));
                let least = uses.values().map(value).fold(f64::INFINITY, f64::min);
                prop_assert!(value(&uses.remove(&victim).unwrap()) <= least * (1.0 + 1e-6));
            }
            uses.entry(access.page).or_default().push(now);
        }
    }

    #[test]
    fn lrfu_spans_lfu_and_lru(work in workloads()) {
        prop_assert_eq!(work.answers("lrfu:lambda=0:correlated=0"), work.answers("lfu"));
        prop_assert_eq!(work.answers("lrfu:lambda=1"), work.answers("lru"));
    }

    #[test]
    fn fbr(work in workloads(), young in shares(), old in shares(), average in 2..12usize) {
        let new_depth = work.share(young);
        let old_pages = work.share(old).min(work.frames - new_depth);
        let (mut stack, mut counts) = (Vec::new(), HashMap::<u64, usize>::new());
        work.agrees(&format!("fbr:young={young}:old={old}:average={average}"), |access, _| {
            let is_new = stack.iter().rev().take(new_depth).any(|&page| page == access.page);
            let mut answer = Answer::Hit;
            if !refresh(&mut stack, access.page) {
                let victim = (stack.len() == work.frames).then(|| {
                    let candidates = (0..old_pages).filter(|&at| counts[&stack[at]] <= 8);
                    stack.remove(candidates.min_by_key(|&at| counts[&stack[at]]).unwrap_or(0))
                });
                counts.retain(|&page, _| Some(page) != victim);
                stack.push(access.page);
                answer = Answer::Miss(victim);
            }
            *counts.entry(access.page).or_default() += usize::from(!is_new);
            if counts.values().sum::<usize>() > average * work.frames {
                counts.values_mut().for_each(|count| *count = count.div_ceil(2));
            }
            answer
        });
    }
}

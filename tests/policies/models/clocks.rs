use proptest::prelude::*;

use super::{Answer, Workload, seeded, workloads};

/// A table of pages and counters, and a hand that is an index into it.
fn counter_clock(work: &Workload, spec: &str, [max, initial, weight]: [u32; 3], adds: bool) {
    let (mut table, mut hand) = (Vec::<(u64, u32)>::new(), 0);
    work.agrees(spec, |access, _| {
        let priority = u32::from(access.priority);
        if let Some((_, counter)) = table.iter_mut().find(|entry| entry.0 == access.page) {
            let raised =
                if adds { *counter + weight + priority } else { (weight + priority).max(*counter) };
            *counter = raised.min(max);
            return Answer::Hit;
        }
        let entry = (access.page, (initial + priority).min(max));
        if table.len() < work.frames {
            table.push(entry);
            return Answer::Miss(None);
        }
        while table[hand].1 > 0 {
            table[hand].1 -= 1;
            hand = (hand + 1) % work.frames;
        }
        let (victim, _) = std::mem::replace(&mut table[hand], entry);
        hand = (hand + 1) % work.frames;
        Answer::Miss(Some(victim))
    });
}

#[derive(Clone, Copy)]
struct Stamped {
    page: u64,
    is_referenced: bool,
    is_dirty: bool,
    last_use: usize,
}

/// Turns the ring, and says where the victim is. `writes` gets the first eight pages to be written.
fn wsclock_victim(ring: &mut [Stamped], now: usize, tau: usize, writes: &mut Vec<u64>) -> usize {
    for _ in 0..ring.len() {
        let entry = &mut ring[0];
        if std::mem::take(&mut entry.is_referenced) {
            entry.last_use = now;
        } else if now - entry.last_use > tau {
            if !entry.is_dirty {
                return 0;
            }
            writes.push(entry.page);
            writes.truncate(8);
        }
        ring.rotate_left(1);
    }
    (0..ring.len()).min_by_key(|&at| ring[at].last_use).unwrap()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn clock(work in workloads(), initial in 0..=1u32) {
        counter_clock(&work, &format!("clock:initial={initial}"), [1, initial, 1], false);
    }

    #[test]
    fn gclock(work in workloads(), max in 1..9u32, initial in 0..4u32, weight in 1..4u32, adds: bool) {
        let mode = if adds { "add" } else { "set" };
        let spec = format!("gclock:max={max}:initial={initial}:weight={weight}:mode={mode}");
        counter_clock(&work, &spec, [max, initial, weight], adds);
    }

    #[test]
    fn wsclock(work in workloads(), tau in 0..60usize) {
        let window = if tau == 0 { work.frames / 4 } else { tau };
        let (mut ring, mut writes) = (Vec::<Stamped>::new(), Vec::new());
        work.agrees(&format!("wsclock:tau={tau}"), |access, time| {
            if let Some(entry) = ring.iter_mut().find(|entry| entry.page == access.page) {
                entry.is_referenced = true;
                entry.is_dirty |= access.writes;
                return Answer::Hit;
            }
            ring.iter_mut().for_each(|entry| entry.is_dirty &= !writes.contains(&entry.page));
            writes.clear();
            let victim = (ring.len() == work.frames).then(|| {
                // The request that is being served has not been counted yet.
                let at = wsclock_victim(&mut ring, time - 1, window, &mut writes);
                ring.remove(at).page
            });
            let (page, is_dirty) = (access.page, access.writes);
            ring.push(Stamped { page, is_referenced: false, is_dirty, last_use: time });
            // A queued write names a frame, and so cleans the page that has taken the victim's.
            writes.iter_mut().filter(|queued| Some(**queued) == victim).for_each(|queued| *queued = page);
            Answer::Miss(victim)
        });
    }
}

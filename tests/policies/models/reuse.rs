use proptest::prelude::*;

use super::{Answer, seeded, shares, workloads};

#[derive(Clone, Copy, PartialEq)]
enum State {
    Hot,
    OnTest,
    Cold,
    Ghost,
}

/// CLOCK-Pro on the paper's one list, tail first. Each hand searches it for the pages of its kind.
struct ClockPro {
    list: Vec<(u64, State, bool)>,
    frames: usize,
    cold_target: usize,
    adapts: bool,
}

impl ClockPro {
    fn count(&self, states: &[State]) -> usize {
        self.list.iter().filter(|entry| states.contains(&entry.1)).count()
    }

    fn first(&self, states: &[State]) -> Option<usize> {
        self.list.iter().position(|entry| states.contains(&entry.1))
    }

    fn move_to_head(&mut self, at: usize, state: State) {
        let (page, ..) = self.list.remove(at);
        self.list.push((page, state, false));
    }

    fn end_test(&mut self, at: usize) {
        match self.list[at].1 {
            State::Ghost => _ = self.list.remove(at),
            _ => self.list[at].1 = State::Cold,
        }
        self.cold_target -= usize::from(self.adapts && self.cold_target > 1);
    }

    fn promote(&mut self, at: usize) {
        self.cold_target += usize::from(self.adapts && self.cold_target + 1 < self.frames);
        self.move_to_head(at, State::Hot);
        while let Some(at) = self.first(&[State::Hot, State::OnTest, State::Ghost]) {
            match self.list[at] {
                (_, State::OnTest | State::Ghost, _) => self.end_test(at),
                _ if self.count(&[State::Hot]) <= self.frames - self.cold_target => break,
                (_, _, true) => self.move_to_head(at, State::Hot),
                (_, _, false) => self.move_to_head(at, State::Cold),
            }
        }
    }

    fn run_cold_hand(&mut self) -> u64 {
        loop {
            let at = self.first(&[State::OnTest, State::Cold]).unwrap();
            match self.list[at] {
                (_, State::OnTest, true) => self.promote(at),
                (_, _, true) => self.move_to_head(at, State::OnTest),
                (page, State::OnTest, false) => {
                    self.list[at].1 = State::Ghost;
                    return page;
                }
                _ => return self.list.remove(at).0,
            }
        }
    }

    fn access(&mut self, page: u64) -> Answer {
        if let Some(entry) =
            self.list.iter_mut().find(|entry| entry.0 == page && entry.1 != State::Ghost)
        {
            entry.2 = true;
            return Answer::Hit;
        }
        let resident = self.list.len() - self.count(&[State::Ghost]);
        let victim = (resident == self.frames).then(|| self.run_cold_hand());
        match self.list.iter().position(|entry| entry.0 == page) {
            Some(ghost) => self.promote(ghost),
            None if resident < self.frames - self.cold_target => {
                self.list.push((page, State::Hot, false))
            }
            None => self.list.push((page, State::OnTest, false)),
        }
        if self.count(&[State::Ghost]) > self.frames {
            self.end_test(self.first(&[State::Ghost]).unwrap());
        }
        Answer::Miss(victim)
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn clock_pro(work in workloads(), cold in prop_oneof![Just(0.0), shares()]) {
        let cold_target = work.share(cold).max(1);
        let mut model = ClockPro { list: Vec::new(), frames: work.frames, cold_target, adapts: cold == 0.0 };
        work.agrees(&format!("clock-pro:cold={cold}"), |access, _| model.access(access.page));
    }
}

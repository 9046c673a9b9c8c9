//! CAR and CART, in the letters of their paper.

use std::collections::HashSet;

use proptest::prelude::*;

use super::{Answer, seeded, take, workloads};

#[derive(Default)]
struct Clocks {
    t1: Vec<u64>,
    t2: Vec<u64>,
    b1: Vec<u64>,
    b2: Vec<u64>,
    referenced: HashSet<u64>,
    long_term: HashSet<u64>,
    c: usize,
    p: usize,
    q: usize,
}

impl Clocks {
    fn hits(&mut self, x: u64) -> bool {
        let hits = self.t1.contains(&x) || self.t2.contains(&x);
        self.referenced.extend(hits.then_some(x));
        hits
    }

    fn is_full(&self) -> bool {
        self.t1.len() + self.t2.len() == self.c
    }

    fn demote(&mut self) -> u64 {
        let (t, b) = if self.t1.len() >= self.p.max(1) {
            (&mut self.t1, &mut self.b1)
        } else {
            (&mut self.t2, &mut self.b2)
        };
        b.push(t[0]);
        t.remove(0)
    }

    fn car_replace(&mut self) -> u64 {
        loop {
            let t = if self.t1.len() >= self.p.max(1) { &mut self.t1 } else { &mut self.t2 };
            if !self.referenced.remove(&t[0]) {
                return self.demote();
            }
            let head = t.remove(0);
            self.t2.push(head);
        }
    }

    fn car_miss(&mut self, x: u64) -> Option<u64> {
        let victim = self.is_full().then(|| self.car_replace());
        let (b1, b2) = (self.b1.len(), self.b2.len());
        if take(&mut self.b1, x) {
            self.p = (self.p + (b2 / b1).max(1)).min(self.c);
            self.t2.push(x);
        } else if take(&mut self.b2, x) {
            self.p = self.p.saturating_sub((b1 / b2).max(1));
            self.t2.push(x);
        } else {
            if self.t1.len() + b1 == self.c {
                self.b1.remove(0);
            } else if self.t1.len() + self.t2.len() + b1 + b2 == 2 * self.c {
                self.b2.remove(0);
            }
            self.t1.push(x);
        }
        victim
    }

    fn n_s(&self) -> usize {
        self.t1.iter().filter(|page| !self.long_term.contains(page)).count()
    }

    fn raise_q(&mut self) {
        if self.t2.len() + self.b2.len() + self.t1.len() - self.n_s() >= self.c {
            self.q = (self.q + 1).min(2 * self.c - self.t1.len());
        }
    }

    fn cart_replace(&mut self) -> u64 {
        while self.t2.first().is_some_and(|head| self.referenced.remove(head)) {
            self.t1.push(self.t2.remove(0));
            self.raise_q();
        }
        while let Some(&head) = self.t1.first() {
            if self.referenced.remove(&head) {
                self.t1.rotate_left(1);
                if self.t1.len() >= (self.p + 1).min(self.b1.len()) {
                    self.long_term.insert(head);
                }
            } else if self.long_term.contains(&head) {
                self.t2.push(self.t1.remove(0));
                self.q = self.q.saturating_sub(1).max(self.c - self.t1.len());
            } else {
                break;
            }
        }
        let victim = self.demote();
        self.long_term.remove(&victim);
        victim
    }

    fn cart_miss(&mut self, x: u64) -> Option<u64> {
        let victim = self.is_full().then(|| self.cart_replace());
        let (b1, b2, n_s, n_l) = (self.b1.len(), self.b2.len(), self.n_s(), self.long_term.len());
        self.t1.push(x);
        if take(&mut self.b1, x) {
            self.p = (self.p + (n_s / b1).max(1)).min(self.c);
            self.long_term.insert(x);
        } else if take(&mut self.b2, x) {
            self.p = self.p.saturating_sub((n_l / b2).max(1));
            self.long_term.insert(x);
            self.raise_q();
        } else if b1 + b2 == self.c + 1 {
            if b1 > self.q || b2 == 0 { &mut self.b1 } else { &mut self.b2 }.remove(0);
        }
        victim
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn car_and_cart(work in workloads()) {
        let misses: [fn(&mut Clocks, u64) -> _; 2] = [Clocks::car_miss, Clocks::cart_miss];
        for (spec, miss) in ["car", "cart"].into_iter().zip(misses) {
            let mut clocks = Clocks { c: work.frames, ..Clocks::default() };
            work.agrees(spec, |access, _| match clocks.hits(access.page) {
                true => Answer::Hit,
                false => Answer::Miss(miss(&mut clocks, access.page)),
            });
        }
    }
}

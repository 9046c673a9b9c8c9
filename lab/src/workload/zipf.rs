//! Zipf's law in constant time and memory, by rejection-inversion (Hörmann and Derflinger, 1996).

use fastrand::Rng;

/// A prime above any number of pages, so that multiplying by it permutes them.
const SCATTER: u128 = 11_400_714_819_323_198_549;

pub struct Zipf {
    pages: u64,
    skew: f64,
    low: f64,
    high: f64,
}

impl Zipf {
    pub fn new(pages: u64, skew: f64) -> Self {
        Self { pages, skew, low: area(1.5, skew) - 1.0, high: area(pages as f64 + 0.5, skew) }
    }

    /// A number below `pages`, where 0 is the likeliest.
    pub fn rank(&self, rng: &mut Rng) -> u64 {
        loop {
            let drawn = self.low + rng.f64() * (self.high - self.low);
            let rank = inverse_area(drawn, self.skew).round().clamp(1.0, self.pages as f64);
            // Of the area around a rank, just its own probability is accepted.
            if drawn >= area(rank + 0.5, self.skew) - rank.powf(-self.skew) {
                return rank as u64 - 1;
            }
        }
    }

    /// Like [`rank`](Self::rank), with the hot pages apart, so that reading ahead gains nothing.
    pub fn page(&self, rng: &mut Rng) -> u64 {
        (u128::from(self.rank(rng)) * SCATTER % u128::from(self.pages)) as u64
    }
}

/// The integral of `t^-skew` from 1 to `x`.
fn area(x: f64, skew: f64) -> f64 {
    if skew == 1.0 { x.ln() } else { (x.ln() * (1.0 - skew)).exp_m1() / (1.0 - skew) }
}

fn inverse_area(area: f64, skew: f64) -> f64 {
    if skew == 1.0 { area.exp() } else { ((area * (1.0 - skew)).ln_1p() / (1.0 - skew)).exp() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_have_their_probabilities() {
        const DRAWS: u32 = 200_000;
        for skew in [0.0, 0.5, 0.99, 1.0, 2.0] {
            let (zipf, mut rng, mut counts) = (Zipf::new(20, skew), Rng::with_seed(1), [0.0; 20]);
            (0..DRAWS).for_each(|_| counts[zipf.rank(&mut rng) as usize] += 1.0);
            let weights = (1..=20).map(|rank| f64::from(rank).powf(-skew));
            let scale = f64::from(DRAWS) / weights.clone().sum::<f64>();
            for (count, expected) in counts.into_iter().zip(weights.map(|weight| weight * scale)) {
                assert!(
                    (count - expected).abs() < 4.0 * expected.sqrt(),
                    "skew {skew}: {counts:?}"
                );
            }
        }
    }
}

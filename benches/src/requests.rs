//! The requests that both sides are given.

/// `count` requests to `pages` pages, by Zipf's law with a skew of 0.99.
pub fn zipf(pages: usize, count: usize, seed: u64) -> Vec<u64> {
    let mut total = 0.0;
    let add_weight = |rank: usize| {
        total += (rank as f64).powf(-0.99);
        total
    };
    let cumulative: Vec<f64> = (1..=pages).map(add_weight).collect();
    // Popular pages are not neighbours, and are the same ones for every thread.
    let mut by_rank: Vec<u64> = (0..pages as u64).collect();
    fastrand::Rng::with_seed(0).shuffle(&mut by_rank);
    let mut rng = fastrand::Rng::with_seed(seed);
    let draw = |_| {
        let point = rng.f64() * total;
        by_rank[cumulative.partition_point(|&sum| sum < point)]
    };
    (0..count).map(draw).collect()
}

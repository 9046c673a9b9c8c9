//! The main ratios, which are those with a target, as bars on a log scale.

use crate::Benchmark;
use crate::comparison::Comparison;

const WIDTH: f64 = 1000.0;
const ROW: f64 = 26.0;
const TOP: f64 = 44.0;
/// Where a ratio of 1 is, and how far each doubling goes.
const EVEN: f64 = 530.0;
const DOUBLING: f64 = 110.0;

fn x(ratio: f64) -> f64 {
    EVEN + ratio.clamp(0.35, 12.0).log2() * DOUBLING
}

pub fn draw(results: &[(&Benchmark, Comparison)]) -> String {
    let rows: Vec<_> = results
        .iter()
        .filter(|(benchmark, _)| benchmark.target.is_some())
        .map(|(benchmark, result)| (benchmark.name, result))
        .filter(|(name, _)| !name.starts_with("stride"))
        .collect();
    let bottom = TOP + ROW * rows.len() as f64;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {0}' width='{WIDTH}' height='{0}' \
         font-family='sans-serif' font-size='13'><rect width='100%' height='100%' fill='white'/>\
         <text x='12' y='24' font-weight='bold'>Our speed over the peer's: median (bar) and quartiles (line)</text>\n",
        bottom + 28.0
    );
    for ratio in [0.5, 1.0, 2.0, 4.0, 8.0] {
        let (x, label_y) = (x(ratio), bottom + 18.0);
        svg += &format!(
            "<path d='M{x} {TOP}V{bottom}' stroke='#ddd'/><text x='{x}' y='{label_y}' text-anchor='middle'>{ratio}×</text>\n"
        );
    }
    for (row, (name, Comparison { against, ratio, spread, .. })) in rows.into_iter().enumerate() {
        let y = TOP + ROW * (row as f64 + 0.5);
        let colour = if *ratio >= 1.0 { "#6fb1d8" } else { "#f0a070" };
        let (end, low, high) = (x(*ratio), x(spread.0), x(spread.1));
        let (text_y, label_x) = (y + 4.0, high.max(EVEN) + 8.0);
        svg += &format!(
            "<text x='12' y='{text_y}'>{name}</text><text x='215' y='{text_y}' fill='#666'>against {against}</text>\
             <path d='M{EVEN} {y}H{end:.1}' stroke='{colour}' stroke-width='18'/>\
             <path d='M{low:.1} {y}H{high:.1}' stroke='#222' stroke-width='1.5'/>\
             <text x='{label_x:.1}' y='{text_y}'>{ratio:.2}×</text>\n"
        );
    }
    svg + "</svg>\n"
}

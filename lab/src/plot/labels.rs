//! Places labels so that none covers another.

pub const LINE_HEIGHT: f64 = 14.0;
const CHARACTER_WIDTH: f64 = 6.8;
/// Between a point and its label.
const GAP: f64 = 7.0;

pub fn width(label: &str) -> f64 {
    label.chars().count() as f64 * CHARACTER_WIDTH
}

/// Moves each of the `wanted` heights as little as keeps them a line apart, within two bounds.
pub fn stack(wanted: &[f64], top: f64, bottom: f64) -> Vec<f64> {
    let mut order: Vec<usize> = (0..wanted.len()).collect();
    order.sort_by(|&a, &b| wanted[a].total_cmp(&wanted[b]));
    let (mut heights, mut bound) = (wanted.to_vec(), top);
    for &label in &order {
        heights[label] = heights[label].max(bound);
        bound = heights[label] + LINE_HEIGHT;
    }
    bound = bottom;
    for &label in order.iter().rev() {
        heights[label] = heights[label].min(bound);
        bound = heights[label] - LINE_HEIGHT;
    }
    heights
}

/// For each point and the width of its label, the nearest free place for the label's left end.
pub fn scatter(points: &[((f64, f64), f64)], corners: [(f64, f64); 2]) -> Vec<(f64, f64)> {
    let [(left, top), (right, bottom)] = corners;
    // Everything is a line high, so a box is its left end, its middle height and its width.
    let mut taken: Vec<_> = points.iter().map(|&((x, y), _)| (x - 3.0, y, 6.0)).collect();
    let place = |&((x, y), width): &((f64, f64), f64)| {
        let offsets = (-40..=40).flat_map(|row| (0..8).map(move |column| (column, row)));
        let places = offsets.flat_map(|(column, row)| {
            let (dx, dy) = (GAP + f64::from(column) * 18.0, f64::from(row) * LINE_HEIGHT / 3.0);
            [x + dx, x - dx - width].map(|start| (dx.hypot(dy), start, y + dy))
        });
        let free = places.filter(|&(_, x, y)| {
            let is_clear = |&(other_x, other_y, other_width): &(f64, f64, f64)| {
                (y - other_y).abs() >= LINE_HEIGHT - 2.0
                    || x >= other_x + other_width + 3.0
                    || other_x >= x + width + 3.0
            };
            x >= left
                && x + width <= right
                && (top..bottom).contains(&y)
                && taken.iter().all(is_clear)
        });
        let (_, x, y) = free.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, x + GAP, y));
        taken.push((x, y, width));
        (x, y)
    };
    points.iter().map(place).collect()
}

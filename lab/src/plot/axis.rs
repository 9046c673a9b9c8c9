//! Axes: their ranges, ticks and labels.

use crate::output::{grouped, in_bytes};

/// Ticks at the data must be this many pixels apart, or else round values serve.
const LEAST_GAP: f64 = 56.0;

#[derive(Clone)]
pub struct Axis {
    pub(super) label: String,
    is_log: bool,
    is_percent: bool,
    from_zero: bool,
    ticks_at_data: bool,
    /// With this, each tick also says how many bytes its frames hold.
    page_size: Option<u64>,
}

impl Axis {
    /// An axis that covers just the data.
    pub fn linear(label: &str) -> Self {
        Self {
            label: label.into(),
            is_log: false,
            is_percent: false,
            from_zero: false,
            ticks_at_data: false,
            page_size: None,
        }
    }

    /// Points at 0 or below are left out.
    pub fn log(label: &str) -> Self {
        Self { is_log: true, ..Self::linear(label) }
    }

    /// A logarithmic axis for a few whole numbers, with a tick at each.
    pub fn counts(label: &str) -> Self {
        Self { ticks_at_data: true, ..Self::log(label) }
    }

    /// A horizontal axis for the sizes of caches, in frames and in bytes.
    pub fn frames(page_size: u64) -> Self {
        Self { page_size: Some(page_size), ..Self::counts("frames, and the bytes that they hold") }
    }

    /// Shows ratios as percentages.
    pub fn percent(label: &str) -> Self {
        Self { is_percent: true, ..Self::linear(label) }
    }

    /// Makes a linear axis reach down to 0.
    pub fn with_zero(self) -> Self {
        Self { from_zero: true, ..self }
    }

    pub(super) fn admits(&self, value: f64) -> bool {
        self.warp(value).is_finite()
    }

    fn warp(&self, value: f64) -> f64 {
        if self.is_log { value.log10() } else { value }
    }

    /// Lays `values` out between two pixels.
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>, pixels: (f64, f64)) -> Scale<'_> {
        let values: Vec<_> = values.collect();
        let mut ticks = if self.ticks_at_data { values.clone() } else { Vec::new() };
        ticks.sort_by(f64::total_cmp);
        ticks.dedup();
        let zero = (self.from_zero && !self.is_log).then_some(0.0);
        let warped = values.into_iter().map(|value| self.warp(value)).chain(zero);
        let extremes = warped.fold(None, |found, value| {
            let (low, high): (f64, f64) = found.unwrap_or((value, value));
            Some((low.min(value), high.max(value)))
        });
        let (low, high) = extremes.unwrap_or((0.0, 1.0));
        let margin =
            if high - low > 1e-9 { (high - low) * 0.03 } else { low.abs().max(1.0) * 0.05 };
        Scale { axis: self, low: low - margin, high: high + margin, pixels, ticks }
    }
}

pub struct Scale<'a> {
    axis: &'a Axis,
    low: f64,
    high: f64,
    pixels: (f64, f64),
    /// The data's own values, if the axis wants ticks there.
    ticks: Vec<f64>,
}

impl Scale<'_> {
    pub fn pixel(&self, value: f64) -> f64 {
        let share = (self.axis.warp(value) - self.low) / (self.high - self.low);
        self.pixels.0 + share * (self.pixels.1 - self.pixels.0)
    }

    /// Round values, each with its pixel and its label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let are_apart = |pair: &[f64]| self.pixel(pair[1]) - self.pixel(pair[0]) >= LEAST_GAP;
        let values = match (self.axis.is_log, self.high - self.low) {
            _ if !self.ticks.is_empty() && self.ticks.windows(2).all(are_apart) => {
                self.ticks.clone()
            }
            (false, _) => round_values(self.low, self.high),
            (true, ..0.8) => round_values(10_f64.powf(self.low), 10_f64.powf(self.high)),
            (true, decades) => {
                let digits: &[f64] = if decades < 3.2 { &[1.0, 2.0, 5.0] } else { &[1.0] };
                let powers = (self.low.floor() as i32..=self.high.ceil() as i32)
                    .step_by(1 + decades as usize / 10);
                powers
                    .flat_map(|power| digits.iter().map(move |d| d * 10_f64.powi(power)))
                    .collect()
            }
        };
        let shown =
            values.into_iter().filter(|&v| (self.low..=self.high).contains(&self.axis.warp(v)));
        shown.map(|value| (self.pixel(value), self.label(value))).collect()
    }

    fn label(&self, value: f64) -> String {
        let (number, unit) = match value.abs() {
            _ if self.axis.is_percent => (value * 100.0, "%"),
            1e9.. => (value / 1e9, "G"),
            1e6.. => (value / 1e6, "M"),
            1e3.. => (value / 1e3, "k"),
            _ => (value, ""),
        };
        // Adding 0 turns -0 into 0.
        let label = match self.axis.ticks_at_data && value.fract() == 0.0 {
            true => grouped(value as u64),
            false => format!("{}{unit}", (number * 1e6).round() / 1e6 + 0.0),
        };
        match self.axis.page_size {
            Some(size) => format!("{label}\n{}", in_bytes((value * size as f64) as u64)),
            None => label,
        }
    }
}

/// About six multiples of 1, 2 or 5 times a power of ten.
fn round_values(low: f64, high: f64) -> Vec<f64> {
    let rough = (high - low) / 7.0;
    let power = 10_f64.powf(rough.log10().floor());
    let step =
        power * [1.0, 2.0, 5.0].into_iter().find(|digit| digit * power >= rough).unwrap_or(10.0);
    ((low / step).ceil() as i64..=(high / step).floor() as i64).map(|n| n as f64 * step).collect()
}

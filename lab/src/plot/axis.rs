//! Axes: their ranges, ticks and labels.

#[derive(Clone)]
pub struct Axis {
    pub(super) label: String,
    is_log: bool,
    is_percent: bool,
    from_zero: bool,
}

impl Axis {
    /// An axis that covers just the data.
    pub fn linear(label: &str) -> Self {
        Self { label: label.into(), is_log: false, is_percent: false, from_zero: false }
    }

    /// Points at 0 or below are left out.
    pub fn log(label: &str) -> Self {
        Self { is_log: true, ..Self::linear(label) }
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
        let zero = (self.from_zero && !self.is_log).then_some(0.0);
        let warped = values.map(|value| self.warp(value)).chain(zero);
        let extremes = warped.fold(None, |found, value| {
            let (low, high): (f64, f64) = found.unwrap_or((value, value));
            Some((low.min(value), high.max(value)))
        });
        let (low, high) = extremes.unwrap_or((0.0, 1.0));
        let margin =
            if high - low > 1e-9 { (high - low) * 0.03 } else { low.abs().max(1.0) * 0.05 };
        Scale { axis: self, low: low - margin, high: high + margin, pixels }
    }
}

pub struct Scale<'a> {
    axis: &'a Axis,
    low: f64,
    high: f64,
    pixels: (f64, f64),
}

impl Scale<'_> {
    pub fn pixel(&self, value: f64) -> f64 {
        let share = (self.axis.warp(value) - self.low) / (self.high - self.low);
        self.pixels.0 + share * (self.pixels.1 - self.pixels.0)
    }

    /// Round values, each with its pixel and its label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let values = match (self.axis.is_log, self.high - self.low) {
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
        format!("{}{unit}", (number * 1e6).round() / 1e6 + 0.0)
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

//! Curves as SVG, each labelled where it ends.
//!
//! The markup is written here because a page must be able to pick a curve out by its class, which
//! plotting crates do not offer.

mod axis;
mod labels;

pub use axis::Axis;

const WIDTH: f64 = 880.0;
const HEIGHT: f64 = 460.0;
const LEFT: f64 = 68.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = HEIGHT - 56.0;
const LONGEST_LABEL: usize = 30;
/// Curves with more points than this have no dots.
const MAX_DOTS: usize = 16;

/// After the last colour they repeat, with dashes.
const COLOURS: [&str; 8] =
    ["#0072b2", "#d55e00", "#009e73", "#b5489a", "#b8860b", "#3aa0d8", "#6f4bc4", "#7a4a2b"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// The colour of this number.
    Colour(usize),
    /// Black dashes, for a bound or a published figure.
    Reference,
    /// Thin and grey, for the crowd. It does not widen a curve plot's axes, or show its label.
    Faint,
}

#[derive(Clone)]
pub struct Curve {
    pub label: String,
    pub points: Vec<(f64, f64)>,
    pub style: Style,
    /// The curve's group gets the class `s{series}`.
    pub series: usize,
}

/// `Plot::new("Cost", Axis::log("frames"), Axis::linear("ns")).curve("lru", points).svg()`
#[derive(Clone)]
pub struct Plot {
    title: String,
    x: Axis,
    y: Axis,
    curves: Vec<Curve>,
}

impl Plot {
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, curves: Vec::new() }
    }

    /// Adds a curve in the next colour. If every curve is one point, this is a scatter plot.
    pub fn curve(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let style = Style::Colour(self.curves.len());
        self.styled(label, style, points)
    }

    pub fn styled(
        self,
        label: &str,
        style: Style,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let series = self.curves.len();
        self.with(Curve {
            label: label.into(),
            points: points.into_iter().collect(),
            style,
            series,
        })
    }

    pub fn with(mut self, mut curve: Curve) -> Self {
        curve.points.retain(|&(x, y)| self.x.admits(x) && self.y.admits(y));
        if let Some((cut, _)) = curve.label.char_indices().nth(LONGEST_LABEL) {
            curve.label.replace_range(cut.., "…");
        }
        self.curves.push(curve);
        self
    }

    /// A whole SVG document, which can also stand inside HTML.
    pub fn svg(&self) -> String {
        let mut curves: Vec<_> =
            self.curves.iter().filter(|curve| !curve.points.is_empty()).collect();
        // The faint go first, and so lie below.
        curves.sort_by_key(|curve| curve.style != Style::Faint);
        let is_scatter = curves.iter().all(|curve| curve.points.len() == 1);
        let faint = curves.iter().take_while(|curve| curve.style == Style::Faint).count();
        let unlabelled = if is_scatter { 0 } else { faint };

        // Labels that a page may reveal have a column of their own, beyond the others.
        let widest = |curves: &[&Curve]| {
            curves.iter().map(|curve| labels::width(&curve.label)).fold(0.0, f64::max)
        };
        let (widest_hidden, widest_shown) =
            (widest(&curves[..unlabelled]), widest(&curves[unlabelled..]));
        let right = WIDTH - if is_scatter { 20.0 } else { widest_shown + widest_hidden + 26.0 };
        let points = || curves[unlabelled..].iter().flat_map(|curve| &curve.points);
        let x = self.x.fit(points().map(|point| point.0), (LEFT, right));
        let y = self.y.fit(points().map(|point| point.1), (BOTTOM, TOP));
        let pixel = |&(across, up): &(f64, f64)| (x.pixel(across), y.pixel(up));
        let ends: Vec<_> =
            curves.iter().map(|curve| pixel(&curve.points[curve.points.len() - 1])).collect();

        let places: Vec<(f64, f64)> = if is_scatter {
            let widths = curves.iter().map(|curve| labels::width(&curve.label));
            // Those that matter most choose first.
            let points: Vec<_> = ends.iter().copied().zip(widths).rev().collect();
            labels::scatter(&points, [(LEFT, TOP), (WIDTH, BOTTOM - 6.0)])
                .into_iter()
                .rev()
                .collect()
        } else {
            let heights: Vec<_> = ends.iter().map(|end| end.1.clamp(TOP, BOTTOM)).collect();
            let stacked = labels::stack(&heights[unlabelled..], TOP, BOTTOM);
            let hidden = heights[..unlabelled].iter().map(|&y| (right + 16.0 + widest_shown, y));
            hidden.chain(stacked.into_iter().map(|y| (right + 16.0, y))).collect()
        };

        let mut svg = self.frame(&x.ticks(), &y.ticks(), right);
        // Where curves coincide, the one that was added first lies on top.
        for position in (0..faint).chain((faint..curves.len()).rev()) {
            let pixels: Vec<_> = curves[position].points.iter().map(pixel).collect();
            svg += &draw(curves[position], &pixels, places[position], position >= unlabelled);
        }
        svg + "</svg>\n"
    }

    fn frame(&self, x_ticks: &[(f64, String)], y_ticks: &[(f64, String)], right: f64) -> String {
        let (title, x_label, y_label) =
            (escape(&self.title), escape(&self.x.label), escape(&self.y.label));
        let (centre, middle) = ((LEFT + right) / 2.0, (TOP + BOTTOM) / 2.0);
        let mut svg = format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" height="{HEIGHT}" role="img" aria-label="{title}" font-family="Helvetica,Arial,sans-serif" font-size="12" fill="#333">
<rect width="{WIDTH}" height="{HEIGHT}" fill="#fff"/>
<text x="{LEFT}" y="22" font-size="15" font-weight="bold">{title}</text>
<text x="{centre:.1}" y="{}" text-anchor="middle">{x_label}</text>
<text transform="translate(16 {middle}) rotate(-90)" text-anchor="middle">{y_label}</text>
"##,
            HEIGHT - 10.0
        );
        for (x, label) in x_ticks {
            svg += &format!(r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#eee"/>"##);
            for (line, y) in label.lines().zip([BOTTOM + 17.0, BOTTOM + 30.0]) {
                svg += &format!(r#"<text x="{x:.1}" y="{y}" text-anchor="middle">{line}</text>"#);
            }
        }
        for (y, label) in y_ticks {
            svg += &format!(r##"<path d="M{LEFT} {y:.1}H{right:.1}" stroke="#eee"/>"##);
            svg += &format!(
                r#"<text x="{}" y="{y:.1}" dy="4" text-anchor="end">{label}</text>"#,
                LEFT - 6.0
            );
        }
        svg + &format!(
            "\n<path d=\"M{LEFT} {TOP}V{BOTTOM}H{right:.1}\" fill=\"none\" stroke=\"#888\"/>\n"
        )
    }
}

/// One curve, with its label's left end at `place`.
fn draw(curve: &Curve, pixels: &[(f64, f64)], place: (f64, f64), is_labelled: bool) -> String {
    let (colour, width, dashes, class) = match curve.style {
        Style::Colour(n) if n < COLOURS.len() => (COLOURS[n], 2, "none", ""),
        Style::Colour(n) => (COLOURS[n % COLOURS.len()], 2, "3 3", ""),
        Style::Reference => ("#000", 2, "7 4", ""),
        Style::Faint if is_labelled => ("#777", 1, "none", " faint"),
        Style::Faint => ("#ddd", 1, "none", " faint"),
    };
    let (label, series) = (escape(&curve.label), curve.series);
    let mut svg = format!(r#"<g class="s{series}{class}" color="{colour}"><title>{label}</title>"#);
    let (end_x, end_y) = pixels[pixels.len() - 1];
    if pixels.len() > 1 {
        let points: String = pixels.iter().map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
        // The inner viewport cuts off what leaves the axes.
        let height = BOTTOM - TOP;
        svg += &format!(
            r#"<svg y="{TOP}" width="{WIDTH}" height="{height}" viewBox="0 {TOP} {WIDTH} {height}"><polyline points="{points}" fill="none" stroke="currentColor" stroke-width="{width}" stroke-dasharray="{dashes}" stroke-linejoin="round"/></svg>"#
        );
    }
    let (x, y) = place;
    if is_labelled {
        let radius = if pixels.len() == 1 { 4.0 } else { 2.5 };
        for (x, y) in pixels.iter().filter(|_| pixels.len() <= MAX_DOTS) {
            svg +=
                &format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="currentColor"/>"#);
        }
        let near = if x > end_x { x - 2.0 } else { x + labels::width(&curve.label) + 2.0 };
        svg += &format!(
            r#"<path d="M{end_x:.1} {end_y:.1}L{near:.1} {y:.1}" stroke="currentColor" stroke-width="0.5"/>"#
        );
    }
    let (x, anchor) =
        if x > end_x { (x, "start") } else { (x + labels::width(&curve.label), "end") };
    let visibility = if is_labelled { "visible" } else { "hidden" };
    svg + &format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" dy=\"4\" text-anchor=\"{anchor}\" fill=\"currentColor\" visibility=\"{visibility}\">{label}</text></g>\n"
    )
}

/// One SVG document with the plots below each other.
pub fn stack(plots: &[Plot]) -> String {
    let height = HEIGHT * plots.len() as f64;
    let place = |(row, plot): (usize, &Plot)| {
        let y = HEIGHT * row as f64;
        format!(r#"<svg y="{y}" width="{WIDTH}" height="{HEIGHT}">{}</svg>"#, plot.svg())
    };
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" height="{height}">{}</svg>"#,
        plots.iter().enumerate().map(place).collect::<String>()
    )
}

/// Text that stays text in HTML or SVG, also inside an attribute.
pub fn escape(text: &str) -> String {
    let text = crate::text::printable(text).replace('&', "&amp;").replace('"', "&quot;");
    text.replace('<', "&lt;").replace('>', "&gt;")
}

//! Figures above a list of pages, such as the count of requests that exercises often start with.

use super::fields::{parse_number, words};

/// The most lines of figures, and the most figures on each.
pub const MAX_FIGURES: usize = 3;
/// A smaller number equals the count of what follows it too often by coincidence.
const MIN_COUNT: u64 = 4;

/// Watches the first lines of a trace for a number that turns out to count the rest.
#[derive(Default)]
pub struct Preamble {
    lines: Vec<Line>,
}

struct Line {
    number: u64,
    figures: Vec<u64>,
    /// The requests up to its end.
    requests: u64,
}

impl Preamble {
    /// Notes a line, and says whether the next one is wanted too.
    pub fn note(&mut self, number: u64, line: &[u8], requests: u64) -> bool {
        let figures = words(line).take(MAX_FIGURES + 1).map(|word| parse_number(word, 10));
        match figures.collect::<Option<Vec<_>>>() {
            Some(figures) if figures.len() <= MAX_FIGURES => {
                self.lines.push(Line { number, figures, requests });
                self.lines.len() < MAX_FIGURES
            }
            _ => false,
        }
    }

    /// For a trace that has ended after `requests` in all.
    pub fn warning(&self, requests: u64) -> Option<String> {
        let counts_what_follows = |position: usize| {
            let rest = requests - self.lines[position].requests;
            rest >= MIN_COUNT && self.lines[..=position].iter().any(|l| l.figures.contains(&rest))
        };
        let last = (0..self.lines.len()).find(|&position| counts_what_follows(position))?;
        let Line { number, requests: before, .. } = self.lines[last];
        let rest = requests - before;
        Some(format!(
            "warning: {rest} is read as a page, but also counts the requests after line {number}; {}",
            advice(number)
        ))
    }
}

/// The flags for both readings of the lines up to `last`.
pub fn advice(last: u64) -> String {
    format!("add --skip-lines {last} to start below that line, or else --skip-lines 0")
}

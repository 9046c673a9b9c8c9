//! Splits a row into cells.

use std::ops::Range;

use crate::lines::trim;

/// As a separator, any run of spaces and tabs.
pub const SPACES: u8 = b' ';
/// As a separator, any run of spaces, tabs, commas and semicolons.
pub const ANY: u8 = 0;

/// Finds the cells of `row`. Returns `false` if it ends inside quotes.
///
/// The cells stay in the row, so a doubled quote stays doubled.
#[inline]
pub fn split(row: &[u8], separator: u8, cells: &mut Vec<Range<usize>>) -> bool {
    match separator {
        SPACES => split_at(row, |byte| matches!(byte, b' ' | b'\t'), true, cells),
        ANY => split_at(row, |byte| matches!(byte, b' ' | b'\t' | b',' | b';'), true, cells),
        _ => split_at(row, |byte| byte == separator, false, cells),
    }
}

#[inline]
fn split_at(
    row: &[u8],
    separates: impl Fn(u8) -> bool,
    merges_runs: bool,
    cells: &mut Vec<Range<usize>>,
) -> bool {
    cells.clear();
    let (mut start, mut is_quoted, mut is_inside) = (0, false, false);
    for (position, &byte) in row.iter().enumerate() {
        if byte == b'"' {
            is_quoted = is_quoted || row[start..position].iter().rev().all(|&byte| byte == b' ');
            is_inside ^= is_quoted;
        } else if separates(byte) && !is_inside {
            if !merges_runs || position > start {
                cells.push(start..position);
            }
            (start, is_quoted) = (position + 1, false);
        }
    }
    if !merges_runs || row.len() > start {
        cells.push(start..row.len());
    }
    !is_inside
}

/// A cell without the spaces and quotes around it.
#[inline]
pub fn content(cell: &[u8]) -> &[u8] {
    if let [b'0'..=b'z', .., b'0'..=b'z'] | [b'0'..=b'z'] = cell {
        return cell;
    }
    match trim(cell.trim_ascii()) {
        [b'"', inner @ .., b'"'] => trim(inner),
        bare => bare,
    }
}

/// The contents of a row's cells, without empty ones at its end.
pub fn contents(row: &[u8], separator: u8) -> Vec<&[u8]> {
    let mut cells = Vec::new();
    split(row, separator, &mut cells);
    let mut contents: Vec<_> = cells.into_iter().map(|cell| content(&row[cell])).collect();
    while contents.pop_if(|last| last.is_empty()).is_some() {}
    contents
}

/// The separator that makes the most cells of `row`. Spaces count only if there is no other.
pub fn separator_of(row: &[u8]) -> u8 {
    let present = b"|;\t,".iter().copied().filter(|separator| row.contains(separator));
    let fallback = if row.contains(&b' ') { SPACES } else { b',' };
    present.max_by_key(|&separator| contents(row, separator).len()).unwrap_or(fallback)
}

//! Powers and logarithms of numbers with 32 bits after the point. `core` has none, and a kernel may
//! not touch the floating-point registers.

pub(super) const POINT: u32 = 32;
pub(super) const ONE: u64 = 1 << POINT;

#[inline]
pub(super) fn multiply(a: u64, b: u64) -> u64 {
    ((u128::from(a) * u128::from(b)) >> POINT) as u64
}

/// 2 to the power of `-x`.
pub(super) fn halved(x: u64) -> u64 {
    const LN_2: u64 = (core::f64::consts::LN_2 * ONE as f64) as u64;
    const TERMS: u64 = 10;
    let exponent = multiply(x % ONE, LN_2);
    let series = (1..=TERMS).rev().fold(ONE, |rest, term| ONE - multiply(exponent, rest) / term);
    series.unbounded_shr((x >> POINT) as u32)
}

/// The binary logarithm of `x`, which is at least 1, to 24 places.
pub(super) fn log2(x: u64) -> u64 {
    let whole = x.ilog2() - POINT;
    let mut logarithm = u64::from(whole) << POINT;
    // Squaring doubles the logarithm, which shifts its next bit out. 31 places keep it in 64 bits.
    let mut rest = x >> (whole + 1);
    for place in (POINT - 24..POINT).rev() {
        rest = (rest * rest) >> (POINT - 1);
        let bit = rest >> POINT;
        logarithm |= bit << place;
        rest >>= bit;
    }
    logarithm
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_floating_point() {
        let real = |x: u64| x as f64 / ONE as f64;
        for x in (0..5000).map(|step| step * step * 12_345) {
            assert!((real(halved(x)) - (-real(x)).exp2()).abs() < 1e-8, "{x}");
            assert!((real(log2(ONE + x)) - real(ONE + x).log2()).abs() < 1e-7, "{x}");
        }
        assert_eq!((halved(0), halved(u64::MAX), log2(ONE)), (ONE, 0, 0));
    }
}

/// Minimises a function on `[0, limit]`, given its derivative `slope` and that derivative's value `at_zero`.
/// Uses the Illinois form of the false-position method, which is exact in one step for a quadratic.
pub(super) fn line_search(at_zero: f64, limit: f64, mut slope: impl FnMut(f64) -> f64) -> f64 {
    if at_zero >= 0.0 {
        return 0.0;
    }
    let (mut low, mut high) = ((0.0, at_zero), (limit, slope(limit)));
    if high.1 <= 0.0 {
        return limit;
    }
    let mut moved_low = None;
    for _ in 0..60 {
        // A slope that is not finite shows only that the minimum comes earlier, so bisect.
        let fraction = if high.1.is_finite() { low.1 / (low.1 - high.1) } else { 0.5 };
        let step = low.0 + fraction * (high.0 - low.0);
        let value = slope(step);
        if value.abs() <= -1e-6 * at_zero {
            return step;
        }
        let (moved, stayed) = if value < 0.0 { (&mut low, &mut high) } else { (&mut high, &mut low) };
        *moved = (step, value);
        if moved_low.replace(value < 0.0) == Some(value < 0.0) {
            stayed.1 /= 2.0;
        }
    }
    low.0
}

/// The minimiser on `[0, limit]` of a function with the derivative `slope`, which is `at_zero` at
/// zero. It is the false-position method in its Illinois form, exact in one step for a quadratic.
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
        // Where the slope is not finite, the only thing known is that the minimum comes earlier.
        let share = if high.1.is_finite() { low.1 / (low.1 - high.1) } else { 0.5 };
        let step = low.0 + share * (high.0 - low.0);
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

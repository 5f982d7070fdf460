//! Formatting numbers and paths for the terminal.

use sparsewolf::model::Evaluation;

pub fn percent(fraction: f64) -> String {
    format!("{:.2}%", 100.0 * fraction)
}

pub fn count(count: usize) -> String {
    indicatif::HumanCount(count as u64).to_string()
}

pub fn size(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}

pub fn score(evaluation: &Evaluation) -> String {
    measure(evaluation)(evaluation.score)
}

/// How to format the score of `evaluation`.
pub fn measure(evaluation: &Evaluation) -> fn(f64) -> String {
    if evaluation.measure.is_fraction() { percent } else { amount }
}

/// Formats a number with about four significant digits.
pub fn amount(amount: f64) -> String {
    if amount.is_normal() && amount < 1e-5 {
        return format!("{amount:.3e}");
    }
    format!("{:.*}", (4.0 - amount.log10()).clamp(0.0, 9.0) as usize, amount)
}

pub fn headline(what: &str, evaluation: &Evaluation) -> String {
    let (score, rows) = (score(evaluation), count(evaluation.rows));
    let ends = evaluation.interval.map(|ends| ends.map(measure(evaluation)));
    let interval = ends.map_or(String::new(), |[low, high]| format!("; 95% interval {low} to {high}"));
    let balanced =
        evaluation.balanced_accuracy.map_or(String::new(), |balanced| format!(" (balanced {})", percent(balanced)));
    format!("{what} {} {score} on {rows} rows{balanced}{interval}\n", evaluation.measure)
}

pub fn sizes(saved: u64, dense: u64) -> String {
    let factor = dense as f64 / saved as f64;
    let verdict = if factor >= 1.05 { format!(", {factor:.1} times smaller") } else { String::new() };
    format!("{} against {} for dense layers of its shapes{verdict}", size(saved), size(dense))
}

/// Quotes a path for a shell.
pub fn argument(path: &std::path::Path) -> String {
    shlex::try_quote(&path.to_string_lossy()).expect("a path has no NUL").into()
}

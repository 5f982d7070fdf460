//! Inferring the order of PyTorch's modules from their names, since a safetensors file does not store it.

/// Words in module names, from a network's input to its output. A name with none of them goes in the middle.
const STAGES: [&[&str]; 5] = [
    &["in", "input", "first", "stem", "embed"],
    &["enc", "encoder"],
    &[],
    &["dec", "decoder"],
    &["out", "output", "last", "final", "head", "classifier"],
];

fn stage(name: &str) -> usize {
    let name = name.to_lowercase();
    let has_one_of = |words: &&[&str]| name.split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word));
    STAGES.iter().position(has_one_of).unwrap_or(STAGES.len() / 2)
}

/// A sort key under which `input` comes before `hidden`, and `layer2` before `layer10`.
pub fn order_key(name: &str) -> (usize, Vec<(usize, Vec<u8>)>) {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    // A run of digits compares by its length first.
    let natural = runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run.to_vec()));
    (stage(name), natural.collect())
}

/// Whether the names imply that `earlier` comes first, by more than alphabetical order.
pub fn implies_order(earlier: &str, later: &str) -> bool {
    let without_numbers = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let differ_in_numbers = without_numbers(earlier) == without_numbers(later);
    stage(earlier) < stage(later) || (differ_in_numbers && order_key(earlier) < order_key(later))
}

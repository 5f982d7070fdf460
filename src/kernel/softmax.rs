/// Turns logits into probabilities, and returns the log of their normaliser.
pub fn softmax(row: &mut [f32]) -> f32 {
    // Smaller probabilities change no sum, but would send subnormal gradients down the network.
    const NEGLIGIBLE: f32 = -40.0;
    let largest = row.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    row.iter_mut().for_each(|x| *x = if *x - largest < NEGLIGIBLE { 0.0 } else { (*x - largest).exp() });
    let sum: f32 = row.iter().sum();
    row.iter_mut().for_each(|x| *x /= sum);
    largest + sum.ln()
}

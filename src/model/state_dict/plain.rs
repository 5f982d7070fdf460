//! PyTorch's pruning and weight normalisation store a weight in parts. This multiplies them out.

use crate::tensor_file::{TensorFile, TensorWriter};

/// The suffixes of the first part, the second part and their product.
const PRUNED: [[&str; 3]; 3] = [
    ["weight_orig", "weight_mask", "weight"],
    ["bias_orig", "bias_mask", "bias"],
    [PARAMETRISED, "parametrizations.weight.0.mask", "weight"],
];
/// `torch.ao` keeps the weight here, and does not usually save its mask.
const PARAMETRISED: &str = "parametrizations.weight.original";
const NORMED: [[&str; 3]; 2] = [
    ["weight_v", "weight_g", "weight"],
    ["parametrizations.weight.original1", "parametrizations.weight.original0", "weight"],
];

/// The same state dict with plain weights, in `f32`.
pub fn with_plain_weights(file: &TensorFile) -> Result<Vec<u8>, String> {
    let mut names = file.names();
    names.retain(|name| !name.ends_with("num_batches_tracked"));
    names.sort_unstable();
    let read = |name: &str| {
        let shape = file.shape(name).unwrap_or_default();
        Ok::<_, String>((file.floats(name, &shape)?, shape))
    };
    let mut plain = TensorWriter::default();
    let mut parts = Vec::new();
    for &name in &names {
        for endings @ [first, second, whole] in PRUNED.into_iter().chain(NORMED) {
            let Some(prefix) = name.strip_suffix(first) else { continue };
            let other = format!("{prefix}{second}");
            let whole = format!("{prefix}{whole}");
            if !names.contains(&other.as_str()) || names.contains(&whole.as_str()) {
                continue;
            }
            let (mut values, shape) = read(name)?;
            if PRUNED.contains(&endings) {
                values.iter_mut().zip(file.floats(&other, &shape)?).for_each(|(value, mask)| *value *= mask);
            } else {
                let (lengths, lengths_shape) = read(&other)?;
                normalise(&mut values, &shape, &lengths, &lengths_shape)
                    .ok_or_else(|| format!("`{other}` does not fit `{name}`"))?;
            }
            plain.floats(whole, &values, shape);
            parts.extend([name.to_owned(), other]);
        }
    }
    for name in names.into_iter().filter(|name| !parts.iter().any(|part| part == name)) {
        let (values, shape) = read(name)?;
        let name = name.strip_suffix(PARAMETRISED).map_or(name.into(), |prefix| format!("{prefix}weight"));
        plain.floats(name, &values, shape);
    }
    Ok(plain.finish("state dict", serde_json::Map::new()))
}

/// Scales each slice of `directions` to its norm in `lengths`, along the axis that `lengths` varies on.
fn normalise(directions: &mut [f32], shape: &[usize], lengths: &[f32], lengths_shape: &[usize]) -> Option<()> {
    let axis = lengths_shape.iter().position(|&size| size > 1);
    let fits = axis.map_or(lengths.len() == 1, |axis| shape.get(axis) == Some(&lengths.len()));
    let stride: usize = shape.get(axis.map_or(0, |axis| axis + 1)..).filter(|_| fits)?.iter().product();
    let slice = |index: usize| index / stride % lengths.len();
    let mut squares = vec![0.0; lengths.len()];
    for (index, &value) in directions.iter().enumerate() {
        squares[slice(index)] += f64::from(value).powi(2);
    }
    for (index, value) in directions.iter_mut().enumerate() {
        *value = (f64::from(*value) * f64::from(lengths[slice(index)]) / squares[slice(index)].sqrt()) as f32;
    }
    Some(())
}

//! Reading how much each row counts.

use std::sync::Arc;

use crate::Observer;
use crate::data::cell::Notation;
use crate::data::read::{Chunk, Options};
use crate::data::schema::label_numbers;
use crate::error::quoted;

/// The weight of each row of the file, with a mean of 1 over `rows`, which lose those of weight 0. Empty if there are none.
pub fn encode_weights(
    chunks: &[Chunk],
    notation: &Notation,
    options: &Options,
    rows: &mut Vec<u32>,
    observer: &dyn Observer,
) -> Result<Arc<[f32]>, String> {
    let mut weights: Vec<Option<f64>> = Vec::new();
    for chunk in chunks {
        let Some(cells) = &chunk.weights else {
            options
                .weight()
                .iter()
                .for_each(|name| observer.say(&format!("without column {}, all rows count the same", quoted(name))));
            return Ok(Arc::default());
        };
        weights.extend(cells.words.per_row(&label_numbers(chunk, cells, notation, &options.missing)?));
    }
    let weight = |row: u32| weights[row as usize].filter(|weight| (0.0..1e300).contains(weight));
    if let Some(&row) = rows.iter().find(|&&row| weight(row).is_none()) {
        let place = Chunk::place_among(chunks, row as usize);
        return Err(format!(
            "{place}: its weight is missing, negative or no number; give it one, or 0 to leave the row out"
        ));
    }
    let all = rows.len();
    rows.retain(|&row| weight(row) > Some(0.0));
    match all - rows.len() {
        0 => {}
        count if count == all => return Err("every row has a weight of zero; give some a weight above that".into()),
        count => observer.say(&format!("rows left out for their weight of 0: {count}")),
    }
    let mean = rows.iter().filter_map(|&row| weight(row)).sum::<f64>() / rows.len() as f64;
    Ok((0..weights.len() as u32).map(|row| weight(row).map_or(0.0, |weight| (weight / mean) as f32)).collect())
}

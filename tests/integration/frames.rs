//! Arrays in memory. Those of single precision are read where they lie, and those of double precision are encoded.

use sparsewolf::Result;
use sparsewolf::data::{Data, DataConfig, Elements, Frame};
use sparsewolf::model::Predictor;
use sparsewolf::train::{TrainConfig, train};

use crate::common::{Notes, stripes};

/// Enough for two chunks.
const ROWS: usize = 2100;
const PIXELS: usize = 144;

/// For pictures that hold the stripes' pixels along these axes.
fn predictor(axes: &[usize]) -> Predictor {
    let (pixels, classes) = stripes(64);
    let frame = Frame::array(&[&[64], axes].concat(), Elements::U8(&pixels)).unwrap();
    let frame = frame.with_classes("class", classes.iter().map(u8::to_string).collect()).unwrap();
    let mut config = TrainConfig::default();
    config.hidden = Some(vec![16]);
    config.recipe.epochs = Some(2);
    train(&config, Data::from_frame(&frame, &DataConfig::default(), &()).unwrap(), &()).unwrap().model.predictor()
}

/// The logits, and the notes.
fn predict(predictor: &Predictor, sizes: &[usize], elements: Elements) -> Result<(Vec<f32>, String)> {
    let notes = Notes::default();
    let mut logits = Vec::new();
    predictor.predict_frame(&Frame::array(sizes, elements)?, &DataConfig::default(), &notes, |predictions| {
        logits.extend((0..predictions.rows()).flat_map(|row| predictions.outputs(row)));
        Ok(())
    })?;
    Ok((logits, notes.text()))
}

#[test]
fn both_precisions_give_the_same_predictions_notes_and_errors() {
    let predictor = predictor(&[12, 12]);
    let in_both = |sizes: &[usize], singles: &[f32]| {
        let doubles: Vec<f64> = singles.iter().copied().map(f64::from).collect();
        let [single, double] = [Elements::F32(singles), Elements::F64(&doubles)]
            .map(|elements| predict(&predictor, sizes, elements).map_err(|error| error.to_string()));
        assert_eq!(single, double);
        single
    };
    let mut pixels: Vec<f32> = stripes(ROWS).0.into_iter().map(f32::from).collect();
    pixels[7] = f32::NAN;
    for sizes in [&[ROWS, 12, 12][..], &[ROWS, PIXELS], &[ROWS, 12, 12, 1]] {
        assert_eq!(in_both(sizes, &pixels), Ok((predictor.outputs(&pixels).unwrap(), String::new())));
    }
    assert!(in_both(&[ROWS, 9, 16], &pixels).unwrap_err().contains("trained on rows of 1x12x12"));

    pixels[2090 * PIXELS] = 1e6;
    let (_, notes) = in_both(&[ROWS, 12, 12], &pixels).unwrap();
    assert!(notes.contains("far outside") && notes.contains("index 2090"), "{notes}");
    pixels[2095 * PIXELS + 3] = f32::NEG_INFINITY;
    assert!(in_both(&[ROWS, 12, 12], &pixels).unwrap_err().contains("index 2095 has a value that is infinite"));
}

#[test]
fn channels_may_come_last() {
    let predictor = predictor(&[3, 6, 8]);
    let first: Vec<f32> = stripes(1).0.into_iter().map(f32::from).collect();
    let last: Vec<f32> = (0..PIXELS).map(|at| first[at % 3 * 48 + at / 3]).collect();
    let expected = predictor.outputs(&first).unwrap();
    assert_eq!(predict(&predictor, &[1, 3, 6, 8], Elements::F32(&first)).unwrap().0, expected);
    assert_eq!(predict(&predictor, &[1, 6, 8, 3], Elements::F32(&last)).unwrap().0, expected);
}

//! Arrays in memory. Some go round the reader and the encoder, and must give what those would.

use rand::RngExt;
use sparsewolf::Result;
use sparsewolf::data::{Column, Data, DataConfig, Elements, Frame};
use sparsewolf::model::Predictor;
use sparsewolf::train::{TrainConfig, train};

use crate::common::{Notes, random, stripes};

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
fn predict(predictor: &Predictor, frame: Result<Frame>) -> Result<(Vec<f32>, String)> {
    let notes = Notes::default();
    let mut logits = Vec::new();
    predictor.predict_frame(&frame?, &DataConfig::default(), &notes, |predictions| {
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
            .map(|elements| predict(&predictor, Frame::array(sizes, elements)).map_err(|error| error.to_string()));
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
    assert_eq!(predict(&predictor, Frame::array(&[1, 3, 6, 8], Elements::F32(&first))).unwrap().0, expected);
    assert_eq!(predict(&predictor, Frame::array(&[1, 6, 8, 3], Elements::F32(&last))).unwrap().0, expected);
}

#[test]
fn an_array_of_numbers_gives_what_its_columns_give() {
    const WIDTH: usize = 130;
    // The second column is left out for having one value, and the third needs an origin.
    let mut random = random(3);
    let mut value = |at: usize| match at % WIDTH {
        1 => 5.0,
        2 => 1e9 + random.random_range(0.0..1.0),
        _ if at % 97 == 5 => f64::NAN,
        _ => random.random_range(-1.0..1.0),
    };
    let mut values: Vec<f64> = (0..ROWS * WIDTH).map(&mut value).collect();
    let learned = &values[..200 * WIDTH];
    let targets: Vec<f64> = learned.chunks(WIDTH).map(|row| 3.0 * (row[2] - 1e9) + row[0].max(0.0)).collect();
    let frame = Frame::array(&[200, WIDTH], Elements::F64(learned)).unwrap().with_numbers("y", &targets).unwrap();
    let mut config = TrainConfig::default();
    config.hidden = Some(vec![8]);
    config.recipe.epochs = Some(10);
    let model = train(&config, Data::from_frame(&frame, &DataConfig::default(), &()).unwrap(), &()).unwrap().model;
    assert!((2..WIDTH - 1).contains(&model.ranked_columns().len()), "some columns are unused");
    let predictor = model.predictor();

    let notes_of = |values: &[f64]| {
        let column = |place| Column::Numbers(values.iter().copied().skip(place).step_by(WIDTH).collect());
        let of_columns = predict(&predictor, Frame::unnamed_table((0..WIDTH).map(column).collect())).unwrap();
        assert_eq!(predict(&predictor, Frame::array(&[ROWS, WIDTH], Elements::F64(values))).unwrap(), of_columns);
        of_columns.1
    };
    assert_eq!(notes_of(&values), "");
    values[2090 * WIDTH + 2] += 50.0;
    assert!(notes_of(&values).contains("far outside"));
    values[2090 * WIDTH..][..WIDTH].fill(f64::NAN);
    assert!(notes_of(&values).contains("no value that the model knows"));
}

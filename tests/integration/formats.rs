//! IDX, CIFAR-10, NumPy, LIBSVM and pictures.

use image::{GrayImage, ImageFormat, Rgb, RgbImage, Rgba, RgbaImage};
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::model::Model;

use crate::common::{Scratch, gzip, idx, npy, npz, number, picture, source, stripes, write_stripes};

/// A model's outputs for every row of a file.
fn outputs(model: &Model, path: std::path::PathBuf) -> Vec<f32> {
    let mut all = Vec::new();
    let collect = |rows: &sparsewolf::model::Predictions| {
        (0..rows.rows()).for_each(|row| all.extend(rows.outputs(row)));
        Ok(())
    };
    model.predictor().predict(&DataConfig::new(path), &(), collect).unwrap();
    all
}

fn floats(bytes: &[u8]) -> Vec<f32> {
    bytes.iter().map(|&byte| byte.into()).collect()
}

#[test]
fn the_mnist_crate_reads_the_same_digits() {
    let scratch = Scratch::new();
    // That crate insists on the official counts, so the sample is repeated up to them.
    for (name, part, count) in [("train", "train", 60_000), ("t10k", "test", 10_000)] {
        for (kind, sizes) in [("images-idx3", &[count, 28, 28][..]), ("labels-idx1", &[count])] {
            let mut sample = Vec::new();
            let file = std::fs::File::open(source(&format!("datasets/mnist-sample/{part}-{kind}-ubyte.gz"))).unwrap();
            std::io::Read::read_to_end(&mut flate2::read::GzDecoder::new(file), &mut sample).unwrap();
            let values = &sample[4 + 4 * sizes.len()..];
            scratch.write(
                &format!("mnist/{name}-{kind}-ubyte"),
                idx(sizes, &values.repeat(sizes.iter().product::<u32>() as usize / values.len())),
            );
        }
    }
    let theirs = mnist::MnistBuilder::new().base_path(scratch.path("mnist").to_str().unwrap()).finalize();
    let accuracy = number(&scratch.json("train --data ./mnist --hidden 32 --max-steps 60 --out run")["test_accuracy"]);
    let model = Model::load(scratch.path("run")).unwrap();
    let logits = model.predictor().outputs(&floats(&theirs.tst_img)).unwrap();
    assert!(logits == outputs(&model, scratch.path("mnist")));
    let right = logits
        .chunks(10)
        .zip(&theirs.tst_lbl)
        .filter(|(logits, label)| logits.iter().all(|logit| *logit <= logits[**label as usize]))
        .count();
    assert_eq!(right as f64 / 10_000.0, accuracy);
}

#[test]
fn bad_idx_files_are_named_with_their_fault() {
    let (pixels, labels) = stripes(20);
    let images = idx(&[20, 12, 12], &pixels);
    let cases = [
        ("images-idx3", images[..1000].to_vec(), "cut short"),
        ("images-idx3", gzip(&images)[..1000].to_vec(), "cut short"),
        ("images-idx3", [&images[..], b"x"].concat(), "holds more"),
        ("images-idx3", b"<!DOCTYPE html><html>404</html>".to_vec(), "web page"),
        ("images-idx3", idx(&[20, u32::MAX, u32::MAX], &pixels), "limit"),
        ("labels-idx1", idx(&[19], &labels[..19]), "19 labels"),
    ];
    for (file, bytes, fault) in cases {
        let scratch = Scratch::new();
        write_stripes(&scratch, "data", 20);
        scratch.write(&format!("data/train-{file}-ubyte"), bytes);
        scratch.says("train --data data", 1, &[file, fault]);
    }
}

#[test]
fn one_red_pixel_off_the_diagonal_lands_in_the_same_place_from_every_format() {
    let scratch = Scratch::new();
    let (row, column) = (3, 20);
    let mut record = vec![0; 3073];
    (record[0], record[1 + 32 * row + column]) = (6, 255);
    let batch: Vec<u8> =
        (0..20 * 3073).map(|at| if at % 3073 == 0 { at / 3073 % 10 } else { at * 7 % 251 } as u8).collect();
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in
        [("cifar-10-batches-bin/test_batch.bin", &record), ("cifar-10-batches-bin/data_batch_1.bin", &batch)]
    {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, &bytes[..]).unwrap();
        scratch.write(&format!("cifar/{name}"), bytes);
    }
    scratch.write("cifar.tar.gz", gzip(&archive.into_inner().unwrap()));
    let red =
        RgbImage::from_fn(32, 32, |x, y| Rgb([if (y as usize, x as usize) == (row, column) { 255 } else { 0 }, 0, 0]));
    scratch.write("red.npy", npy("|u1", false, "(1, 32, 32, 3)", &red));
    scratch.write("red.png", picture(red, ImageFormat::Png));

    let result = scratch.json("train --data cifar.tar.gz --model cifar10-conv --epochs 2 --out run");
    assert_eq!(
        (&result["test"]["classes"][6]["label"], &result["test"]["classes"][6]["rows"]),
        (&"frog".into(), &1.into())
    );
    let model = Model::load(scratch.path("run")).unwrap();
    let with_pixel = |at: usize| {
        model
            .predictor()
            .outputs(&(0..3072).map(|index| if index == at { 255.0 } else { 0.0 }).collect::<Vec<_>>())
            .unwrap()
    };
    for name in ["cifar", "cifar.tar.gz", "red.npy", "red.png"] {
        assert_eq!(outputs(&model, scratch.path(name)), with_pixel(32 * row + column), "{name}");
    }
    assert_ne!(with_pixel(32 * row + column), with_pixel(32 * column + row));
}

#[test]
fn numpy_arrays_read_alike_in_any_type_order_and_container() {
    let scratch = Scratch::new();
    let value = |row: usize, column: usize| ((row * 7 + column * 3) % 11) as i16 - 5;
    let cells = || (0..30).flat_map(|row| (0..3).map(move |column| value(row, column)));
    let labels = npy(
        "<U2",
        false,
        "(30,)",
        &(0..30)
            .flat_map(|row| [if value(row, 0) > 0 { 'é' } else { 'a' } as u32, 0])
            .flat_map(u32::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    let plain =
        npy("<f4", false, "(30, 3)", &cells().flat_map(|cell| f32::from(cell).to_le_bytes()).collect::<Vec<_>>());
    let by_column = (0..3).flat_map(|column| (0..30).map(move |row| f64::from(value(row, column))));
    let arrays = [
        plain.clone(),
        npy(">i2", false, "(30, 3)", &cells().flat_map(i16::to_be_bytes).collect::<Vec<_>>()),
        npy("<f8", true, "(30, 3)", &by_column.flat_map(f64::to_le_bytes).collect::<Vec<_>>()),
    ];
    let load = |path| Data::load(&DataConfig::new(path), 0, &()).unwrap();
    scratch.write("y_train.npy", &labels);
    let expected = load(scratch.write("X_train.npy", &plain));
    assert_eq!(expected.schema.labels().unwrap(), ["a", "é"]);
    for array in arrays {
        assert_eq!(
            format!("{:?}", load(scratch.write("data.npz", npz(&[("x", array), ("y", labels.clone())])))),
            format!("{expected:?}")
        );
    }
    assert_eq!(load(scratch.write("alone.npy", &plain)).schema.width(), 2);
    scratch.write("pickled.npy", npy("|O", false, "(3,)", b""));
    scratch.says("train --data pickled.npy", 1, &["astype"]);
}

#[test]
fn libsvm_numbering_width_and_labels_carry_over_from_training() {
    let scratch = Scratch::new();
    let row = |row: usize| {
        if row.is_multiple_of(2) {
            format!("+1 qid:{row} 1:1 {}:0.5 # note\n", 3 + row % 5)
        } else {
            format!("-1 {}:0.5 2:1\n", 3 + row % 5)
        }
    };
    scratch.write("train", gzip(format!("# made up\n-1\n{}\n", (0..60).map(row).collect::<String>()).as_bytes()));
    scratch.write("zero-one", "1 1:1\n0 2:1 900:4\n0 2:1\n");
    scratch.says(
        "train --data train --test-data zero-one --out run",
        0,
        &["from 7 inputs", "label 0 is read as the model's -1", "past the model's 7"],
    );
    assert_eq!(scratch.json("eval run")["thresholds"][0]["accuracy"], 1.0);
    scratch.write("unlabelled", "2:1\n1:1\n");
    assert_eq!(scratch.run("predict run --data unlabelled"), "prediction\n-1\n+1\n");

    for (text, fault) in [
        ("1 1:1\n2 2:1\n", "does not know: `2`"),
        ("1 1:1\n-1 0:1\n", "line 2: it has a feature 0"),
        ("1 1:1\n1 1:1\n1 2:x\n", "line 3: `2:x`"),
    ] {
        scratch.write("test", text);
        scratch.says("eval run --data test", 1, &[fault]);
    }
}

#[test]
fn a_million_sparse_features_train_without_being_spread_out() {
    let scratch = Scratch::new();
    scratch.write(
        "wide",
        (0..4000).map(|row| format!("{} {}:1 {}:1\n", row % 2, 5 + row % 2, 10 + row * 250)).collect::<String>(),
    );
    assert_eq!(
        scratch.json("train --data wide --hidden 4 --sparsity 0.7 --epochs 1 --batch-size 50")["test_accuracy"],
        1.0
    );
    assert_eq!(
        scratch.json("fit --data wide --radius 3")["features"][0]["weight"].as_f64().map(|weight| weight.abs() > 1.0),
        Some(true)
    );
}

#[test]
fn pictures_of_mixed_sizes_and_colour_modes_train_and_strays_are_skipped() {
    let scratch = Scratch::new();
    for index in 0..15u8 {
        scratch.write(
            &format!("pets/dark/{index}.png"),
            picture(GrayImage::from_pixel(16, 16, [index].into()), ImageFormat::Png),
        );
        scratch.write(
            &format!("pets/light/{index}.jpg"),
            picture(RgbImage::from_pixel(20 + u32::from(index), 9, Rgb([200, 220, 240])), ImageFormat::Jpeg),
        );
    }
    scratch.write("pets/light/clear.png", picture(RgbaImage::from_pixel(16, 16, Rgba([0; 4])), ImageFormat::Png));
    scratch.write("pets/dark/Thumbs.db", "x");
    scratch.says("train --data pets --epochs 40 --out run", 0, &["`dark/Thumbs.db`", "resized to 16x16", "3x16x16"]);
    let predictions = scratch.run("predict run --data pets");
    let files = scratch.json("predict run --data pets")["files"].take();
    let is_named = |(row, line): (usize, &str)| line.ends_with(files[row].as_str().unwrap());
    assert!(predictions.lines().skip(1).enumerate().all(is_named), "{files}");
    assert!(
        predictions.lines().count() == 32
            && predictions
                .lines()
                .skip(1)
                .all(|line| line.split_once(',').is_some_and(|(class, file)| file.starts_with(class))),
        "{predictions}"
    );
    scratch.write("pets/dark/cut.png", &scratch.read("pets/dark/0.png")[..40]);
    scratch.says("train --data pets", 1, &["cut.png", "replace or remove"]);
}

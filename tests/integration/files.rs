//! Parquet, workbooks, compressed text, more pictures, and the usual layouts of folders.

use std::io::Write;

use image::{GrayImage, ImageBuffer, ImageFormat, Luma};
use sparsewolf::data::{Data, DataConfig};

use crate::common::{Notes, Scratch, idx, npy, npz, picture, source, stripes};

fn load(path: std::path::PathBuf) -> (Data, String) {
    let notes = Notes::default();
    (Data::load(&DataConfig::new(path), 0, &notes).unwrap_or_else(|error| panic!("{error}")), notes.text())
}

/// pandas wrote them all from one frame, with dates, times, gaps, flags and long codes.
pub const ORDERS: [&str; 6] =
    ["orders.parquet", "orders-zstd.parquet", "orders.xlsx", "orders.xls", "orders.csv.bz2", "orders.csv.xz"];

#[test]
fn one_table_reads_the_same_from_every_container() {
    let printed = |name: &str| {
        let mut config = DataConfig::new(source("tests/fixtures/tables").join(name));
        config.categorical = vec!["product".into()];
        format!("{:?}", Data::load(&config, 0, &()).unwrap())
    };
    let expected = printed("orders.csv");
    assert!(["Weekday", "Hour", "400123400001", "True"].iter().all(|part| expected.contains(part)), "{expected}");
    for name in ORDERS {
        assert_eq!(printed(name), expected, "{name}");
    }
}

#[test]
fn a_merged_cell_counts_in_all_its_rows_and_a_percentage_is_its_value() {
    let line = |row: usize| {
        format!("{},{:.3},{}\n", ["Oslo", "Bonn"][row / 6], 0.007 * (row + 1) as f64, ["yes", "no"][row % 2])
    };
    let scratch = Scratch::new();
    let (expected, _) =
        load(scratch.write("saved.csv", "city,rate,y\n".to_owned() + &(0..12).map(line).collect::<String>()));
    let (found, _) = load(source("tests/fixtures/tables/formatted.xlsx"));
    assert_eq!(format!("{found:?}"), format!("{expected:?}"));
}

fn write_pictures(scratch: &Scratch, folder: &str, classes: &[&str], format: ImageFormat) {
    for (shade, class) in classes.iter().enumerate() {
        for index in 0..5 {
            let grey = GrayImage::from_pixel(6, 4, [50 * shade as u8 + index].into());
            scratch.write(&format!("{folder}/{class}/{index}.{}", format.extensions_str()[0]), picture(grey, format));
        }
    }
}

#[test]
fn pictures_are_found_in_the_usual_layouts() {
    let scratch = Scratch::new();
    let vehicles = ["bus", "car", "train"];
    write_pictures(&scratch, "plain", &vehicles, ImageFormat::Bmp);
    write_pictures(&scratch, "wrapped/photos", &vehicles, ImageFormat::Tiff);
    write_pictures(&scratch, "contest/train", &vehicles, ImageFormat::WebP);
    write_pictures(&scratch, "contest", &["test"], ImageFormat::Png);
    write_pictures(&scratch, "split/training_set", &vehicles, ImageFormat::Png);
    write_pictures(&scratch, "split/test_set", &vehicles[..1], ImageFormat::Png);
    for (folder, tested, note) in
        [("plain", 3, ""), ("wrapped", 3, ""), ("contest", 3, "`test` has no labels"), ("split", 5, "")]
    {
        let (data, notes) = load(scratch.path(folder));
        assert_eq!(
            (data.schema.labels().unwrap(), data.rows.read, data.test.rows()),
            (&vehicles.map(String::from)[..], 15, tested),
            "{folder}"
        );
        assert!(notes.contains(note), "{notes}");
    }
}

#[test]
fn sixteen_bits_are_kept_and_pixels_on_another_scale_are_refused() {
    let scratch = Scratch::new();
    for index in 0..40u16 {
        let warm = ImageBuffer::from_fn(4, 4, |x, _| Luma([29_500 + 40 * (index % 2) + x as u16]));
        scratch.write(&format!("thermal/{}/{index}.png", index % 2), picture(warm, ImageFormat::Png));
    }
    assert_eq!(scratch.json("train --data thermal")["test_accuracy"], 1.0);

    let (pixels, labels) = stripes(20);
    scratch.write(
        "bytes.npz",
        npz(&[("x", npy("|u1", false, "(20, 12, 12)", &pixels)), ("y", npy("|u1", false, "(20,)", &labels))]),
    );
    scratch.run("train --data bytes.npz --max-steps 1 --out run");
    let unit: Vec<f32> = pixels.iter().map(|&pixel| f32::from(pixel) / 255.0).collect();
    scratch.write("unit.npy", npy("<f4", false, "(20, 12, 12)", bytemuck::cast_slice(&unit)));
    scratch.says("predict run --data unit.npy", 1, &["another scale", "rescale"]);
}

#[test]
fn arrays_are_paired_by_name_with_one_hot_labels_and_an_unlabelled_test_part() {
    let scratch = Scratch::new();
    let x = |rows: u8| npy("|i1", false, &format!("({rows}L, 2L)"), &(0..2 * rows).collect::<Vec<_>>());
    let one_hot = npy("|b1", false, "(30, 3)", &(0..90).map(|at| u8::from(at / 3 % 3 == at % 3)).collect::<Vec<_>>());
    for (folder, values, labels) in [("a", "X", "Y"), ("b", "data", "labels"), ("c", "X_train", "Y_train")] {
        scratch.write(&format!("{folder}/{values}.npy"), x(30));
        scratch.write(&format!("{folder}/{labels}.npy"), &one_hot);
        assert_eq!(load(scratch.path(folder)).0.schema.labels().unwrap(), ["0", "1", "2"]);
    }
    scratch.write("d.npz", npz(&[("x_train", x(30)), ("y_train", one_hot), ("x_test", x(7))]));
    scratch.says("train --data d.npz --max-steps 1 --out run", 0, &["`x_test` has no labels"]);
    assert_eq!(scratch.json("predict run --data d.npz")["rows"], 7);
}

#[test]
fn relatives_of_mnist_and_cifar_are_read() {
    let scratch = Scratch::new();
    let (pixels, labels) = stripes(10);
    let extended: Vec<u8> = labels.iter().flat_map(|&label| [0, 0, 0, label, 0, 0, 9, 9]).collect();
    for part in ["train", "test"] {
        scratch.write(&format!("QMNIST/raw/qmnist-{part}-images-idx3-ubyte"), idx(&[10, 12, 12], &pixels));
        scratch.write(
            &format!("QMNIST/raw/qmnist-{part}-labels-idx2-int"),
            [&[0, 0, 12, 2, 0, 0, 0, 10, 0, 0, 0, 2], &extended[..]].concat(),
        );
        let records: Vec<u8> =
            labels.iter().flat_map(|&label| [vec![19, 98 + label], vec![7; 3072]].concat()).collect();
        scratch.write(&format!("cifar/cifar-100-binary/{part}.bin"), records);
    }
    for (folder, classes) in [("QMNIST", ["0", "1"]), ("cifar", ["98", "99"])] {
        let (data, _) = load(scratch.path(folder));
        assert!(data.schema.labels().unwrap() == classes && data.test.rows() == 10, "{folder}");
    }
    scratch.write("cifar-10-batches-py/data_batch_1", b"\x80\x02}q\x01");
    scratch.says("train --data cifar-10-batches-py", 1, &["cifar-10-binary.tar.gz"]);
}

#[test]
fn a_packed_libsvm_test_file_is_found_and_may_be_the_only_one_with_feature_zero() {
    let scratch = Scratch::new();
    scratch.write("usps/usps", "1 1:1\n2 2:1\n".repeat(5));
    let mut packed = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    packed.write_all(b"1 0:1 1:1\n2 2:1\n").unwrap();
    scratch.write("usps/usps.t.bz2", packed.finish().unwrap());
    let (data, _) = load(scratch.path("usps"));
    assert_eq!((data.test.rows(), data.schema.width()), (2, 3));
}

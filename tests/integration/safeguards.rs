//! What would be silently wrong, give a row away, or lose a file.

use sparsewolf::model::Model;

use crate::common::{Scratch, npy, npz, number, stripes, table};

const QUICKLY: &str = "--radius 4,3 --max-steps 200 --validation 0";

fn contains(bytes: &[u8], text: &str) -> bool {
    bytes.windows(text.len()).any(|window| window == text.as_bytes())
}

#[test]
fn no_model_or_export_names_a_rare_category_or_word_or_a_cell_of_an_unused_column() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| {
        let contact = if row < 30 { format!("lone{}", row / 2) } else { format!("boss{}", row % 12) };
        let word = if row < 2 { "diabetes" } else { "flu" };
        format!("{x},{contact},call about {word} ref {row},{}", 9.0 * x + (row % 12) as f64 / 9.0)
    };
    scratch.write("pay.csv", table("x,contact,note,y", 400, line));
    for (command, hidden) in [
        (format!("train {QUICKLY}"), &["lone", "diabetes"][..]),
        (format!("train {QUICKLY} --max-inputs 1"), &["lone", "boss", "flu"]),
        ("fit --radius 0.1".into(), &["lone", "boss", "flu"]),
    ] {
        scratch.run(&format!("{command} --data pay.csv --out run --overwrite"));
        for (format, file) in [("onnx", "a.onnx"), ("onnx --raw-inputs", "b.onnx"), ("safetensors", "c.safetensors")] {
            scratch.run(&format!("export run --format {format} --out {file}"));
        }
        for file in ["run/model.safetensors", "a.onnx", "b.onnx", "c.safetensors"] {
            let bytes = scratch.read(file);
            assert!(hidden.iter().all(|word| !contains(&bytes, word)), "{command}: {file}");
            assert_eq!(contains(&bytes, "boss"), !hidden.contains(&"boss"), "{command}: {file}");
        }
    }
}

#[test]
fn categories_of_fewer_than_five_rows_share_one_target_mean() {
    let scratch = Scratch::new();
    let shop = |row: usize| if row < 8 { row / 4 } else { 2 + row % 10 };
    scratch.write(
        "shops.csv",
        table("shop,y", 208, |row, x| format!("s{:02},{}", shop(row), 10.0 * shop(row) as f64 + x)),
    );
    scratch.run(&format!("train --data shops.csv --test-data shops.csv {QUICKLY} --out run"));
    let schema = serde_json::to_value(Model::load(scratch.path("run")).unwrap().schema()).unwrap();
    let mean = &schema["input"]["basis"]["terms"].as_array().unwrap().last().unwrap()[2]["mean"];
    let [first, second, third] = [0, 1, 2].map(|shop| number(&mean["values"][shop]));
    assert!(first == second && first == number(&mean["otherwise"]) && third != first, "{mean}");
}

#[test]
fn open_ends_are_numbers_and_a_frequent_word_among_them_stops_nothing() {
    let scratch = Scratch::new();
    let line = |row: usize, _| {
        let years = match row % 22 {
            0 => "<1".into(),
            21 => ">20".into(),
            years => years.to_string(),
        };
        let jobs = ["never", "1", "2", "3", "4", ">4", "1", "2", "3", "4", "1", "2", "3"][row % 13];
        let days = if row.is_multiple_of(7) { "never".into() } else { (row % 53).to_string() };
        format!("{years},{jobs},{days},{}", row % 22)
    };
    scratch.write("people.csv", table("years,jobs,days,y", 660, line));
    scratch.run(&format!("train --data people.csv --task regression {QUICKLY} --out run"));
    let columns = scratch.json("inspect run")["columns"].clone();
    assert_eq!([0, 1, 2].map(|column| columns[column]["type"].clone()), ["number", "category", "number"]);
    scratch.write("new.csv", "years,jobs,days\n<1,1,never\n0,1,\n>20,1,3\n21,1,3\n");
    let predictions = scratch.json("predict run --data new.csv")["predictions"].clone();
    assert!(predictions[0] == predictions[1] && predictions[2] == predictions[3] && predictions[0] != predictions[2]);
}

#[test]
fn a_year_of_two_digits_gets_the_century_of_training() {
    let scratch = Scratch::new();
    scratch
        .write("ages.csv", table("born,age", 300, |row, _| format!("{}-03-25,{}.5", 1940 + row % 60, 83 - row % 60)));
    scratch.run(&format!("train --data ages.csv {QUICKLY} --out run"));
    scratch.write("new.csv", "born\n25 Mar 58\n");
    assert!((number(&scratch.json("predict run --data new.csv")["predictions"][0]) - 65.5).abs() < 3.0);
}

#[test]
fn a_blank_column_other_pixels_and_another_base_are_errors() {
    let scratch = Scratch::new();
    scratch.write("line.csv", table("x,z,y", 100, |row, x| format!("{x},{},{}", row % 7, 3.0 * x)));
    scratch.run(&format!("train --data line.csv {QUICKLY} --out line"));
    for (rows, code, words) in [(3, 0, &[][..]), (30, 1, &["column `x`", "30 rows", "fill it in"])] {
        scratch.write("blank.csv", table("x,z", rows, |row, _| format!(",{}", row % 7)));
        scratch.says("predict line --data blank.csv", code, words);
    }

    let (pixels, labels) = stripes(40);
    let fractions: Vec<u8> = pixels.iter().flat_map(|&pixel| (f32::from(pixel) / 255.0).to_le_bytes()).collect();
    for (name, dtype, bytes) in [("bytes.npz", "|u1", &pixels), ("unit.npz", "<f4", &fractions)] {
        let arrays =
            [("x.npy", npy(dtype, false, "(40, 12, 12)", bytes)), ("y.npy", npy("|u1", false, "(40,)", &labels))];
        scratch.write(name, npz(&arrays));
    }
    for (trained, other, range) in [("bytes", "unit", "0 to 255"), ("unit", "bytes", "0 to 0.8")] {
        scratch.run(&format!("train --data {trained}.npz --hidden 8 --max-steps 5 --out {trained}"));
        scratch.says(&format!("predict {trained} --data {other}.npz"), 1, &["another scale", range]);
    }

    for base in [0, 1] {
        scratch.write(
            &format!("from{base}.svm"),
            table("", 50, |row, x| format!("{} {base}:{x} {}:1", row % 2, base + 2)),
        );
    }
    scratch.run("train --data from0.svm --max-steps 5 --out sparse");
    scratch.says("eval sparse --data from1.svm", 1, &["line 2", "counted from 1"]);
}

#[test]
fn a_model_of_sparse_rows_follows_the_features_that_occur() {
    let scratch = Scratch::new();
    scratch.write("wide.svm", "+1 1:1 3000000000:1\n-1 2:1\n".repeat(20));
    let summary = scratch.json("train --data wide.svm --out run");
    assert!(number(&summary["model_bytes"]) < 50e3 && summary["test_accuracy"] == 1.0, "{summary}");
    assert_eq!(scratch.json("inspect run")["features"], serde_json::json!([0, 1, 2_999_999_999u32]));
}

#[test]
fn any_damaged_byte_of_a_model_is_refused() {
    let scratch = Scratch::with_customers();
    scratch.run("train --data customers.csv --hidden 2 --max-steps 2 --out run");
    let whole = scratch.read("run/model.safetensors");
    for place in 0..whole.len() {
        let mut damaged = whole.clone();
        damaged[place] ^= 1;
        assert!(Model::from_bytes(&damaged).is_err(), "at {place}");
    }
}

#[test]
fn a_run_that_cannot_fit_is_refused_with_its_size() {
    let widths = vec!["30000"; 200].join(",");
    let arguments = format!("train --data customers.csv --hidden {widths} --method adam");
    Scratch::with_customers().says(&arguments, 1, &["GB of memory", "narrower"]);
}

#[cfg(unix)]
#[test]
fn out_follows_links_keeps_modes_makes_folders_and_writes_into_a_pipe() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let scratch = Scratch::with_customers();
    scratch.run("fit --data customers.csv --out run");
    let predict = "predict run --data customers.csv";
    let expected = scratch.run(predict).into_bytes();
    let private = scratch.write("private.csv", "old");
    std::fs::set_permissions(&private, PermissionsExt::from_mode(0o600)).unwrap();
    symlink("private.csv", scratch.path("link.csv")).unwrap();
    symlink("new/later.csv", scratch.path("dangling.csv")).unwrap();
    for (out, file) in [("link.csv", "private.csv"), ("dangling.csv", "new/later.csv"), ("a/b/c.csv", "a/b/c.csv")] {
        scratch.run(&format!("{predict} --out {out}"));
        assert!(scratch.read(file) == expected, "{out}");
    }
    let model = scratch.path("run/model.safetensors");
    std::fs::set_permissions(&model, PermissionsExt::from_mode(0o600)).unwrap();
    scratch.run("fit --data customers.csv --out run --overwrite");
    assert_eq!([private, model].map(|file| file.metadata().unwrap().permissions().mode() & 0o777), [0o600; 2]);

    let pipe = scratch.path("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let reader = std::thread::spawn(move || std::fs::read(pipe).unwrap());
    scratch.run(&format!("{predict} --out pipe"));
    assert!(!scratch.path("pipe").is_file() && reader.join().unwrap() == expected);
}

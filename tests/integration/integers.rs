//! Prediction with `--precision integer`.

use sparsewolf::model::Model;

use crate::common::*;

/// The test loss or RMSE in `f32` and in integers.
fn errors(scratch: &Scratch, flags: &str) -> [f64; 2] {
    ["f32", "integer"].map(|precision| {
        let result = &scratch.json(&format!("eval {flags} --precision {precision}"))["thresholds"][0];
        number(result.get("rmse").filter(|rmse| rmse.is_number()).unwrap_or(&result["loss"]))
    })
}

fn assert_loses_little([exact, rounded]: [f64; 2]) {
    assert!(rounded != exact && rounded < 1.02 * exact, "{rounded} for {exact}");
}

#[test]
fn a_table_loses_little_whole_or_thresholded_and_predict_agrees_with_the_library() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| format!("{x},{},{}", ["a", "b", "c"][row % 3], 50.0 * x + 9.0 * noise(row, 1));
    scratch.write("rows.csv", table("x,kind,y", 600, line));
    scratch.run("train --data rows.csv --radius 2 --out run");
    assert_loses_little(errors(&scratch, "run --keep 100"));
    assert_loses_little(errors(&scratch, "run --keep 2"));

    scratch.write("new.csv", "x,kind\n0.5,b\n");
    let predicted = number(&scratch.json("predict run --data new.csv --precision integer")["predictions"][0]);
    let model = Model::load(scratch.path("run")).unwrap();
    let [rounded, exact] =
        [model.in_integers().unwrap(), model].map(|model| model.predictor().outputs(&[0.5, 1.0]).unwrap()[0]);
    assert!(predicted as f32 == rounded && rounded != exact && (rounded - exact).abs() < 0.5, "{rounded} for {exact}");
}

#[test]
fn sparse_rows_lose_little() {
    let scratch = Scratch::new();
    let line = |row: usize| {
        format!("{} {}:1 {}:0.5\n", usize::from(row % 7 < 3 || row.is_multiple_of(11)), row % 7 + 1, row % 300 + 10)
    };
    scratch.write("rows.svm", (0..1500).map(line).collect::<String>());
    scratch.run("train --data rows.svm --hidden 32 --epochs 5 --out run");
    assert_loses_little(errors(&scratch, "run --keep 100"));
}

#[test]
fn a_row_gives_the_same_bits_in_any_batch_on_any_threads_and_alone_allocates_nothing() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "images", 100);
    let pictures: Vec<f32> = stripes(150).0.into_iter().map(f32::from).collect();
    let pools = [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for network in ["--model cifar10-resnet", "--hidden 40,20"] {
        scratch.run(&format!("train --data images {network} --max-steps 2 --batch-size 16 --out run --overwrite"));
        let mut predictor = Model::load(scratch.path("run")).unwrap().in_integers().unwrap().predictor();
        let all = predictor.outputs(&pictures).unwrap();
        for (pool, rows) in pools.iter().flat_map(|pool| [0, 1, 2, 5, 33, 70].map(|rows| (pool, rows))) {
            assert_eq!(pool.install(|| predictor.outputs(&pictures[..144 * rows])).unwrap(), all[..2 * rows]);
        }
        assert_eq!(predictor.output(&pictures[..144]).unwrap(), &all[..2]);
        let second = || assert_eq!(predictor.output(&pictures[144..288]).unwrap(), &all[2..4]);
        assert_eq!(pools[0].install(|| allocation_counter::measure(second)).count_total, 0);
    }
}

#[test]
fn a_model_without_ranges_says_how_to_get_them() {
    let scratch = Scratch::with_customers();
    scratch.run("train --data customers.csv --hidden 32 --epochs 3 --out run");
    scratch.run("export run --format model --keep 1 --out small.safetensors");
    let predict = |model: &str| format!("predict {model} --data customers.csv --precision integer");
    scratch.says(&predict("small.safetensors"), 1, &["export --format model --data"]);
    scratch.run("export run --format c --precision integer --keep 1 --out net.c");
    scratch.write("few.csv", customers(5));
    scratch.run("export small.safetensors --format model --data few.csv --out unmeasured.safetensors");
    scratch.says(&predict("unmeasured.safetensors"), 1, &["100 or more rows"]);
    scratch.run("export small.safetensors --format model --data customers.csv --out measured.safetensors");
    assert_eq!(scratch.json(&predict("measured.safetensors"))["rows"], scratch.json(&predict("run"))["rows"]);
}

#[test]
fn a_very_wide_model_gets_its_ranges_from_given_rows() {
    let scratch = Scratch::new();
    let line = |row: usize| {
        let own: String = (0..1000).map(|feature| format!(" {}:1", 3 + 1000 * row + feature)).collect();
        format!("{} {}:1{own}\n", row % 2, row % 2 + 1)
    };
    scratch.write("rows.svm", (0..250).map(line).collect::<String>());
    scratch.run("train --data rows.svm --hidden 4 --max-steps 3 --out run");
    scratch.write("model.safetensors", scratch.read("run/model.safetensors"));
    scratch.run("export model.safetensors --format model --keep 0.5 --data rows.svm --out small.safetensors");
    assert_eq!(scratch.json("predict small.safetensors --data rows.svm --precision integer")["rows"], 250);
}

#[test]
fn no_range_depends_on_a_column_that_the_model_does_not_use() {
    let scratch = Scratch::new();
    // With many words, the rows are sparse.
    for (words, percent) in [(3, 0.01), (700, 0.0002)] {
        let rows = |top: usize| {
            let text = |row: usize| format!("u{0}x v{0}x w{0}x", row % words);
            table("x,salary,text,y", 6000, |row, x| format!("{x},{},{},{x}", row * 31 % 97 * top, text(row)))
        };
        scratch.write("rows.csv", rows(1));
        scratch.write("richer.csv", rows(1000));
        scratch.run("train --data rows.csv --text text --radius 1 --epochs 2 --out run --overwrite");
        scratch.write("model.safetensors", scratch.read("run/model.safetensors"));
        for data in ["rows", "richer"] {
            scratch.run(&format!(
                "export model.safetensors --format model --keep {percent} --data {data}.csv --out {data}.safetensors"
            ));
        }
        let predictions = |data: &str| scratch.json(&format!("predict rows.safetensors --data {data}.csv"));
        assert!(predictions("rows") == predictions("richer"), "so few weights leave no path from the salary");
        assert!(scratch.read("rows.safetensors") == scratch.read("richer.safetensors"), "{words}");
    }
}

#[test]
fn a_model_that_bytes_would_ruin_is_refused() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| {
        format!("{},{}", if row % 50 == 7 { 3000.0 + x } else { x }, u8::from(row % 50 == 7 || x > 0.5))
    };
    scratch.write("rows.csv", table("income,y", 1000, line));
    scratch.write(
        "net.toml",
        "scaling = 'none'\nlayers = [{ type = 'linear', outputs = 16, activation = 'relu' }, { type = 'linear' }]",
    );
    scratch.run("train --data rows.csv --model net.toml --method adam --batch-size 32 --out network");
    scratch.says("predict network --data rows.csv --precision integer", 2, &["of their spread"]);
    scratch.run("fit --data rows.csv --out linear");
    scratch.says("predict linear --data rows.csv --precision integer", 2, &["linear model"]);
}

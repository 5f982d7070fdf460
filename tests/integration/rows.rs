//! One row in, one row out, whatever the table's dialect.

use rand::RngExt;
use rand::seq::IndexedRandom;
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::model::Model;
use sparsewolf::train::{TrainConfig, train};

use crate::common::{Notes, Random, Scratch, random, table};

const WORDS: [&str; 8] = ["red", "sea green", "a,b", "x;y", "5\" pipe", "two\nlines", "tab\there", "Köln|Bonn"];

#[derive(Clone)]
enum Cell {
    Missing,
    Number(f64),
    Word(&'static str),
    /// A day of January 2024.
    Date(u32),
}

/// Its last column is the target.
fn generated_table(random: &mut Random) -> Vec<Vec<Cell>> {
    let kinds: Vec<u8> =
        [0].into_iter().chain((0..random.random_range(1..5)).map(|_| random.random_range(0..4))).collect();
    let row = |row: usize| {
        let mut cell = |kind: &u8| match kind {
            _ if row > 0 && random.random_bool(0.15) => Cell::Missing,
            0 => Cell::Number(f64::from(random.random_range(-900_000..900_000)) / 100.0),
            1 => Cell::Number(random.random_range(0..9).into()),
            2 => Cell::Word(WORDS.choose(random).unwrap()),
            _ => Cell::Date(random.random_range(1..=31)),
        };
        kinds.iter().map(&mut cell).chain([Cell::Word(["stay", "leave"][row % 2])]).collect()
    };
    (0..80).map(row).collect()
}

/// The table in a random dialect, with or without its target.
fn written(rows: &[Vec<Cell>], has_header: bool, columns: usize, random: &mut Random) -> String {
    let delimiter = *[",", ";", "\t", "|"].choose(random).unwrap();
    let mark = *[".", ","].choose(random).unwrap();
    let gap = *["", "NA", "?", "null"].choose(random).unwrap();
    let ending = *["\n", "\r\n", "\r"].choose(random).unwrap();
    let date_style = random.random_range(0..4);
    let quotes_all = random.random_bool(0.3);
    let spell = |cell: &Cell| match (cell, date_style) {
        (Cell::Missing, _) => gap.into(),
        (Cell::Number(number), _) => number.to_string().replace('.', mark),
        (Cell::Word(word), _) => (*word).to_owned(),
        (Cell::Date(day), 0) => format!("2024-01-{day:02}"),
        (Cell::Date(day), 1) => format!("{day:02}.01.2024"),
        (Cell::Date(day), 2) => format!("1/{day}/2024"),
        (Cell::Date(day), _) => format!("Jan {day}, 2024"),
    };
    let quote = |text: String| match quotes_all || text.contains(delimiter) || text.contains(['\n', '"']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text,
    };
    let mut lines: Vec<String> = rows
        .iter()
        .map(|row| row[..columns].iter().map(spell).map(quote).collect::<Vec<_>>().join(delimiter))
        .collect();
    if random.random() {
        lines.insert(random.random_range(0..lines.len()), String::new());
    }
    if has_header {
        lines.insert(0, (0..columns).map(|column| format!("column {column}")).collect::<Vec<_>>().join(delimiter));
    }
    if random.random() {
        lines.insert(0, "Exported last week".into());
    }
    lines.join(ending) + if random.random() { ending } else { "" }
}

fn outputs(model: &Model, config: &DataConfig, notes: &Notes) -> Vec<Vec<f32>> {
    let mut all = Vec::new();
    let collect = |rows: &sparsewolf::model::Predictions| {
        all.extend((0..rows.rows()).map(|row| rows.outputs(row).to_vec()));
        Ok(())
    };
    model.predictor().predict(config, notes, collect).unwrap();
    all
}

#[test]
fn any_dialect_of_a_generated_table_gives_every_row_and_the_same_predictions() {
    let scratch = Scratch::new();
    let mut config = TrainConfig::default();
    config.hidden = Some(vec![8]);
    config.recipe.max_steps = Some(1);
    for seed in 0..150 {
        let random = &mut random(seed);
        let rows = generated_table(random);
        let has_header = random.random();
        let width = rows[0].len();
        let text = written(&rows, has_header, width, random);
        let source = DataConfig::new(scratch.write("train.csv", &text));
        let notes = Notes::default();
        let data = Data::load(&source, 0, &notes).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(data.train.rows() + data.test.rows(), rows.len(), "{text}");
        assert_eq!(notes.text().contains("titles above the table: 1 (line 1)"), text.starts_with("Exported"), "{text}");

        let model = Model::from_bytes(&train(&config, data, &()).unwrap().model.to_bytes()).unwrap();
        let expected = outputs(&model, &source, &notes);
        assert_eq!(expected.len(), rows.len());
        for _ in 0..4 {
            let text = written(&rows, has_header && random.random(), width - random.random_range(0..2), random);
            assert!(
                outputs(&model, &DataConfig::new(scratch.write("new.csv", &text)), &notes) == expected,
                "seed {seed}:\n{text}"
            );
        }
    }
}

fn signs(header: &str, rows: usize) -> String {
    table(header, rows, |row, x| format!("{x:.2},{:.2},{}", (row as f64).sin(), if x > 0.0 { "yes" } else { "no" }))
}

#[test]
fn empty_rows_are_predicted_and_named_and_columns_can_be_kept() {
    let scratch = Scratch::new();
    scratch.write("train.csv", signs("a,b,y", 200));
    scratch.says("train --data train.csv --out run", 0, &["200 rows read, 0 left out"]);
    scratch.write("new.csv", "id,b,junk,a\n007,0,\"1,234\",1\n,,,\n=1+1,0,x,-1\n");
    scratch.says("predict run --data new.csv", 0, &["no value that the model knows: 1 (line 3)"]);
    let lines: Vec<String> =
        scratch.run("predict run --data new.csv --keep-columns id").lines().map(String::from).collect();
    assert_eq!([&lines[0], &lines[1], &lines[2][..1], &lines[3]], ["id,prediction", "007,yes", ",", "'=1+1,no"]);
    scratch.says("predict run --data new.csv --keep-columns id", 0, &["no spreadsheet runs them: 1"]);
    assert_eq!(scratch.json("predict run --data new.csv --keep-columns id")["columns"]["id"][2], "=1+1");

    let file = std::fs::File::open(scratch.path("new.csv")).unwrap();
    let piped = scratch.command("predict run --data -").stdin(file).output().unwrap();
    assert_eq!(piped.stdout, scratch.run("predict run --data new.csv").as_bytes());
    scratch.says("eval run run --data -", 2, &["standard input serves one run"]);
    scratch.says("eval run --no-header", 0, &["without --data"]);
    scratch.write("huge.csv", "a,b\n0,0\n3e38,-3e38\n");
    scratch.run("fit --data train.csv --out linear");
    scratch.says("predict linear --data huge.csv", 1, &["line 3", "not a number"]);
}

#[test]
fn a_test_row_that_overflows_does_not_cost_the_model() {
    let scratch = Scratch::new();
    scratch.write("train.csv", signs("a,b,y", 200));
    scratch.write("test.csv", "a,b,y\n1,0,yes\n3e38,-3e38,no\n");
    let layers = r#"[{ type = "linear", outputs = 16, constrained = true }, { type = "linear" }]"#;
    scratch.write("net.toml", format!("version = 1\nname = 'net'\nscaling = 'standard'\nlayers = {layers}"));
    scratch.says("train --data train.csv --test-data test.csv --model net.toml --out run", 0, &["not a number"]);
    assert_eq!(scratch.run("predict run --data train.csv").lines().count(), 201);
}

fn rows_and_notes(text: &str, change: impl FnOnce(&mut DataConfig)) -> (Data, String) {
    let scratch = Scratch::new();
    let mut config = DataConfig::new(scratch.write("table", text));
    change(&mut config);
    let notes = Notes::default();
    (Data::load(&config, 0, &notes).unwrap_or_else(|error| panic!("{error}")), notes.text())
}

#[test]
fn a_stray_quote_swallows_no_row() {
    for inches in ["12\" pipe", "pipe 12\"", "pipe"] {
        let name = |row| {
            if row == 10 {
                "\"the best"
            } else if row == 30 {
                inches
            } else {
                "nut"
            }
        };
        let (data, notes) =
            rows_and_notes(&table("name\tx\ty", 50, |row, x| format!("{}\t{x}\t{}", name(row), row % 2)), |_| {});
        assert!(data.rows.read == 50 && notes.contains("read as text: 1 (line 12)"), "{notes}");
    }
}

#[test]
fn a_first_row_is_judged_by_the_rows_below_it_and_a_doubt_is_named() {
    let votes = table("y,n,left", 40, |row, x| {
        format!("{},{},{}", ["y", "n"][row % 2], ["y", "n"][row % 3 % 2], if x > 0.0 { "left" } else { "right" })
    });
    let cases = [
        (votes.clone(), None, 41, "line 1 looks like data"),
        (votes.replacen("y,n,left", "tax,navy,party", 1), None, 40, "line 1 is taken for the header"),
        (signs("0,1,label", 40), None, 40, "line 1 is taken for the header"),
        (signs("400,450,kind", 40), None, 40, "line 1 is taken for the header"),
        (signs("400,450,kind", 40), Some(false), 41, ""),
        (signs("0.5,0.25,yes", 40), Some(true), 40, ""),
        (signs("# a b y", 40).replace(',', "  "), None, 40, "the last column, `y`"),
        (table("x,y", 40, |row, x| format!("r{row},{x},{}", row % 2)), None, 40, "row names"),
        (signs("a,b,y", 40) + "# the end\n", None, 40, "comments: 1 (line 42)"),
    ];
    for (text, header, rows, note) in cases {
        let (data, notes) = rows_and_notes(&text, |config| config.header = header);
        assert!(data.rows.read == rows && notes.contains(note), "{} rows of {text}{notes}", data.rows.read);
    }
}

#[test]
fn a_word_for_missing_is_named_and_the_flag_makes_it_a_class() {
    let scratch = Scratch::new();
    scratch.write("regions.csv", table("x,region", 90, |row, x| format!("{x},{}", ["EU", "NA", "AS"][row % 3])));
    scratch.says(
        "train --data regions.csv --max-steps 1",
        0,
        &["(`NA`; with --missing= it is a class): 30 (line 3", "30 left out"],
    );
    scratch.says("train --data regions.csv --max-steps 1 --missing= --out run", 0, &["3 classes", "0 left out"]);
    assert_eq!(scratch.json("eval run --data regions.csv")["thresholds"][0]["rows"], 90);

    let (signs, _) = rows_and_notes(&table("x,y", 40, |row, x| format!("{x},{}", ["+", "-"][row % 2])), |_| {});
    assert_eq!(signs.schema.labels().unwrap(), ["+", "-"]);
}

/// Trains on `training`, and holds the predictions for `file` to those for `same`, which leaves no doubt.
#[track_caller]
fn assert_read_alike(training: &str, flags: &str, file: &str, same: &str) {
    let scratch = Scratch::new();
    scratch.write("train.csv", training);
    scratch.run(&format!("train --data train.csv --hidden 32 --max-steps 20 --out run {flags}"));
    let [found, expected] = [file, same].map(|text| {
        scratch.write("new.csv", text);
        scratch.json("predict run --data new.csv --logits")
    });
    assert_eq!(found, expected, "{file}");
}

#[test]
fn a_file_without_a_header_is_not_shifted_or_cut() {
    let target_first = table("0.5,1,2,3", 40, |row, x| format!("{x},{},{},{}", row % 5, row % 7, row % 3));
    assert_read_alike(&target_first, "--target 1", "5,1,2,\n", "1,2,NA\n");

    let messages = table("type,text", 40, |row, _| {
        format!("{},{} now {row}", ["ham", "spam"][row % 2], ["see you", "win cash"][row % 2])
    });
    let lines = "win cash now, you\nwin cash, see you\n";
    assert_read_alike(&messages, "--target type", "win\n", "text\nwin\n");
    assert_read_alike(&messages, "--target type", lines, &format!("text\n{lines}"));

    let decimal_commas = table("x;y", 40, |_, x| format!("{:.2};{x:.2}", 3.0 * x).replace('.', ","));
    assert_read_alike(&decimal_commas, "", "1,9\n2,9\n", "x\n1.9\n2.9\n");

    let spaced = table("1,5 2,5 0", 40, |row, x| format!("{x:.2} {row}.5 {}", row % 2).replace('.', ","));
    assert_eq!(rows_and_notes(&spaced, |_| {}).0.schema.labels().unwrap(), ["0", "1"]);
}

#[test]
fn dots_follow_the_order_of_training_and_labels_their_spelling() {
    let month_first = table("day,y", 120, |row, x| format!("{:02}.{:02}.2022,{x}", row % 12 + 1, row % 28 + 1));
    assert_read_alike(&month_first, "", "day\n03.10.2022\n", "day\n2022-03-10\n");

    let versions = table("x,y", 40, |row, x| format!("{x},{}", ["3.1", "3.10"][row % 2]));
    assert_eq!(rows_and_notes(&versions, |_| {}).0.schema.labels().unwrap(), ["3.1", "3.10"]);
}

#[test]
fn codes_too_long_for_a_number_stay_apart() {
    let codes = table("code,y", 60, |row, _| format!("1234567890123456{},{}", 7 + row % 3, row % 2));
    assert_eq!(rows_and_notes(&codes, |_| {}).0.schema.columns()[0].1.map(<[String]>::len), Some(3));
}

//! CSV as people save it, and what is learned from its columns.

use sparsewolf::data::{Data, DataConfig, Task};

use crate::common::{Scratch, customers, gzip, number};

fn load(bytes: impl AsRef<[u8]>, change: impl FnOnce(&mut DataConfig)) -> sparsewolf::Result<Data> {
    let scratch = Scratch::new();
    let mut config = DataConfig::new(scratch.write("table.csv", bytes));
    change(&mut config);
    Data::load(&config, 0, &())
}

fn with_target(name: &'static str) -> impl FnOnce(&mut DataConfig) {
    move |config| config.target = Some(name.into())
}

#[test]
fn a_table_needs_no_flag_but_its_target() {
    let scratch = Scratch::with_customers();
    scratch.says(
        "train --data customers.csv --target churn --out run",
        0,
        &["classification of `churn`", "constant: `segment`", "`customer_id`"],
    );
    let result = &scratch.json("eval run")["thresholds"][0];
    assert!(
        result["rows"] == 80 && number(&result["balanced_accuracy"]) > 0.9 && result["classes"][1]["label"] == "yes",
        "{result}"
    );

    let regression = scratch.json("train --data customers.csv --target age");
    assert!(number(&regression["test_rmse"]) < 17.0 && regression["test_accuracy"].is_null(), "{regression}");
}

#[test]
fn files_as_people_save_them_give_the_same_numbers() {
    let clean = customers(60);
    let by_cell = |change: fn(&str) -> String| {
        clean.lines().map(|line| line.split(',').map(change).collect::<Vec<_>>().join(",") + "\n").collect::<String>()
    };
    let utf16 = |bytes: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let variants: [(&str, Vec<u8>); 16] = [
        ("byte-order mark", format!("\u{feff}{clean}").into()),
        ("UTF-16", utf16(u16::to_le_bytes, &format!("\u{feff}{}", clean.replace(',', "\t")))),
        ("UTF-16, big-endian", utf16(u16::to_be_bytes, &format!("\u{feff}{clean}"))),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(&clean).0.into()),
        ("decimal commas", clean.replace(',', ";").replace('.', ",").into()),
        ("quoted decimal commas", by_cell(|cell| format!("\"{}\"", cell.replace('.', ","))).into()),
        ("CRLF", clean.replace('\n', "\r\n").into()),
        ("CR", clean.replace('\n', "\r").into()),
        ("no last line break", clean.trim_end().into()),
        ("blank rows", clean.replace("\n2", "\n\n,,,,,,\n2").into()),
        ("title", format!("Customers, 2024\n\n{clean}").into()),
        ("padded title", format!("sep=,\nCustomers,,,,,,\n,,,,,,\n{clean}").into()),
        ("spaces", by_cell(|cell| format!("  {cell} ")).into()),
        ("NA", clean.replace(",,", ",N/A,").into()),
        ("empty last column", clean.replace('\n', ",\n").into()),
        ("gzip", gzip(clean.as_bytes())),
    ];
    let expected = format!("{:?}", load(&clean, with_target("churn")).unwrap());
    for (name, bytes) in variants {
        assert!(format!("{:?}", load(&bytes, with_target(" Churn")).unwrap()) == expected, "{name}");
        assert!(
            format!("{:?}", load(&bytes, |_| {}).unwrap()) == expected,
            "{name}, with the last column as the target"
        );
    }
}

#[test]
fn what_is_wrong_or_ambiguous_is_named_with_its_line() {
    let edit = |line: usize, cell: usize, text: &str| {
        let mut rows: Vec<Vec<String>> =
            customers(60).lines().map(|line| line.split(',').map(String::from).collect()).collect();
        rows[line - 1][cell] = text.into();
        rows.iter().map(|row| row.join(",") + "\r\n").collect::<String>()
    };
    let cases = [
        (edit(13, 1, "forty"), "churn", vec!["line 13", "`age`", "`forty`"]),
        (format!("title\n\n\n{}", edit(13, 1, "forty")), "churn", vec!["line 16"]),
        (edit(20, 2, "unknown"), "monthly spend", vec!["line 20", "`unknown`"]),
        (edit(7, 3, "Oslo,Norway"), "churn", vec!["line 7", "8 cells"]),
        (edit(1, 3, "age"), "churn", vec!["two columns are named `age`"]),
        (customers(60), "chrun", vec!["did you mean `churn`"]),
        ("a,b\n\"1,234\",x\n\"2,345\",y\n".into(), "b", vec!["line 2", "1234 or 1.234", "`decimal`"]),
        ("a,b\n".into(), "b", vec!["no rows"]),
    ];
    for (text, target, words) in cases {
        let message = load(text, with_target(target)).unwrap_err().to_string();
        assert!(message.contains("table.csv") && words.iter().all(|word| message.contains(word)), "{message}");
    }
}

#[test]
fn users_can_choose_columns_and_override_what_is_inferred() {
    let names = |data: &Data| {
        data.schema
            .columns()
            .iter()
            .map(|(name, categories)| format!("{name}{}", categories.map_or(0, <[_]>::len)))
            .collect::<Vec<_>>()
    };
    assert_eq!(names(&load(customers(60), |_| {}).unwrap()), ["age0", "monthly spend0", "city3", "calls0"]);
    let chosen = load(customers(200), |config| {
        (config.columns, config.categorical) = (vec!["customer_id".into(), "Calls".into()], vec!["calls".into()])
    });
    assert_eq!(names(&chosen.unwrap()), ["customer_id0", "calls10"]);
    assert_eq!(load(customers(200), with_target("calls")).unwrap().schema.labels().unwrap().len(), 9);
    assert!(
        load(customers(200), |config| (config.target, config.task) = (Some("calls".into()), Some(Task::Regression)))
            .unwrap()
            .schema
            .labels()
            .is_none()
    );
    let headless = load(customers(60).split_once('\n').unwrap().1, |_| {}).unwrap();
    assert_eq!((names(&headless)[0].as_str(), headless.train.rows() + headless.test.rows()), ("20", 60));
}

#[test]
fn preprocessing_is_learned_from_the_training_rows_alone() {
    let scratch = Scratch::new();
    let schema = |test: &str| {
        let mut config = DataConfig::new(scratch.write("train.csv", "x,c,y\n1,a,0\n3,b,1\n,a,1\n"));
        config.test = Some(scratch.write("test.csv", test));
        Data::load(&config, 0, &()).unwrap().schema
    };
    assert_eq!(schema("x,c,y\n2,a,0\n"), schema("x,c,y\n1000,z,0\n"));
}

#[test]
fn predict_matches_columns_by_name_and_copes_with_the_unseen() {
    let scratch = Scratch::with_customers();
    scratch.run("train --data customers.csv --out run");
    scratch.write("new.csv", "CITY;Calls;note;Monthly  Spend;age\nOslo;1;x;10,5;79\nLima;;y;399,0;18\n");
    scratch.says("predict run --data new.csv --probabilities --out out.csv", 0, &["unseen", "`city`"]);
    let written = String::from_utf8(scratch.read("out.csv")).unwrap();
    let rows: Vec<Vec<&str>> = written.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(
        [rows[0].clone(), vec![rows[1][0], rows[2][0]]],
        [vec!["prediction", "probability_no", "probability_yes"], vec!["yes", "no"]]
    );
    assert!(rows[1][2].parse::<f64>().unwrap() > 0.9);

    scratch.write("short.csv", "age,calls\n1,2\n");
    scratch.says("predict run --data short.csv --out out.csv", 1, &["`monthly spend`"]);
    scratch.says("predict run --data new.csv --out new.csv", 2, &["one of this command's inputs"]);
    assert_eq!(scratch.read("out.csv"), written.as_bytes());
}

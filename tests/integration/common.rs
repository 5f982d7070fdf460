//! A scratch folder to run the command in, and small data sets to give it.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use rand::{RngExt, SeedableRng};
use serde_json::Value;

pub type Random = rand_pcg::Pcg64Mcg;

pub fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

/// A file of this repository.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With [`customers`] as `customers.csv`.
    pub fn with_customers() -> Self {
        let scratch = Self::new();
        scratch.write("customers.csv", customers(400));
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sparsewolf"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    #[track_caller]
    fn expect(&self, arguments: &str, code: i32) -> Output {
        let output = self.command(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(code), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
        output
    }

    /// Standard output of a command that must succeed.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        String::from_utf8(self.expect(arguments, 0).stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    /// Checks a command's exit code, and that standard error has all of `words`.
    #[track_caller]
    pub fn says(&self, arguments: &str, code: i32, words: &[&str]) {
        let message = String::from_utf8(self.expect(arguments, code).stderr).unwrap();
        assert!(words.iter().all(|word| message.contains(word)), "{arguments}: {message}");
    }
}

/// An observer that keeps the notes.
#[derive(Default)]
pub struct Notes(std::sync::Mutex<String>);

impl sparsewolf::Observer for Notes {
    fn note(&self, message: &str) {
        self.0.lock().unwrap().extend([message, "\n"]);
    }
}

impl Notes {
    pub fn text(&self) -> String {
        self.0.lock().unwrap().clone()
    }
}

/// A header, and `rows` lines that `line` makes from the row's number and a random number from -1 to 1.
pub fn table(header: &str, rows: usize, line: impl Fn(usize, f64) -> String) -> String {
    let mut random = random(5);
    (0..rows).fold(format!("{header}\n"), |text, row| text + &line(row, random.random_range(-1.0..1.0)) + "\n")
}

/// The date that is `day` days after 1 January 2021.
pub fn date(day: usize) -> chrono::NaiveDate {
    chrono::NaiveDate::from_ymd_opt(2021, 1, 1).unwrap() + chrono::Days::new(day as u64)
}

/// A number from -1 to 1 that depends only on its arguments.
pub fn noise(row: usize, column: usize) -> f64 {
    random((1000 * row + column) as u64).random_range(-1.0..1.0)
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// A table with an identifier, a constant, numbers with gaps and a category. `churn` follows from the rest.
pub fn customers(rows: usize) -> String {
    let mut random = random(1);
    let row = |id: usize| {
        let (age, spend, city) = (
            random.random_range(18..80),
            random.random_range(0..40_000),
            ["Köln", "Oslo", "São Paulo"][random.random_range(0..3)],
        );
        let churn = if age * 500 + if city == "Oslo" { 8000 } else { 0 } > spend + 10_000 { "yes" } else { "no" };
        let calls = if id.is_multiple_of(9) { String::new() } else { random.random_range(0..9).to_string() };
        format!("{id},{age},{}.{:02},{city},{calls},retail,{churn}\n", spend / 100, spend % 100)
    };
    "customer_id,age,monthly spend,city,calls,segment,churn\n".to_owned() + &(1..=rows).map(row).collect::<String>()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn idx(sizes: &[u32], values: &[u8]) -> Vec<u8> {
    [0, 0, 8, sizes.len() as u8]
        .into_iter()
        .chain(sizes.iter().flat_map(|size| size.to_be_bytes()))
        .chain(values.iter().copied())
        .collect()
}

pub fn npy(dtype: &str, fortran: bool, shape: &str, bytes: &[u8]) -> Vec<u8> {
    let header = format!(
        "{{'descr': '{dtype}', 'fortran_order': {}, 'shape': {shape}, }}\n",
        if fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), bytes].concat()
}

pub fn npz(arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in arrays {
        archive.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn picture(image: impl Into<image::DynamicImage>, format: image::ImageFormat) -> Vec<u8> {
    let mut bytes = std::io::Cursor::new(Vec::new());
    image.into().write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

/// `rows` images of 12 by 12 pixels and their labels. Class 1 is brighter in its upper half.
pub fn stripes(rows: usize) -> (Vec<u8>, Vec<u8>) {
    let mut random = random(2);
    let pixels = (0..rows * 144)
        .map(|at| random.random_range(0..100) + if (at / 144 % 2 == 1) == (at % 144 < 72) { 100 } else { 0 });
    (pixels.collect(), (0..rows).map(|row| (row % 2) as u8).collect())
}

/// Writes [`stripes`] as an IDX folder.
pub fn write_stripes(scratch: &Scratch, folder: &str, rows: usize) {
    let (pixels, labels) = stripes(rows);
    scratch.write(&format!("{folder}/train-images-idx3-ubyte"), idx(&[rows as u32, 12, 12], &pixels));
    scratch.write(&format!("{folder}/train-labels-idx1-ubyte"), idx(&[rows as u32], &labels));
}

/// Every kind of layer, with augmentation and dropout.
pub const SMALL_CONV: &str = r#"
augment = { crop = 1, flip = true }
layers = [
    { type = "conv", outputs = 4, kernel = 3, padding = 1, bias = false },
    { type = "batch-norm", activation = "relu" },
    { type = "max-pool", kernel = 2 },
    { type = "conv", outputs = 6, kernel = 3, stride = 2, activation = "tanh", constrained = true, sparsity = 0.7 },
    { type = "avg-pool", kernel = 2, stride = 1 },
    { type = "linear", outputs = 12, activation = "relu", dropout = 0.1, constrained = true, sparsity = 0.5 },
    { type = "linear" },
]
"#;

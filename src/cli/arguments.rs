//! Flags that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::RangedU64ValueParser;
use sparsewolf::data::{DataConfig, DateOrder, SplitKind, Task};
use sparsewolf::spec::{ClassWeight, Description, Size};
use sparsewolf::train::{Destination, DeviceKind, Method, RunConfig, TrainConfig};
use sparsewolf::{Error, Observer, Result};

pub fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=1_000_000_000)
}

fn number(text: &str, holds: fn(f64) -> bool, expected: &str) -> Result<f64, String> {
    text.trim().parse().ok().filter(|&number| holds(number)).ok_or_else(|| format!("expected {expected}"))
}

pub fn positive(text: &str) -> Result<f64, String> {
    number(text, |number| number > 0.0 && number.is_finite(), "a positive number")
}

pub fn percentage(text: &str) -> Result<f64, String> {
    number(text.trim_end_matches('%'), |number| (0.0..=100.0).contains(&number), "a percentage from 0 to 100")
}

/// Where a run goes.
#[derive(Args)]
pub struct Output {
    /// The run's folder [default: a new one under runs/]
    #[arg(long, value_name = "RUN")]
    pub out: Option<PathBuf>,
    /// Replace the run in that folder, once the new one is complete
    #[arg(long, requires = "out")]
    overwrite: bool,
}

impl Output {
    pub fn destination(self, data: &Path) -> Destination {
        let name = data.file_name().unwrap_or_default().to_string_lossy();
        match self.out {
            Some(out) if self.overwrite => Destination::Replace(out),
            Some(out) => Destination::New(out),
            None => Destination::Numbered(
                Path::new("runs").join(name.split('.').find(|part| !part.is_empty()).unwrap_or("run")),
            ),
        }
    }
}

/// How to read a table.
#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Data")]
pub struct Reading {
    /// The encoding of text that is not Unicode, such as windows-1251
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The decimal mark, if the file is ambiguous
    #[arg(long, value_name = ". or ,")]
    decimal: Option<char>,
    /// The first row names the columns [default: inferred from the content]
    #[arg(long)]
    header: bool,
    /// The first row is data
    #[arg(long, conflicts_with = "header")]
    no_header: bool,
    /// Words for a missing value, besides NA, null, ? and the like. For categories and labels they replace the defaults
    #[arg(long, value_delimiter = ',', value_name = "WORD,WORD", allow_hyphen_values = true)]
    missing: Option<Vec<String>>,
    /// The order in dates such as 01/02/2024, if the file is ambiguous
    #[arg(long)]
    date_order: Option<DateOrder>,
    /// The sheet of a workbook [default: the first with any cells]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl Reading {
    /// The config for the data that all `runs` are scored on, if a source is given.
    pub fn config_for_runs(
        self,
        source: Option<PathBuf>,
        runs: usize,
        observer: &dyn Observer,
    ) -> Result<Option<DataConfig>> {
        if source.is_none() && self != Self::default() {
            observer.note("without --data, the flags on how to read it are not used; each run reads its own data as it did in training");
        }
        if runs > 1 && source.as_ref().is_some_and(|source| source.as_os_str() == "-") {
            return Err(Error::Setting("standard input serves one run; save it to a file".into()));
        }
        Ok(source.map(|source| self.config(source)))
    }

    pub fn config(&self, source: PathBuf) -> DataConfig {
        let mut config = DataConfig::new(source);
        config.encoding = self.encoding.clone();
        config.decimal = self.decimal;
        config.header = (self.header || self.no_header).then_some(self.header);
        config.missing = self.missing.clone();
        config.date_order = self.date_order;
        config.sheet = self.sheet.clone();
        config
    }
}

/// Data to learn from.
#[derive(Args)]
#[command(next_help_heading = "Data")]
pub struct Learning {
    /// A file, a folder, or mnist, fashion-mnist or cifar10 [default: a built-in sample of MNIST]
    #[arg(long, value_name = "D")]
    pub data: Option<PathBuf>,
    /// Test data [default: the data's own test part, or a held-out 20%]
    #[arg(long, value_name = "D")]
    pub test_data: Option<PathBuf>,
    /// How rows are held out [default: by group or by time if the table has such a column, else random]
    #[arg(long)]
    split: Option<SplitKind>,
    /// Keep the rows of each value, such as a customer, on one side of every split. The column is no input
    #[arg(long, value_name = "COLUMN")]
    group: Option<String>,
    /// Test on the latest rows by this column of dates or numbers, and then train on all
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// The column to predict, or several of numbers or of 0s and 1s [default: the last]
    #[arg(long, value_name = "A,B")]
    target: Option<String>,
    /// Override the task that is inferred from the target
    #[arg(long)]
    task: Option<Task>,
    /// Predict these quantiles of a number, and not its mean
    #[arg(long, value_delimiter = ',', value_name = "0.05,0.5,0.95")]
    quantiles: Vec<f64>,
    /// How much each row counts in training and in scores. The column is no input
    #[arg(long, value_name = "COLUMN")]
    weight: Option<String>,
    /// Learn from these columns only
    #[arg(long, value_delimiter = ',', value_name = "A,B")]
    columns: Vec<String>,
    /// Leave these columns out
    #[arg(long, value_delimiter = ',', value_name = "A,B")]
    ignore: Vec<String>,
    /// Treat these columns as categories, even if they hold numbers
    #[arg(long, value_delimiter = ',', value_name = "A,B")]
    categorical: Vec<String>,
    /// Treat these columns as free text
    #[arg(long, value_delimiter = ',', value_name = "A,B")]
    text: Vec<String>,
    /// Resize pictures to this many pixels a side
    #[arg(long, value_name = "N")]
    image_size: Option<usize>,
    #[command(flatten)]
    reading: Reading,
}

impl Learning {
    pub fn config(self) -> DataConfig {
        let mut config = self.reading.config(self.data.unwrap_or(DataConfig::default().source));
        config.test = self.test_data;
        config.split = self.split;
        config.group = self.group;
        config.time = self.time;
        config.target = self.target;
        config.task = self.task;
        config.quantiles = self.quantiles;
        config.weight = self.weight;
        config.image_size = self.image_size;
        config.columns = self.columns;
        config.ignore = self.ignore;
        config.categorical = self.categorical;
        config.text = self.text;
        config
    }
}

/// The network and the method.
#[derive(Args)]
#[command(next_help_heading = "Network and method")]
pub struct Training {
    /// mnist-mlp, mnist-conv, cifar10-conv, cifar10-vgg, cifar10-resnet, or a TOML file [default: one to suit the data]
    #[arg(long, value_name = "NAME|FILE.toml", conflicts_with = "hidden")]
    model: Option<PathBuf>,
    /// A multilayer perceptron with these hidden widths
    #[arg(long, value_delimiter = ',', value_name = "256,128")]
    hidden: Option<Vec<usize>>,
    /// Fit the network to this much flash, as C with 8-bit weights on a Cortex-M4
    #[arg(long, value_name = "16kB")]
    max_size: Option<Size>,
    /// [default: blended]
    #[arg(long)]
    method: Option<Method>,
    /// The minimum fraction of zeros in the constrained layers: one value, or one for each [default: 0.95; for pictures, 0.9; for a table, 16 edges a node]
    #[arg(long, value_delimiter = ',', allow_negative_numbers = true)]
    sparsity: Option<Vec<f64>>,
    /// The minimum fraction of zeros in all weights; the edges are allocated among the constrained layers
    #[arg(long, value_name = "FRACTION", allow_negative_numbers = true, conflicts_with = "sparsity")]
    network_sparsity: Option<f64>,
    /// The radius of a node's l1 ball, or of a layer's group or nuclear ball: one value, or one for each constrained layer
    #[arg(long, value_delimiter = ',', value_name = "6,4", allow_negative_numbers = true)]
    radius: Option<Vec<f64>>,
    /// The smoothness constant of sfw and sfw-if; larger means smaller steps [default: the recipe's, or estimated]
    #[arg(long, value_name = "L")]
    lipschitz: Option<f64>,
    /// The peak learning rate of the other methods
    #[arg(long, value_name = "RATE")]
    learning_rate: Option<f64>,
    /// Passes over the training rows
    #[arg(long, value_name = "N")]
    epochs: Option<usize>,
    /// End after this many minibatches, if the epochs have more
    #[arg(long, value_name = "N")]
    max_steps: Option<usize>,
    /// Rows in a minibatch
    #[arg(long, value_name = "N")]
    batch_size: Option<usize>,
    /// Use at most this many columns or features [default: all, or on a wide table those that help]
    #[arg(long, value_name = "N")]
    max_inputs: Option<usize>,
    /// How classes are weighted in the loss [default: all rows equally]
    #[arg(long)]
    class_weight: Option<ClassWeight>,
    /// The fraction of the training rows to hold out for validation
    #[arg(long, value_name = "FRACTION")]
    validation: Option<f64>,
    /// The same seed and thread count give the same bytes [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..=i64::MAX as u64))]
    seed: Option<u64>,
    /// [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// [default: cpu]
    #[arg(long)]
    pub device: Option<DeviceKind>,
}

impl Training {
    pub fn config(self, data: DataConfig) -> Result<RunConfig> {
        let mut train = TrainConfig::default();
        train.model = self.model.map(Description::load).transpose()?;
        train.hidden = self.hidden;
        train.method = self.method.unwrap_or_default();
        train.seed = self.seed.unwrap_or(0);
        train.device = self.device.unwrap_or_default();
        train.validation = self.validation;
        let recipe = &mut train.recipe;
        recipe.sparsity = self.sparsity;
        recipe.network_sparsity = self.network_sparsity;
        recipe.radius = self.radius;
        recipe.lipschitz = self.lipschitz;
        recipe.learning_rate = self.learning_rate;
        recipe.epochs = self.epochs;
        recipe.max_steps = self.max_steps;
        recipe.batch_size = self.batch_size;
        recipe.max_inputs = self.max_inputs;
        recipe.max_size = self.max_size;
        recipe.class_weight = self.class_weight;
        let mut config = RunConfig::new(data, train);
        config.threads = self.threads.unwrap_or(config.threads);
        Ok(config)
    }
}

/// The numbers that prediction computes with.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Arithmetic {
    /// Exactly as in training
    F32,
    /// 8-bit weights and activations: faster, and slightly less accurate
    Integer,
}

/// The threads of a command that only predicts.
#[derive(Args)]
pub struct Threads {
    /// [default: all cores]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1024))]
    threads: Option<usize>,
}

impl Threads {
    pub fn start(&self) {
        // If the threads fail to start, the default pool is used.
        let _ =
            rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0)).use_current_thread().build_global();
    }
}

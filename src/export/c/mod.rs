//! One C99 source and its header.

mod code;
mod edges;
mod encoder;
mod flash;
mod inputs;
mod layers;
mod link;
mod names;
mod stages;
mod words;
mod workspace;

use self::code::{Code, fill, float};
pub(crate) use self::inputs::feature_bytes;
use self::stages::Stage;
pub(super) use self::stages::round_to_bytes;
use self::workspace::Workspace;
use super::columns::Table;
use crate::Result;
use crate::data::{Input, Layout, Target};
use crate::error::{quoted, require};
use crate::model::Model;

/// The numbers of generated C.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Precision {
    /// Weights and arithmetic in `float`
    #[default]
    F32,
    /// Weights in 8 bits with a scale for each node, and arithmetic in `float`
    Int8,
    /// Weights and activations in 8 bits, and arithmetic in integers
    Integer,
}

/// The texts of `NAME.c` and `NAME.h`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CCode {
    /// The source, which includes the header as `NAME.h`.
    pub source: String,
    /// The header, which documents the functions.
    pub header: String,
    /// An upper estimate of the code and constants that `NAME_predict` takes on a Cortex-M4 at `-Os`, without libm.
    pub flash_bytes: usize,
    /// The static memory of `NAME_predict`. The stack and the caller's row come on top.
    pub ram_bytes: usize,
}

/// What differs between the precisions.
struct Body {
    /// The statements that compute the network's outputs.
    calls: Vec<String>,
    /// The type and the length of the workspace.
    word: &'static str,
    words: usize,
    /// For the header.
    declarations: String,
}

impl Model {
    /// C99 for one row, with the inputs and outputs of [`to_onnx`](Self::to_onnx). It needs only libm, and no heap.
    ///
    /// Its function is `void NAME_predict(const float *input, float *output)`, with `_` for any `-` or `.` in `name`.
    pub fn to_c(&self, name: &str, precision: Precision) -> Result<CCode> {
        let prefix = &name.replace(['-', '.'], "_");
        let is_identifier = prefix.starts_with(|first: char| first.is_ascii_alphabetic())
            && prefix.chars().all(|other| other.is_ascii_alphanumeric() || other == '_');
        require!(
            is_identifier,
            "{} cannot name a C function; start with a letter from A to Z, and go on with those, digits, `_` or `-`",
            quoted(name)
        );

        require!(
            !["features", "float", "math", "stddef", "stdint"].contains(&name),
            "{name}.h would hide the system's header of that name; choose another"
        );

        let constant = prefix.to_uppercase();
        let mut code = Code::default();
        code.text = fill(include_str!("templates/prelude.c"), &[("name", &name)]);
        code.flash = flash::PREDICT;
        let pruned = self.pruned();
        let Body { mut calls, word, words, mut declarations } = match precision {
            Precision::Integer => self.define_in_integers(&mut code, &pruned.schema.input, prefix)?,
            _ => pruned.define_in_floats(&mut code, precision),
        };
        calls.extend(link::define(&mut code, &self.schema.target));
        code.add(&fill(
            include_str!("templates/predict.c"),
            &[("prefix", &prefix), ("PREFIX", &constant), ("Word", &word), ("calls", &statements(&calls))],
        ));
        let schema = &pruned.schema;
        declarations += &names::define(&mut code, schema, prefix);
        declarations
            .extend(Table::of(&schema.input).map(|table| encoder::define(&mut code, &table, schema.width(), prefix)));

        let gives = match &self.schema.target {
            Target::Classes { .. } => "a logit for each class",
            Target::Tags(_) => "a logit for each tag",
            Target::Several(_) => "a number for each target",
            Target::Number(number) if number.quantiles.is_empty() => "the predicted number",
            Target::Number(_) => "the quantiles, from the lowest,",
        };
        let header = fill(
            include_str!("templates/header.h"),
            &[
                ("prefix", &prefix),
                ("PREFIX", &constant),
                ("inputs", &self.schema.width()),
                ("outputs", &self.schema.target.outputs()),
                ("workspace", &words),
                ("Word", &word),
                ("gives", &gives),
                ("takes", &self.row_in_words()),
                ("names", &declarations),
            ],
        );
        // The linker may need one more word to align the workspace.
        Ok(CCode { source: code.text, header, flash_bytes: code.flash, ram_bytes: 4 * (words + 1) })
    }

    /// The model must be [pruned](Self::pruned).
    fn define_in_floats(&self, code: &mut Code, precision: Precision) -> Body {
        let mut graph = self.graph.clone();
        let is_flat = graph.plan.reads_flat_input();
        let kept = graph.prune_inputs(&self.description);
        inputs::define(code, &self.schema.input, Some(&kept[..]).filter(|_| is_flat), None);

        let stages = stages::of_floats(&graph.folded(), precision);
        let Workspace { scratch_len, starts, values_len } = Workspace::new(&stages, kept.len());
        let address = |value: usize| {
            starts.get(value).map_or("output".into(), |start| format!("workspace + {}", scratch_len + start))
        };
        let mut calls = vec![format!("read_inputs(input, {});", address(0))];
        calls.extend(define_stages(code, &stages, address));
        Body { calls, word: "float", words: scratch_len + values_len, declarations: String::new() }
    }

    /// `input` is that of the [pruned](Self::pruned) model.
    fn define_in_integers(&self, code: &mut Code, input: &Input, prefix: &str) -> Result<Body> {
        let (graph, kept) = self.integer_graph()?.pruned();
        inputs::define(code, input, kept.as_deref(), Some(&graph.input_scales));

        let stages = stages::of_integers(&graph);
        let Workspace { scratch_len, starts, values_len } = Workspace::new(&stages, 0);
        let address = |value: usize| match starts.get(value) {
            _ if value == 0 => "bytes".into(),
            Some(start) => format!("values + {start}"),
            None => "sums".into(),
        };
        let calls = statements(&define_stages(code, &stages, address));
        code.add(&fill(
            include_str!("templates/integers.c"),
            &[("prefix", &prefix), ("scratch", &scratch_len), ("calls", &calls)],
        ));

        // The sums and the input's bytes follow what `predict_sums` uses.
        let sums = scratch_len + values_len.div_ceil(4);
        let outputs = self.schema.target.outputs();
        let bytes = format!("(uint8_t *)(workspace + {})", sums + outputs);
        let product = format!("(float)workspace[{sums} + i] * {}", float(graph.unit));
        let output = graph
            .activation
            .iter()
            .fold(product, |inner, &outer| format!("{}({inner})", layers::activation(code, outer)));
        code.flash += flash::INTEGERS;
        Ok(Body {
            calls: vec![
                format!("{prefix}_quantise(input, {bytes});"),
                format!("{prefix}_predict_sums(workspace, {bytes}, workspace + {sums});"),
                format!("for (size_t i = 0; i < {outputs}; i++) output[i] = {output};"),
            ],
            word: "int32_t",
            words: sums + outputs + graph.input.size().div_ceil(4),
            declarations: fill(
                include_str!("templates/integers.h"),
                &[("prefix", &prefix), ("PREFIX", &prefix.to_uppercase()), ("bytes", &graph.input.size())],
            ),
        })
    }

    fn row_in_words(&self) -> String {
        let input = &self.schema.input;
        match input.layout {
            Layout::Table { .. } => "a table's columns, with a category as its index, or -1 for an unknown one".into(),
            _ if input.shape.positions() > 1 => format!("{} pixels as in training, channel first", input.shape),
            _ => "the features in their order".into(),
        }
    }
}

/// Defines the stages' functions, and returns their calls. `address(value)` is the C for where a value lies.
fn define_stages(code: &mut Code, stages: &[Stage], address: impl Fn(usize) -> String) -> Vec<String> {
    let define = |(value, stage): (usize, &Stage)| {
        let name = format!("layer{value}");
        layers::define(code, &name, stage);
        let operands: String = stage.operands.iter().map(|&operand| address(operand) + ", ").collect();
        format!("{name}({operands}{}{});", if stage.is_linear() { "" } else { "workspace, " }, address(value))
    };
    (1..).zip(stages).map(define).collect()
}

fn statements(calls: &[String]) -> String {
    calls.iter().map(|call| format!("    {call}\n")).collect()
}

//! Export to ONNX.

mod basis;
mod cells;
mod dates;
mod patterns;
mod proto;

use std::f32::consts::SQRT_2;
use std::iter::repeat_n;

use prost::Message;

use self::proto::{Attribute, GraphProto, ModelProto, NodeProto, SparseTensorProto, TensorProto, ValueInfo};
use super::check_dense_size;
use super::columns::Table;
use crate::Result;
use crate::data::basis::Function;
use crate::data::{Input, Layout, Number, Shape, Target};
use crate::error::require;
use crate::graph::ops::{OnnxAttribute, Rank};
use crate::graph::{Layer, Parameters, Weights};
use crate::message::key::RAW_INPUTS;
use crate::model::Model;
use crate::spec::{Activation, Source};

impl Model {
    /// An ONNX graph from raw feature values to logits, or to the predicted numbers or quantiles.
    ///
    /// Its input is `[batch, channels, height, width]` for images, unless only linear layers read them, and
    /// `[batch, values]` otherwise, as [`Predictor::outputs`](crate::model::Predictor::outputs) takes them. Nodes and
    /// filters with no path to an output are left out.
    pub fn to_onnx(&self) -> Result<Vec<u8>> {
        let pruned = self.pruned();
        check_dense_size(&pruned)?;
        Ok(pruned.onnx(false, None))
    }

    /// As [`to_onnx`](Self::to_onnx), with only the non-zeros of sparse layers in the file.
    ///
    /// The graph runs no faster in ONNX Runtime, which makes the layers dense as it loads them.
    pub fn to_sparse_onnx(&self) -> Result<Vec<u8>> {
        within_limit(self.pruned().onnx(true, None))
    }

    /// An ONNX graph from a table's own cells, in opset 20. With `is_sparse`, it stores only the non-zeros.
    ///
    /// The graph has a `[batch, 1]` input named after each column that the model uses: `double` for numbers, with NaN
    /// for a missing value, and `string` for all else. A row with an unreadable date gets NaN outputs.
    pub fn to_raw_onnx(&self, is_sparse: bool) -> Result<Vec<u8>> {
        let pruned = self.pruned();
        let table = Table::of(&pruned.schema.input);
        require!(
            table.is_some(),
            "this model was not trained on a table, so its input is raw already; leave out {RAW_INPUTS}"
        );
        if !is_sparse {
            check_dense_size(&pruned)?;
        }
        within_limit(pruned.onnx(is_sparse, table))
    }

    /// With a `table`, the graph reads that table's cells instead of a raw row.
    fn onnx(&self, is_sparse: bool, table: Option<Table>) -> Vec<u8> {
        let input = &self.schema.input;
        let plan = &self.graph.plan;
        let needs_image = |index: usize| plan.layers()[index].op.onnx().rank == Some(Rank::Image);
        let is_flat =
            plan.reads_flat_input() || (input.shape.positions() == 1 && !plan.readers(Source::Input).any(needs_image));
        let rank =
            if is_flat || input.layout != Layout::Array || input.basis.is_some() { Rank::Flat } else { Rank::Image };

        let layer_names = plan.layers().iter().map(|layer| layer.spec.name.clone()).collect();
        let mut builder = Builder { is_sparse, layer_names, ..Builder::default() };
        let mut is_unreadable = None;
        let (raw, input) = match &table {
            Some(table) => {
                let centred;
                (centred, is_unreadable) = builder.cells(table, input.width(), &self.values_in_use());
                (centred, &Input { origins: Vec::new(), ..input.clone() })
            }
            None => {
                let dimensions = if rank == Rank::Flat { vec![input.width()] } else { dimensions(input.shape, rank) };
                builder.graph.inputs.push(ValueInfo::batch("input", proto::FLOAT, &dimensions));
                ("input".into(), input)
            }
        };
        let scaled = Operand { name: builder.preprocess(raw.clone(), input, rank), rank };
        let last = plan
            .walk(scaled, |index, inputs| builder.layer(&plan.layers()[index], &self.graph.parameters[index], inputs));
        let mut output = builder.node("Flatten", [last.name]);
        if let slopes @ [_, ..] = self.schema.target.trend() {
            let trend = builder.trend(raw, input, slopes);
            output = builder.node("Add", [output, trend]);
        }
        if self.schema.labels().is_none() {
            output = builder.link(output, &self.schema.target);
        }

        if let Some(is_unreadable) = is_unreadable {
            let nan = builder.constant(TensorProto::floats(&[f32::NAN], &[]));
            output = builder.node("Where", [is_unreadable, nan, output]);
        }

        let mut graph = builder.graph;
        let mut name = "output".to_owned();
        while table.iter().flat_map(|table| &table.columns).any(|column| column.name() == name) {
            name.push('_');
        }
        graph.nodes.push(NodeProto::new("Identity", vec![output], name.clone(), Vec::new()));
        graph.name = if self.description.name().is_empty() { "model" } else { self.description.name() }.into();
        graph.outputs.push(ValueInfo::batch(&name, proto::FLOAT, &[self.schema.target.outputs()]));
        let schema = serde_json::to_string(&self.schema).expect("a schema is plain data");
        ModelProto::new(graph, schema, table.is_some()).encode_to_vec()
    }

    /// Whether each value of a raw row has a path to an output. The input must be flat.
    fn values_in_use(&self) -> Vec<bool> {
        let mut is_used = vec![false; self.schema.width()];
        for ((raw_index, _), influence) in self.schema.input.functions().into_iter().zip(self.graph.influence()) {
            is_used[raw_index] |= influence > 0.0;
        }
        self.schema.target.trend().iter().for_each(|slope| is_used[slope.raw_index] = true);
        is_used
    }
}

fn within_limit(bytes: Vec<u8>) -> Result<Vec<u8>> {
    require!(
        bytes.len() <= i32::MAX as usize,
        "this model's edges alone are past ONNX's limit of 2 GB; export it as C, or use it through `predict`"
    );
    Ok(bytes)
}

/// The dimensions after the batch axis.
fn dimensions(shape: Shape, rank: Rank) -> Vec<usize> {
    match rank {
        Rank::Flat => vec![shape.size()],
        Rank::Image => vec![shape.channels, shape.height, shape.width],
    }
}

#[derive(Clone)]
struct Operand {
    name: String,
    rank: Rank,
}

/// Each method adds to the graph, and returns the name of its result.
#[derive(Default)]
struct Builder {
    graph: GraphProto,
    is_sparse: bool,
    layer_names: Vec<String>,
}

impl Builder {
    fn named_constant(&mut self, name: String, tensor: TensorProto) -> String {
        self.graph.initializers.push(TensorProto { name: name.clone(), ..tensor });
        name
    }

    /// No layer's name has a slash, so these names cannot collide with a layer's tensors.
    fn constant(&mut self, tensor: TensorProto) -> String {
        self.named_constant(format!("constant/{}", self.graph.initializers.len()), tensor)
    }

    fn node_with(&mut self, operator: &str, inputs: impl Into<Vec<String>>, attributes: Vec<Attribute>) -> String {
        let output = format!("{operator}/{}", self.graph.nodes.len());
        self.graph.nodes.push(NodeProto::new(operator, inputs.into(), output.clone(), attributes));
        output
    }

    fn node(&mut self, operator: &str, inputs: impl Into<Vec<String>>) -> String {
        self.node_with(operator, inputs, Vec::new())
    }

    fn with_constant(&mut self, operator: &str, input: String, values: &[f32], shape: &[usize]) -> String {
        let constant = self.constant(TensorProto::floats(values, shape));
        self.node(operator, [input, constant])
    }

    fn columns(&mut self, rows: String, indices: &[usize]) -> String {
        let indices = self.constant(TensorProto::integers(indices));
        self.node_with("Gather", [rows, indices], vec![Attribute::integer("axis", 1)])
    }

    fn cast(&mut self, x: String, element: i32) -> String {
        self.node_with("Cast", [x], vec![Attribute::integer("to", element.into())])
    }

    /// As [`Target::link`], without the trend and with the origins.
    fn link(&mut self, mut output: String, target: &Target) -> String {
        let shape = [target.outputs()];
        let each = |of: fn(&Number) -> f32| target.number_of_outputs().map(of).collect::<Vec<f32>>();
        let shifts: Vec<f32> = target.quantiles().iter().map(|quantile| quantile.shift).collect();
        if !shifts.is_empty() {
            output = self.with_constant("Add", output, &shifts, &shape);
        }
        if target.is_log() {
            let is_log = self.constant(TensorProto::floats(&each(|number| number.is_log.into()), &shape));
            let (is_log, exponential) = (self.cast(is_log, proto::BOOL), self.node("Exp", [output.clone()]));
            output = self.node("Where", [is_log, exponential, output]);
        }
        output = self.with_constant("Mul", output, &each(|number| number.scale), &shape);
        output = self.with_constant(
            "Add",
            output,
            &each(|number| (f64::from(number.offset) + number.origin) as f32),
            &shape,
        );
        if shifts.len() > 1 {
            let count = self.constant(TensorProto::integers(&shape));
            output = self.node_with("TopK", [output, count], vec![Attribute::integer("largest", 0)]);
            self.graph.nodes.last_mut().expect("a node was just added").outputs.push("TopK/order".into());
        }
        output
    }

    fn preprocess(&mut self, mut raw: String, input: &Input, rank: Rank) -> String {
        if let missing @ [_, ..] = &input.missing_categories()[..] {
            let mut if_missing = vec![f32::NAN; input.width()];
            missing.iter().for_each(|&(raw_index, index)| if_missing[raw_index] = index as f32);
            let if_missing = self.constant(TensorProto::floats(&if_missing, &[input.width()]));
            let is_missing = self.node("IsNaN", [raw.clone()]);
            raw = self.node("Where", [is_missing, if_missing, raw]);
        }
        if let Some(basis) = &input.basis {
            return self.basis(raw, input, basis);
        }
        let scaled =
            if input.has_categories() { self.scale_and_one_hot(raw, input) } else { self.scale(raw, input, rank) };
        let is_missing = self.node("IsNaN", [scaled.clone()]);
        let zero = self.constant(TensorProto::floats(&[0.0], &[1]));
        self.node("Where", [is_missing, zero, scaled])
    }

    fn scale(&mut self, raw: String, input: &Input, rank: Rank) -> String {
        let (repeats, shape) = match rank {
            Rank::Flat => (input.shape.positions(), vec![input.shape.size()]),
            Rank::Image => (1, vec![input.shape.channels, 1, 1]),
        };
        let offsets: Vec<f64> = input.raw_offsets().into_iter().flat_map(|offset| repeat_n(offset, repeats)).collect();
        let scales: Vec<f32> = input.scale.iter().flat_map(|&scale| repeat_n(scale, repeats)).collect();
        let centred = self.subtract(raw, &offsets, &shape);
        self.with_constant("Mul", centred, &scales, &shape)
    }

    /// Subtracts in two steps if some of `values` have more digits than an `f32` holds.
    fn subtract(&mut self, x: String, values: &[f64], shape: &[usize]) -> String {
        let split = |&value: &f64| (value as f32, (value - f64::from(value as f32)) as f32);
        let (high, low): (Vec<f32>, Vec<f32>) = values.iter().map(split).unzip();
        let nearly = self.with_constant("Sub", x, &high, shape);
        if low.iter().all(|&low| low == 0.0) { nearly } else { self.with_constant("Sub", nearly, &low, shape) }
    }

    /// Each channel gathers its raw value. A one-hot channel then compares the value with its category's index.
    fn scale_and_one_hot(&mut self, raw: String, input: &Input) -> String {
        let mut sources = Vec::new();
        let mut is_category = Vec::new();
        let mut codes = Vec::new();
        for (raw_index, function) in input.functions() {
            let code = if let Function::Is(index) = function { Some(index as f32) } else { None };
            sources.push(raw_index);
            is_category.push(code.is_some());
            codes.push(code.unwrap_or(0.0));
        }
        let is_category = self.constant(TensorProto::flags(&is_category));
        let codes = self.constant(TensorProto::floats(&codes, &[codes.len()]));

        let fetched = self.columns(raw, &sources);
        let is_own_code = self.node("Equal", [fetched.clone(), codes]);
        let one_hot = self.cast(is_own_code, proto::FLOAT);
        let scaled = self.scale(fetched, input, Rank::Flat);
        self.node("Where", [is_category, one_hot, scaled])
    }

    fn layer(&mut self, layer: &Layer, parameters: &Parameters, inputs: Vec<Operand>) -> Operand {
        let operator = layer.op.onnx();
        let rank = operator.rank.unwrap_or(inputs[0].rank);
        let mut operands: Vec<String> =
            inputs.into_iter().map(|input| self.reshape(input, layer.input, rank)).collect();
        if let Some(weights) = &parameters.weights {
            operands.push(self.weights(layer, weights));
        }
        for (part, vector) in parameters.vectors() {
            operands.push(self.named_constant(layer.tensor_name(part), TensorProto::floats(vector, &[vector.len()])));
        }
        let attribute = |(name, value)| match value {
            OnnxAttribute::Float(value) => Attribute::float(name, value),
            OnnxAttribute::Integer(value) => Attribute::integer(name, value),
            OnnxAttribute::Integers(values) => Attribute::integers(name, &values),
        };
        let mut name =
            self.node_with(operator.name, operands, operator.attributes.into_iter().map(attribute).collect());
        if let Some(activation) = layer.spec.activation {
            name = self.activate(name, activation);
        }
        Operand { name, rank }
    }

    fn weights(&mut self, layer: &Layer, weights: &Weights) -> String {
        let name = layer.tensor_name("weight");
        // An edge takes about twice the bytes of a dense weight.
        if !self.is_sparse || weights.density() >= 0.5 {
            return self.named_constant(name, TensorProto::floats(&weights.to_dense(), &layer.weight_shape()));
        }
        let csr = weights.to_csr();
        let positions = csr.support.pairs().map(|(node, input)| node as usize * layer.fan_in() + input as usize);
        // A sparse tensor must have a value.
        let tensor = match csr.values.is_empty() {
            true => SparseTensorProto::new(&[0.0], 0..1, &layer.weight_shape()),
            false => SparseTensorProto::new(&csr.values, positions, &layer.weight_shape()),
        };
        // As a sparse initializer, it would fail ONNX's full checker.
        let value = Attribute::sparse_tensor("sparse_value", tensor);
        self.graph.nodes.push(NodeProto::new("Constant", Vec::new(), name.clone(), vec![value]));
        name
    }

    fn reshape(&mut self, value: Operand, shape: Shape, rank: Rank) -> String {
        if value.rank == rank {
            return value.name;
        }
        // A size of zero copies the batch size.
        let sizes = self.constant(TensorProto::integers(&[vec![0], dimensions(shape, rank)].concat()));
        self.node("Reshape", [value.name, sizes])
    }

    fn activate(&mut self, x: String, activation: Activation) -> String {
        match activation {
            Activation::Relu => self.node("Relu", [x]),
            Activation::Sigmoid => self.node("Sigmoid", [x]),
            Activation::Tanh => self.node("Tanh", [x]),
            // The pattern that runtimes recognise and fuse. The operator itself needs opset 20.
            Activation::Gelu => {
                let scaled = self.with_constant("Div", x.clone(), &[SQRT_2], &[]);
                let erf = self.node("Erf", [scaled]);
                let twice_the_gate = self.with_constant("Add", erf, &[1.0], &[]);
                let product = self.node("Mul", [x, twice_the_gate]);
                self.with_constant("Mul", product, &[0.5], &[])
            }
            Activation::Silu => {
                let gate = self.node("Sigmoid", [x.clone()]);
                self.node("Mul", [x, gate])
            }
        }
    }
}

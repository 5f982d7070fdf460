//! Export to ONNX, opset 13.

mod proto;

use prost::Message;

use self::proto::{Attribute, Graph, Node, Tensor, Value};
use super::Model;
use crate::Result;
use crate::data::{Input, Layout, Target};
use crate::kernel::norm::EPSILON;
use crate::nn::{Operation, Parameters, Stage};
use crate::spec::{Activation, Kind};

impl Model {
    /// An ONNX graph from raw feature values to logits, or to the predicted number.
    ///
    /// Its input is `[batch, channels, height, width]` for a network that starts with a
    /// convolution, and `[batch, values]` otherwise, as [`Predictor::outputs`](super::Predictor::outputs) takes them.
    pub fn to_onnx(&self) -> Result<Vec<u8>> {
        self.check_dense_size()?;
        let (input, mut builder) = (&self.schema.input, Builder { graph: Graph::default(), last: "input".into() });
        let mut flat = self.stages[0].layer.kind == Kind::Linear || input.layout != Layout::Array;
        let dimensions = if flat { vec![input.width()] } else { <[usize; 3]>::from(input.shape).to_vec() };
        builder.preprocess(input, flat);
        for (stage, parameters) in self.stages.iter().zip(&self.parameters) {
            let wants_flat = stage.layer.kind == Kind::Linear || (flat && stage.layer.kind == Kind::BatchNorm);
            builder.reshape(flat, wants_flat, stage);
            builder.layer(stage, parameters);
            flat = wants_flat;
        }
        builder.then("Flatten", &[], Vec::new());
        if let Target::Number { offset, scale, .. } = self.schema.target {
            builder.then_with("Mul", &[scale], &[1]);
            builder.then_with("Add", &[offset], &[1]);
        }

        let mut graph = builder.graph;
        graph.nodes.push(Node::new("Identity", vec![builder.last], "output".into(), Vec::new()));
        graph.name = if self.description.name().is_empty() { "model" } else { self.description.name() }.into();
        graph.inputs.push(Value::batch("input", &dimensions));
        graph.outputs.push(Value::batch("output", &[self.schema.target.outputs()]));
        Ok(proto::Model::new(graph, serde_json::to_string(&self.schema).expect("a schema is plain data"))
            .encode_to_vec())
    }
}

/// A graph that is a chain.
struct Builder {
    graph: Graph,
    last: String,
}

impl Builder {
    fn constant(&mut self, mut tensor: Tensor) -> String {
        if tensor.name.is_empty() {
            tensor.name = format!("constant/{}", self.graph.initializers.len());
        }
        let name = tensor.name.clone();
        self.graph.initializers.push(tensor);
        name
    }

    fn node(&mut self, operator: &str, inputs: Vec<String>, attributes: Vec<Attribute>) -> String {
        let output = format!("{operator}/{}", self.graph.nodes.len());
        self.graph.nodes.push(Node::new(operator, inputs, output.clone(), attributes));
        output
    }

    fn then(&mut self, operator: &str, operands: &[String], attributes: Vec<Attribute>) {
        self.last = self.node(operator, [std::slice::from_ref(&self.last), operands].concat(), attributes);
    }

    fn then_with(&mut self, operator: &str, values: &[f32], shape: &[usize]) {
        let operand = self.constant(Tensor::floats(values, shape));
        self.then(operator, &[operand], Vec::new());
    }

    fn preprocess(&mut self, input: &Input, flat: bool) {
        let size = input.shape.size();
        // Each channel fetches its column. A category's channel then asks whether the code is its own.
        let one_hot = input.mixed_columns().map(|columns| {
            let channels = columns.iter().enumerate().flat_map(|(at, column)| {
                (0..column.channels()).map(move |code| (at, column.categories.is_some(), code))
            });
            let sources = self.constant(Tensor::integers(channels.clone().map(|(at, ..)| at as i64)));
            let mask = self.constant(Tensor::flags(channels.clone().map(|(_, is_category, _)| is_category)));
            let codes =
                self.constant(Tensor::floats(&channels.map(|(.., code)| code as f32).collect::<Vec<_>>(), &[size]));
            self.then("Gather", &[sources], vec![Attribute::integer("axis", 1)]);
            let equal = self.node("Equal", vec![self.last.clone(), codes], Vec::new());
            (mask, self.node("Cast", vec![equal], vec![Attribute::integer("to", proto::FLOAT.into())]))
        });
        let (repeats, shape) =
            if flat { (input.shape.positions(), vec![size]) } else { (1, vec![input.shape.channels, 1, 1]) };
        for (operator, values) in [("Sub", &input.offset), ("Mul", &input.scale)] {
            self.then_with(
                operator,
                &values.iter().flat_map(|&value| std::iter::repeat_n(value, repeats)).collect::<Vec<_>>(),
                &shape,
            );
        }
        if let Some((mask, one_hot)) = one_hot {
            self.last = self.node("Where", vec![mask, one_hot, self.last.clone()], Vec::new());
        }
        let (missing, zero) =
            (self.node("IsNaN", vec![self.last.clone()], Vec::new()), self.constant(Tensor::floats(&[0.0], &[1])));
        self.last = self.node("Where", vec![missing, zero, self.last.clone()], Vec::new());
    }

    fn reshape(&mut self, flat: bool, wants_flat: bool, stage: &Stage) {
        if flat != wants_flat {
            let sizes = if wants_flat { vec![stage.input.size()] } else { <[usize; 3]>::from(stage.input).to_vec() };
            let shape =
                self.constant(Tensor::integers([0].into_iter().chain(sizes.into_iter().map(|size| size as i64))));
            self.then("Reshape", &[shape], Vec::new());
        }
    }

    fn layer(&mut self, stage: &Stage, parameters: &Parameters) {
        let weights =
            parameters.weights().map(|weights| ("weight", Tensor::floats(&weights.to_dense(), &stage.weight_shape())));
        let vectors =
            parameters.vectors().into_iter().map(|(part, vector)| (part, Tensor::floats(vector, &[vector.len()])));
        let named = |(part, tensor)| self.constant(Tensor { name: format!("{}.{part}", stage.layer.name), ..tensor });
        let operands: Vec<String> = weights.into_iter().chain(vectors).map(named).collect();
        let sliding = |window: crate::kernel::Window| {
            vec![
                Attribute::integers("kernel_shape", &window.extent),
                Attribute::integers("strides", &[window.stride; 2]),
            ]
        };
        let (operator, attributes) = match stage.operation {
            Operation::Affine { .. } if stage.layer.kind == Kind::Linear => {
                ("Gemm", vec![Attribute::integer("transB", 1)])
            }
            Operation::Affine { window, padding, .. } => {
                ("Conv", [sliding(window), vec![Attribute::integers("pads", &[padding; 4])]].concat())
            }
            Operation::Pool(pool) => (if pool.maximum { "MaxPool" } else { "AveragePool" }, sliding(pool.window)),
            Operation::Norm => ("BatchNormalization", vec![Attribute::float("epsilon", EPSILON)]),
        };
        self.then(operator, &operands, attributes);
        if let Some(activation) = stage.layer.activation {
            let operator = match activation {
                Activation::Relu => "Relu",
                Activation::Sigmoid => "Sigmoid",
                Activation::Tanh => "Tanh",
            };
            self.then(operator, &[], Vec::new());
        }
    }
}

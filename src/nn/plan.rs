//! A description laid out for one shape of input.

use crate::kernel::affine::Affine;
use crate::kernel::pool::Pool;
use crate::kernel::{Isa, Shape, Window};
use crate::spec::{Activation, Description, Kind, LayerSpec, MOST_VALUES};

/// A layer that knows its shapes.
#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub layer: LayerSpec,
    pub operation: Operation,
    pub input: Shape,
    pub output: Shape,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operation {
    /// The window slides over the input after its padding.
    Affine {
        window: Window,
        padding: usize,
        bias: bool,
    },
    Pool(Pool),
    Norm,
}

impl Stage {
    fn new(layer: &LayerSpec, input: Shape, outputs: usize) -> Result<Self, String> {
        let (nodes, bias) = (layer.outputs.unwrap_or(outputs), layer.bias.unwrap_or(true));
        let (side, padding) = (layer.kernel.unwrap_or(1), layer.padding.unwrap_or(0));
        if side > MOST_VALUES || input.padded(padding).size() > MOST_VALUES {
            return Err(format!("its window or padded input is past the limit of {MOST_VALUES} values"));
        }
        let padded = input.padded(padding);
        if side > padded.height.min(padded.width) {
            let Shape { channels, height, width } = input;
            return Err(format!(
                "its {side}x{side} window does not fit its input of {channels}x{height}x{width}; use larger images or another model"
            ));
        }
        let sliding = |stride: usize, nodes| Window {
            input: padded,
            extent: [side; 2],
            stride: layer.stride.unwrap_or(stride).min(MOST_VALUES),
            nodes,
        };
        let operation = match layer.kind {
            Kind::Linear => Operation::Affine { window: Window::linear(input, nodes), padding, bias },
            Kind::Conv => Operation::Affine { window: sliding(1, nodes), padding, bias },
            Kind::MaxPool | Kind::AvgPool => {
                Operation::Pool(Pool { window: sliding(side, input.channels), maximum: layer.kind == Kind::MaxPool })
            }
            Kind::BatchNorm => Operation::Norm,
        };
        let output = match operation {
            Operation::Affine { window, .. } | Operation::Pool(Pool { window, .. }) => window.output(),
            Operation::Norm => input,
        };
        if output.size() > MOST_VALUES {
            return Err(format!("its output of {output} is past the limit of {MOST_VALUES} values; make it narrower"));
        }
        Ok(Self { layer: layer.clone(), operation, input, output })
    }

    /// Whether the kernel applies the activation itself.
    pub fn fuses_relu(&self) -> bool {
        self.layer.activation == Some(Activation::Relu) && !matches!(self.operation, Operation::Pool(_))
    }

    /// The activation that is left to apply after the kernel.
    pub fn separate_activation(&self) -> Option<Activation> {
        self.layer.activation.filter(|_| !self.fuses_relu())
    }

    pub fn affine(&self, window: Window) -> Affine {
        Affine { window, relu: self.fuses_relu(), isa: Isa::current() }
    }

    /// The number of weights, biases aside.
    pub fn weights(&self) -> usize {
        match self.operation {
            Operation::Affine { window, .. } => window.nodes * window.fan_in(),
            _ => 0,
        }
    }

    /// The weights of one node.
    pub fn fan_in(&self) -> usize {
        self.weights() / self.output.channels
    }

    /// The weight tensor's shape in PyTorch and ONNX.
    pub fn weight_shape(&self) -> Vec<usize> {
        match (self.operation, self.layer.kind) {
            (Operation::Affine { window, .. }, Kind::Conv) => {
                [[window.nodes, self.input.channels], window.extent].concat()
            }
            _ => vec![self.output.channels, self.input.size()],
        }
    }
}

impl Description {
    /// Fails, naming the layer and both shapes, unless the network turns `input` into `outputs` values.
    pub(crate) fn plan(&self, input: Shape, outputs: usize) -> Result<Vec<Stage>, String> {
        if !(1..=MOST_VALUES).contains(&input.size()) {
            return Err(format!("an input must have 1 to {MOST_VALUES} values, not {input}"));
        }
        let mut stages: Vec<Stage> = Vec::new();
        for layer in &self.layers {
            let input = stages.last().map_or(input, |stage| stage.output);
            stages.push(
                Stage::new(layer, input, outputs).map_err(|problem| format!("layer `{}`: {problem}", layer.name))?,
            );
        }
        match stages.last() {
            Some(Stage { layer, output, .. }) if *output != Shape::flat(outputs) => Err(format!(
                "layer `{}` gives {output} values, but the data needs {outputs}; end with a linear layer and leave out its `outputs`",
                layer.name
            )),
            _ => Ok(stages),
        }
    }
}

impl Activation {
    #[inline]
    pub fn of(self, x: f32) -> f32 {
        match self {
            Self::Relu if x < 0.0 => 0.0,
            Self::Relu => x,
            Self::Sigmoid => 1.0 / (1.0 + (-x).exp()),
            Self::Tanh => x.tanh(),
        }
    }

    pub fn apply(self, values: &mut [f32]) {
        values.iter_mut().for_each(|value| *value = self.of(*value));
    }
}

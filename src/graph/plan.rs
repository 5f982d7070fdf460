//! A network description with its shapes resolved for one input shape.

use std::sync::Arc;

use super::ops::{AffineOp, Op};
use crate::kernel::Shape;
use crate::spec::{Activation, Description, LayerSpec, MAX_VALUES, Source, in_running_order};

impl Source {
    /// The source's index in a list of the network's input followed by each layer's output.
    pub(crate) fn slot(self) -> usize {
        match self {
            Self::Input => 0,
            Self::Layer(index) => index + 1,
        }
    }
}

/// A layer with its sources and shapes resolved.
#[derive(Clone, Debug)]
pub struct Layer {
    pub spec: LayerSpec,
    pub op: Op,
    pub sources: Vec<Source>,
    /// The shape of each operand.
    pub input: Shape,
    pub output: Shape,
    /// Whether this layer's op is fused into its source's kernel, which leaves only the activation to apply.
    pub is_fused: bool,
}

impl Layer {
    pub fn affine(&self) -> Option<&AffineOp> {
        match &self.op {
            Op::Affine(affine) => Some(affine),
            _ => None,
        }
    }

    pub fn is_linear(&self) -> bool {
        self.affine().is_some_and(|affine| affine.is_linear)
    }

    pub fn is_max_pool(&self) -> bool {
        matches!(&self.op, Op::Weightless(op) if op.as_max_pool().is_some())
    }

    /// The number of weights per node.
    pub fn fan_in(&self) -> usize {
        self.affine().map_or(0, |affine| affine.window.fan_in())
    }

    /// The number of weights, excluding biases.
    pub fn weight_count(&self) -> usize {
        self.output.channels * self.fan_in()
    }

    /// The shape of the layer's `weight` tensor in PyTorch. Empty if there is none.
    pub fn weight_shape(&self) -> Vec<usize> {
        match &self.op {
            Op::Affine(affine) => affine.weight_shape(),
            Op::BatchNorm(_) => vec![self.output.channels],
            Op::Weightless(_) => Vec::new(),
        }
    }

    pub fn tensor_name(&self, part: &str) -> String {
        format!("{}.{part}", self.spec.name)
    }

    /// The activation that is left to apply after the op's kernel.
    pub fn unfused_activation(&self) -> Option<Activation> {
        self.spec.activation.filter(|_| !self.op.applies_relu())
    }
}

/// The layers in execution order. The last one gives the network's output.
#[derive(Clone, Debug)]
pub struct Plan {
    input: Shape,
    layers: Arc<[Layer]>,
}

impl Plan {
    /// Fails, naming the layer and the shapes, unless the network turns `input` into `outputs` values.
    pub fn new(description: &Description, input: Shape, outputs: usize) -> Result<Self, String> {
        if !(1..=MAX_VALUES).contains(&input.size()) {
            return Err(format!("an input must have 1 to {MAX_VALUES} values, not {input}"));
        }
        Self::of_wired(in_running_order(&description.layers)?, input, outputs)
    }

    /// Builds a plan from layers in execution order, each with its sources.
    pub(super) fn of_wired<'a>(
        wired: impl IntoIterator<Item = (&'a LayerSpec, Vec<Source>)>,
        input: Shape,
        outputs: usize,
    ) -> Result<Self, String> {
        let mut layers: Vec<Layer> = Vec::new();
        for (spec, sources) in wired {
            let in_layer = |problem| format!("layer `{}`: {problem}", spec.name);
            let operand = common_shape(&sources, input, &layers).map_err(in_layer)?;
            let op = Op::new(spec, operand, outputs).map_err(in_layer)?;
            if let (Op::Affine(op), true) = (&op, spec.whitens()) {
                check_whitening(spec, op, sources[0]).map_err(in_layer)?;
            }
            layers.push(Layer {
                spec: spec.clone(),
                output: op.output(),
                op,
                sources,
                input: operand,
                is_fused: false,
            });
        }
        fuse_pools(&mut layers);
        let plan = Self { input, layers: layers.into() };
        let last = plan.last();
        if last.output != Shape::flat(outputs) {
            return Err(format!(
                "layer `{}` gives {} values, but the data needs {outputs}; end with a linear layer and leave out its `outputs`",
                last.spec.name, last.output
            ));
        }
        Ok(plan)
    }

    pub fn input(&self) -> Shape {
        self.input
    }

    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    pub fn last(&self) -> &Layer {
        self.layers.last().expect("a description has at least one layer")
    }

    /// The layers that read `source`, in order.
    pub fn readers(&self, source: Source) -> impl Iterator<Item = usize> {
        (0..self.layers.len()).filter(move |&index| self.layers[index].sources.contains(&source))
    }

    /// The layers from `first` up to the next layer with weights, and separately that layer. `None` if the path
    /// branches or mixes channels, since no channel can then be removed.
    pub fn path_to_next_weights(&self, first: usize) -> Option<(Vec<usize>, usize)> {
        let mut path = vec![first];
        loop {
            let readers: Vec<usize> = self.readers(Source::Layer(*path.last()?)).collect();
            let [reader] = readers[..] else { return None };
            match &self.layers[reader].op {
                Op::Affine(_) => return Some((path, reader)),
                Op::Weightless(op) if !op.keeps_constant_channels() => return None,
                _ => path.push(reader),
            }
        }
    }

    /// Whether only linear layers read the input, so that it may be flat, or sparse.
    pub fn reads_flat_input(&self) -> bool {
        self.readers(Source::Input).all(|index| self.layers[index].is_linear())
    }

    /// Runs the network, with `apply(index, operands)` for each layer. A value is cloned for all but its last reader.
    pub fn walk<T: Clone>(&self, input: T, mut apply: impl FnMut(usize, Vec<T>) -> T) -> T {
        let mut reads_left = vec![0; self.layers.len() + 1];
        for source in self.layers.iter().flat_map(|layer| &layer.sources) {
            reads_left[source.slot()] += 1;
        }
        let mut values = vec![Some(input)];
        for (index, layer) in self.layers.iter().enumerate() {
            let fetch = |source: &Source| {
                let slot = source.slot();
                reads_left[slot] -= 1;
                let value = if reads_left[slot] == 0 { values[slot].take() } else { values[slot].clone() };
                value.expect("a value stays until its last reader")
            };
            let operands = layer.sources.iter().map(fetch).collect();
            values.push(Some(apply(index, operands)));
        }
        values.pop().flatten().expect("no layer reads the last one")
    }
}

fn check_whitening(spec: &LayerSpec, op: &AffineOp, source: Source) -> Result<(), String> {
    const MAX_PATCH: usize = 256;
    let values = op.window.fan_in();
    let filters = spec.whitening_filters(op.input.channels);
    if source != Source::Input {
        Err("`whiten` is for a layer that reads the network's input; remove it".into())
    } else if op.window.extent[0] > op.input.height.min(op.input.width) {
        Err(format!("`whiten` needs a window that fits in the {} input; use a smaller `kernel`", op.input))
    } else if values > MAX_PATCH {
        Err(format!("`whiten` takes patches of up to {MAX_PATCH} values, not {values}; use a smaller `kernel`"))
    } else if op.window.nodes > filters {
        Err(format!("`whiten` makes two filters for each value of a patch; set `outputs` to {filters} or fewer"))
    } else {
        Ok(())
    }
}

/// Fuses each max pool into a convolution that has no other reader, so that the unpooled tile stays in the cache.
fn fuse_pools(layers: &mut [Layer]) {
    for index in 0..layers.len() {
        let Op::Weightless(op) = &layers[index].op else { continue };
        let (Some(pool), source @ Source::Layer(before)) = (op.as_max_pool(), layers[index].sources[0]) else {
            continue;
        };
        let readers = layers.iter().filter(|layer| layer.sources.contains(&source)).count();
        let has_step_between = layers[before].unfused_activation().is_some() || layers[before].spec.dropout > Some(0.0);
        if let Op::Affine(conv) = &mut layers[before].op
            && !conv.is_linear
            && readers == 1
            && !has_step_between
        {
            conv.pool = Some(pool);
            layers[index].is_fused = true;
        }
    }
}

/// The shape of a layer's operands. Fails unless they all have the same shape.
fn common_shape(sources: &[Source], input: Shape, earlier: &[Layer]) -> Result<Shape, String> {
    let describe = |source: Source| match source {
        Source::Input => ("the network's input".to_owned(), input),
        Source::Layer(index) => (format!("`{}`", earlier[index].spec.name), earlier[index].output),
    };
    let (first, shape) = describe(sources[0]);
    match sources.iter().copied().map(describe).find(|(_, other)| *other != shape) {
        None => Ok(shape),
        Some((second, other)) => {
            let remedy = match other.channels == shape.channels {
                true => "with `padding` or `stride` on one side",
                false => "with a linear layer or a 1x1 conv on one side",
            };
            Err(format!("{first} has {shape} values and {second} has {other}; make them equal, {remedy}"))
        }
    }
}

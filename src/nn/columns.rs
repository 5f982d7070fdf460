//! A batch in the layout of the GPU's kernels, and the differentiable ops on it.

use burn::tensor::Tensor;

use super::tape::Factors;
use super::{GpuFloats, Pattern, autodiff};
use crate::gpu::dropout::Mask;
use crate::gpu::loss::Targets;
use crate::gpu::{Affine, BatchNorm, Buffer, Weightless, Weights, layout, padded};
use crate::spec::Activation;

/// `rows` rows, in a tensor of `[features, padded rows]`.
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    pub tensor: Tensor<2>,
    pub rows: usize,
}

fn columns(buffer: Buffer, rows: usize) -> GpuFloats {
    let features = buffer.len() / padded(rows);
    GpuFloats::new(buffer, [features, padded(rows)])
}

fn by_feature(by_row: &GpuFloats, rows: usize) -> GpuFloats {
    columns(layout::by_feature(&by_row.buffer, rows), rows)
}

fn by_row(by_feature: &GpuFloats, rows: usize) -> GpuFloats {
    GpuFloats::new(layout::by_row(&by_feature.buffer, rows), [rows, by_feature.shape[0]])
}

impl Columns {
    pub fn new(buffer: Buffer, rows: usize) -> Self {
        Self { tensor: Tensor::from_inner(columns(buffer, rows).into_tensor()), rows }
    }

    /// From one row per example, in channel-first order.
    pub fn from_rows(input: Tensor<2>) -> Self {
        let [rows, _] = input.dims();
        let forward = move |input| (by_feature(&input, rows), move |delta| by_row(&delta, rows));
        Self { tensor: autodiff::unary(input, forward), rows }
    }

    pub fn into_rows(self) -> Tensor<2> {
        let Self { tensor, rows } = self;
        autodiff::unary(tensor, move |input| (by_row(&input, rows), move |delta| by_feature(&delta, rows)))
    }

    /// Without a `pattern`, `weights` has one row per node.
    pub(super) fn affine<const D: usize>(
        self,
        kernel: Affine,
        weights: Tensor<D>,
        pattern: Option<Pattern>,
        bias: Option<Tensor<1>>,
    ) -> Self {
        let Self { tensor, rows } = self;
        let mut operands = vec![tensor.into_dispatch(), weights.into_dispatch()];
        operands.extend(bias.map(Tensor::into_dispatch));

        let tensor = autodiff::apply(operands, move |operands: Vec<GpuFloats>| {
            let input = operands[0].buffer.clone();
            let GpuFloats { buffer: values, shape } = operands[1].clone();
            let bias = operands.get(2).map(|bias| &bias.buffer);
            let edges = pattern.as_ref().map(|pattern| pattern.on_gpu(values.gpu()));
            let activated = kernel.forward(Weights { values: &values, edges: edges.as_deref() }, bias, &input, rows);

            (columns(activated.output.clone(), rows), move |delta: GpuFloats, wanted: &[bool]| {
                let weights = Weights { values: &values, edges: edges.as_deref() };
                let wants_bias = wanted.get(2) == Some(&true);
                let (factors, to_bias) = kernel.backward(input, &activated, delta.buffer, rows, wants_bias);
                let to_input = wanted[0].then(|| columns(factors.input_gradient(weights), rows));
                let to_weights = wanted[1].then(|| GpuFloats::new(factors.weight_gradient(weights), shape));
                if let (Some(pattern), Some(on_edges)) = (pattern, &to_weights) {
                    pattern.tape.record(on_edges.clone().into(), Factors::Gpu(factors));
                }
                vec![to_input, to_weights, to_bias.map(GpuFloats::vector)]
            })
        });
        Self { tensor, rows }
    }

    /// Normalises by the batch's own moments, and moves the `running` mean and variance toward them.
    pub(super) fn normalise(
        self,
        kernel: BatchNorm,
        scale: Tensor<1>,
        shift: Tensor<1>,
        running: [&mut Buffer; 2],
    ) -> Self {
        let Self { tensor, rows } = self;
        // The op's closure cannot borrow `running`, so the kernel runs before it.
        let input = GpuFloats::of(tensor.clone()).buffer;
        let line = [&scale, &shift].map(|vector| GpuFloats::of(vector.clone()).buffer);
        let (output, moments) = kernel.forward(&input, rows, line.each_ref(), running);
        let tensor = autodiff::with_parameters(tensor, scale, shift, move |_: [GpuFloats; 3]| {
            (columns(output, rows), move |delta: GpuFloats, _: &[bool]| {
                let [to_input, to_scale, to_shift] =
                    kernel.backward(&input, rows, line.each_ref(), &moments, delta.buffer);
                [columns(to_input, rows), GpuFloats::vector(to_scale), GpuFloats::vector(to_shift)].map(Some)
            })
        });
        Self { tensor, rows }
    }

    pub(super) fn apply(kernel: Weightless, inputs: Vec<Self>, activation: Option<Activation>) -> Self {
        let rows = inputs[0].rows;
        let tensors = inputs.into_iter().map(|input| input.tensor).collect();
        let tensor = autodiff::variadic(tensors, move |inputs: Vec<GpuFloats>| {
            let inputs: Vec<Buffer> = inputs.into_iter().map(|input| input.buffer).collect();
            let trace = kernel.forward(&inputs, rows, activation);
            (columns(trace.activated.output.clone(), rows), move |delta: GpuFloats| {
                let gradients = kernel.backward(&trace, delta.buffer, rows, activation);
                gradients.into_iter().map(|gradient| columns(gradient, rows)).collect()
            })
        });
        Self { tensor, rows }
    }

    pub(super) fn masked(self, mask: impl FnOnce(&Buffer) -> Mask + 'static) -> Self {
        let Self { tensor, rows } = self;
        let tensor = autodiff::unary(tensor, move |input: GpuFloats| {
            let mask = mask(&input.buffer);
            (columns(mask.apply(&input.buffer), rows), move |delta: GpuFloats| columns(mask.apply(&delta.buffer), rows))
        });
        Self { tensor, rows }
    }

    /// The loss of each row, padded with zeros.
    pub(super) fn losses(self, targets: Targets) -> Tensor<1> {
        let Self { tensor, rows } = self;
        autodiff::unary(tensor, move |outputs: GpuFloats| {
            let losses = GpuFloats::vector(targets.losses(&outputs.buffer));
            (losses, move |delta: GpuFloats| columns(targets.gradient(&outputs.buffer, &delta.buffer), rows))
        })
    }
}

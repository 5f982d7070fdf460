//! Running a graph on a batch, on a GPU.

use std::sync::Arc;

use super::ops::Op;
use super::{Graph, Layer, Parameters, Plan, Weights};
use crate::Result;
use crate::gpu::{self, Buffer, Edges, Gpu, layout, padded};
use crate::kernel::Csr;

/// A graph with its parameters on a GPU.
#[derive(Clone, Debug)]
pub struct GpuExecutor {
    gpu: Gpu,
    plan: Plan,
    ops: Vec<Uploaded>,
}

#[derive(Clone, Debug)]
enum Uploaded {
    Affine { kernel: gpu::Affine, values: Buffer, edges: Option<Arc<Edges>>, bias: Option<Buffer> },
    BatchNorm { kernel: gpu::BatchNorm, lines: Buffer<[f32; 2]> },
    Weightless(gpu::Weightless),
}

impl GpuExecutor {
    pub fn new(gpu: &Gpu, graph: &Graph) -> Result<Self> {
        graph.plan.check_rows_fit(gpu, 1, "use smaller inputs or a narrower network")?;
        let ops = graph.layers().map(|(layer, parameters)| upload(gpu, layer, parameters)).collect::<Result<_>>()?;
        Ok(Self { gpu: gpu.clone(), plan: graph.plan.clone(), ops })
    }

    pub fn gpu(&self) -> &Gpu {
        &self.gpu
    }

    /// The maximum number of rows to [`run`](Self::run) at a time.
    pub fn batch_size(&self) -> usize {
        /// This many values of one layer keep any GPU busy.
        const ENOUGH: usize = 1 << 23;
        let min_rows = padded(1);
        (ENOUGH.min(self.gpu.max_len()) / self.plan.widest() / min_rows).max(1) * min_rows
    }

    /// The outputs of `rows` rows, in row-major order.
    pub fn run(&self, input: Buffer, rows: usize) -> Buffer {
        let output = self.plan.walk(input, |index, inputs| match &self.ops[index] {
            Uploaded::Affine { kernel, values, edges, bias } => {
                kernel.forward(gpu::Weights { values, edges: edges.as_deref() }, bias.as_ref(), &inputs[0], rows).output
            }
            Uploaded::BatchNorm { kernel, lines } => kernel.along_lines(&inputs[0], lines),
            Uploaded::Weightless(kernel) => {
                kernel.forward(&inputs, rows, self.plan.layers()[index].spec.activation).activated.output
            }
        });
        layout::by_row(&output, rows)
    }
}

fn upload(gpu: &Gpu, layer: &Layer, parameters: &Parameters) -> Result<Uploaded> {
    let activation = layer.spec.activation;
    Ok(match &layer.op {
        Op::Affine(op) => {
            let (values, support) = match parameters.weights.as_ref().expect("an affine layer has weights") {
                Weights::Dense { values, .. } => (&values[..], None),
                Weights::Sparse(Csr { values, support }) => (&values[..], Some(support.clone())),
            };
            layer.check_weights_fit(gpu, values.len())?;
            Uploaded::Affine {
                kernel: op.on_gpu(activation),
                values: gpu.upload(values),
                edges: support.map(|support| Edges::new(gpu, support).into()),
                bias: parameters.bias.as_ref().map(|bias| gpu.upload(bias)),
            }
        }
        Op::BatchNorm(op) => {
            let prepared = op.prepare(parameters);
            let lines: Vec<[f32; 2]> = (0..op.shape.channels).map(|channel| prepared.line(channel).into()).collect();
            Uploaded::BatchNorm { kernel: gpu::BatchNorm { shape: op.shape, activation }, lines: gpu.upload(&lines) }
        }
        Op::Weightless(op) => Uploaded::Weightless(op.on_gpu()),
    })
}

impl Layer {
    /// Fails unless one buffer of `gpu` can hold `stored` weights.
    pub fn check_weights_fit(&self, gpu: &Gpu, stored: usize) -> Result<()> {
        let is_dense = stored == self.weight_count();
        let remedy = if is_dense {
            "make it narrower, or train it by blended from a sparse start"
        } else {
            "make it narrower or sparser"
        };
        gpu.check_len(stored, &format!("the weights of layer `{}`", self.spec.name), remedy)
    }
}

impl Plan {
    /// The size of the largest input or layer output, for one row.
    fn widest(&self) -> usize {
        self.layers().iter().map(|layer| layer.output.size()).fold(self.input().size(), usize::max)
    }

    /// Fails unless the inputs of `rows` rows, and each layer's outputs, each fit in one buffer of `gpu`.
    pub fn check_rows_fit(&self, gpu: &Gpu, rows: usize, remedy: &str) -> Result<()> {
        gpu.check_len(self.input().size() * padded(rows), "the inputs of a batch", remedy)?;
        self.layers().iter().try_for_each(|layer| {
            let outputs = format!("the outputs of layer `{}`", layer.spec.name);
            gpu.check_len(layer.output.size() * padded(rows), &outputs, remedy)
        })
    }
}

//! Dense safetensors in PyTorch's names and layouts, out and in.

use serde::Serialize;

use super::file::{Header, read_parameters};
use super::{Model, TensorFile, TensorWriter};
use crate::Result;
use crate::error::{listing, require};
use crate::nn::{Operation, Parameters, Stage};
use crate::spec::LayerSpec;

impl Model {
    /// A PyTorch state dict with dense weights. The metadata has the network and its preprocessing.
    pub fn to_dense_safetensors(&self) -> Result<Vec<u8>> {
        #[derive(Serialize)]
        struct Export<'a> {
            #[serde(flatten)]
            header: Header,
            input_offset: &'a [f32],
            input_scale: &'a [f32],
        }
        self.check_dense_size()?;
        let mut file = TensorWriter::default();
        for (stage, parameters) in self.stages.iter().zip(&self.parameters) {
            let name = |part: &str| format!("{}.{part}", stage.layer.name);
            parameters
                .vectors()
                .into_iter()
                .for_each(|(part, vector)| file.floats(name(part), vector, vec![vector.len()]));
            if let Some(weights) = parameters.weights() {
                file.floats(name("weight"), &weights.to_dense(), stage.weight_shape());
            }
        }
        let input = &self.schema.input;
        Ok(file.finish(
            "export",
            1,
            Export { header: self.header(), input_offset: &input.offset, input_scale: &input.scale },
        ))
    }

    pub(super) fn check_dense_size(&self) -> Result<()> {
        let gigabytes = self.dense_bytes() as f64 / 1e9;
        require!(
            gigabytes < 2.0,
            "made dense, this model takes {gigabytes:.1} GB, and an export is limited to 2; use it through `predict` or the library"
        );
        Ok(())
    }
}

/// Weights that PyTorch saved.
pub(crate) struct StateDict<'a>(pub TensorFile<'a>);

impl StateDict<'_> {
    /// The names before `.weight`, with numbers in them sorted by value.
    fn prefixes(&self) -> Vec<&str> {
        let mut prefixes: Vec<&str> = self
            .0
            .names()
            .into_iter()
            .filter_map(|name| Some(name.strip_suffix("weight")?.trim_end_matches('.')))
            .collect();
        prefixes.sort_by_cached_key(|prefix| {
            let runs = prefix.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
            runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run.to_vec())).collect::<Vec<_>>()
        });
        prefixes
    }

    fn shape(&self, prefix: &str, part: &str) -> Option<Vec<usize>> {
        self.0.shape(format!("{prefix}.{part}").trim_start_matches('.'))
    }

    /// The layers of a multilayer perceptron on `inputs` values, chained by their shapes.
    pub fn perceptron(&self, mut inputs: usize) -> Result<Vec<LayerSpec>, String> {
        let (mut prefixes, mut layers) = (self.prefixes(), Vec::new());
        while !prefixes.is_empty() {
            let outputs = |prefix: &str| {
                self.shape(prefix, "weight")
                    .filter(|shape| shape.len() == 2 && shape[1] == inputs)
                    .map(|shape| shape[0])
            };
            let Some((at, outputs)) = prefixes.iter().enumerate().find_map(|(at, prefix)| Some((at, outputs(prefix)?)))
            else {
                return Err(format!(
                    "none of {} is a linear layer on {inputs} inputs; describe the network and pass it as --model",
                    listing(prefixes)
                ));
            };
            let bias = self.shape(prefixes.remove(at), "bias").is_none().then_some(false);
            layers.push(LayerSpec { bias, ..LayerSpec::linear(Some(outputs)) });
            inputs = outputs;
        }
        if layers.is_empty() { Err("it has no tensor named `*.weight`; save a state dict".into()) } else { Ok(layers) }
    }

    /// Matches layers by name if all have one there, and otherwise by shape, in order.
    pub fn parameters(&self, stages: &[Stage]) -> Result<Vec<Parameters>, String> {
        let mut unused = self.prefixes();
        let is_pool = |stage: &Stage| matches!(stage.operation, Operation::Pool(_));
        let by_name = stages.iter().all(|stage| is_pool(stage) || unused.contains(&stage.layer.name.as_str()));
        let mut take = |stage: &Stage| {
            if is_pool(stage) {
                return Ok(Parameters::None);
            }
            let shape = if stage.layer.has_weights() { stage.weight_shape() } else { vec![stage.output.channels] };
            let fits = |prefix: &&str| {
                if by_name {
                    *prefix == stage.layer.name
                } else {
                    self.shape(prefix, "weight").as_ref() == Some(&shape)
                }
            };
            let at = unused
                .iter()
                .position(fits)
                .ok_or_else(|| format!("it has no weight of the shape {shape:?} for layer `{}`", stage.layer.name))?;
            let prefix = unused.remove(at);
            if stage.layer.bias == Some(false) && self.shape(prefix, "bias").is_some() {
                return Err(format!("`{prefix}` has a bias, and layer `{}` has none", stage.layer.name));
            }
            read_parameters(&self.0, stage, prefix)
        };
        let parameters = stages.iter().map(&mut take).collect::<Result<_, _>>()?;
        if unused.is_empty() {
            Ok(parameters)
        } else {
            Err(format!("the network has no layers for {}", listing(unused)))
        }
    }
}

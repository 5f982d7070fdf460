//! Keeping a model within a budget of flash.

use super::Precision;
use super::c::round_to_bytes;
use crate::Result;
use crate::data::Dataset;
use crate::error::require;
use crate::graph::Weights;
use crate::message::key::MAX_SIZE;
use crate::model::Model;
use crate::spec::Size;

impl Model {
    /// The size that [`Recipe::max_size`](crate::spec::Recipe::max_size) limits: the
    /// [flash](super::CCode::flash_bytes) of the model as C with 8-bit weights.
    pub fn flash_bytes(&self) -> usize {
        self.to_c("net", Precision::Int8).expect("the name is valid, and these weights need no ranges").flash_bytes
    }

    /// The budget that the model was trained for, if any.
    pub fn max_size(&self) -> Option<Size> {
        self.description.recipes.get(&self.method)?.max_size
    }

    /// The model as its C with 8-bit weights computes it. If that is over `max_size`, it first loses the slopes after
    /// its `own_slopes`, which act only beyond the range of training, and then its smallest weights.
    /// Any batch norms are then measured again on `rows`.
    pub(crate) fn within(mut self, max_size: Size, own_slopes: usize, rows: &Dataset) -> Result<Self> {
        const BISECTIONS: usize = 10;
        let fits = |model: &Self| model.flash_bytes() <= max_size.0;
        let mut slopes = self.schema.target.trend().to_vec();
        slopes[own_slopes..].sort_by(|a, b| b.rise.abs().total_cmp(&a.rise.abs()));
        for count in (own_slopes..=slopes.len()).rev() {
            self.schema.target = self.schema.target.with_trend(slopes[..count].into());
            let model = self.rounded();
            if fits(&model) {
                return Ok(model);
            }
        }
        let with_fraction = |fraction: f64| self.thinned(fraction, rows).map(|model| model.rounded());
        let mut best = with_fraction(0.0)?;
        require!(fits(&best), "this network needs {} bytes without any weights; raise {MAX_SIZE}", best.flash_bytes());
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..BISECTIONS {
            let fraction = f64::midpoint(low, high);
            match with_fraction(fraction)? {
                model if fits(&model) => (best, low) = (model, fraction),
                _ => high = fraction,
            }
        }
        Ok(best)
    }

    /// The nodes that the C leaves out go first, since an edge from one of them could set a node's scale.
    fn rounded(&self) -> Self {
        let mut model = self.pruned();
        for weights in model.graph.parameters.iter_mut().filter_map(|parameters| parameters.weights.as_mut()) {
            let mut steps = weights.to_csr().into_owned();
            let scales = round_to_bytes(&mut steps);
            *weights = Weights::Sparse(steps).scaled(&scales);
        }
        model.pruned().described_as_it_is()
    }

    /// A description that fits the pruned layers, so that further training keeps their edges.
    fn described_as_it_is(mut self) -> Self {
        for summary in self.graph.summary() {
            let spec = self.description.layers.iter_mut().find(|spec| spec.name == summary.name);
            let sparsity = spec.and_then(|spec| spec.sparsity.as_mut());
            sparsity
                .into_iter()
                .for_each(|sparsity| *sparsity = 1.0 - summary.nonzeros.max(1) as f64 / summary.weights as f64);
        }
        self.description.recipes.values_mut().for_each(|recipe| recipe.members = None);
        self
    }
}

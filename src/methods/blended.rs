//! The default method. [`BlendedConfig`] describes it.

use burn::optim::LearningRate;

use super::by_layer::ByLayer;
use super::{Keys, NetworkOptimizer, SearchSpace, Setup, Strategy, Update, learning_rates, with};
use crate::fw::BlockOrder;
use crate::fw::rewire::Schedule;
use crate::graph::Layer;
use crate::message::key::METHOD;
use crate::nn::Network;
use crate::optim::{Blended, BlendedConfig, FusedAdam, start_sparsity};
use crate::spec::{Constraint, RateSchedule, Recipe};
use crate::{Error, Result};

pub(super) struct BlendedMethod {
    learning_rate: f64,
    schedule: RateSchedule,
    oracle_interval: usize,
    oracle_share: f64,
    turnover: f64,
    start_sparsity: Option<f64>,
    rate_ratio: Option<f64>,
    weight_decay: Option<f64>,
    offers: Option<usize>,
    blocks: Option<BlockOrder>,
}

impl BlendedMethod {
    pub fn read(keys: &mut Keys) -> Self {
        Self {
            learning_rate: keys.or(|recipe| &mut recipe.learning_rate, 0.01),
            schedule: keys.or(|recipe| &mut recipe.schedule, RateSchedule::Cosine),
            oracle_interval: keys.or(|recipe| &mut recipe.oracle_interval, Schedule::DEFAULT_INTERVAL),
            oracle_share: keys.or(|recipe| &mut recipe.oracle_share, Schedule::DEFAULT_FRACTION),
            turnover: keys.or(|recipe| &mut recipe.turnover, BlendedConfig::DEFAULT_TURNOVER),
            start_sparsity: keys.optional(|recipe| &mut recipe.start_sparsity),
            rate_ratio: keys.optional(|recipe| &mut recipe.rate_ratio),
            weight_decay: keys.optional(|recipe| &mut recipe.weight_decay),
            offers: keys.optional(|recipe| &mut recipe.offers),
            blocks: keys.optional(|recipe| &mut recipe.blocks),
        }
    }

    fn config(&self, setup: &Setup) -> Result<BlendedConfig> {
        for Layer { spec, .. } in setup.plan.layers() {
            let remedy = match spec.set {
                Some(Constraint::GroupL1) if spec.nodes.is_none() => {
                    "needs `nodes`, the number that are to stay; add it"
                }
                Some(Constraint::Nuclear) if spec.rank.is_none() => "needs the `rank` to end at; add it",
                None | Some(Constraint::L1 | Constraint::GroupL1 | Constraint::Nuclear) => continue,
                Some(_) => "takes l1, group and nuclear balls only; choose one of those",
            };
            let name = &spec.name;
            return Err(Error::setting(format!("layer `{name}`: blended {remedy}, or use {}", METHOD.is("sfw-if"))));
        }
        let mut config = BlendedConfig::new(setup.steps)
            .with_oracle_interval(self.oracle_interval)
            .with_oracle_share(self.oracle_share)
            .with_turnover(self.turnover)
            .with_seed(setup.seed)
            .with_cluster(setup.cluster);
        config = with(config, self.rate_ratio, BlendedConfig::with_rate_ratio);
        config = with(config, self.offers, BlendedConfig::with_offers);
        Ok(with(config, self.blocks, BlendedConfig::with_block_order))
    }
}

impl Strategy for BlendedMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        (self.learning_rate, self.schedule)
    }

    fn optimizer(&self, setup: &Setup, _: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        let config = self.config(setup)?;
        let free = FusedAdam { weight_decay: self.weight_decay.unwrap_or(0.0) as f32 };
        let build = |index, layers| Ok(config.build(&layers)?.for_sparse_rows(setup.reads_sparse_rows(index)));
        Ok(Box::new(BlendedOptimizer(ByLayer::new(setup, free, build)?)))
    }

    fn has_scaled_steps(&self) -> bool {
        true
    }

    fn search(&self, radii: &[f64]) -> SearchSpace {
        let scaled = |factor: f64| {
            let radii = radii.iter().map(|radius| radius * factor).collect();
            Recipe { radius: Some(radii), ..Recipe::default() }
        };
        SearchSpace {
            rates: learning_rates(&[0.0025, 0.005, 0.01, 0.02]),
            regularisers: [0.5, 0.75, 1.0, 1.5, 2.5].map(scaled).into(),
            halving: false,
        }
    }

    fn has_sets(&self) -> bool {
        true
    }

    fn has_sparsity(&self) -> bool {
        true
    }

    fn start_sparsity(&self, layer: &Layer, target: f64) -> f64 {
        start_sparsity(target, self.start_sparsity, layer.fan_in())
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        setup.sparse_start()
    }

    fn table_rate(&self, rows: usize) -> Option<LearningRate> {
        Some(if rows < 1000 { 0.001 } else { 0.003 })
    }
}

struct BlendedOptimizer(ByLayer<Blended>);

impl NetworkOptimizer for BlendedOptimizer {
    fn update(&mut self, network: Network, update: Update) -> Result<Network> {
        let mut network = self.0.update(network, update)?;
        network.silence_empty_nodes();
        Ok(network)
    }

    fn state(&self) -> Vec<u8> {
        self.0.state()
    }

    fn restore(&mut self, state: &[u8]) -> Result<(), String> {
        self.0.restore(state)
    }
}

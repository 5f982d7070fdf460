//! `sfw`, with an in-face step on a fresh minibatch after each Frank-Wolfe step.

use burn::optim::LearningRate;
use serde::{Deserialize, Serialize};

use super::sfw::SfwMethod;
use super::{NetworkOptimizer, SearchSpace, Setup, Strategy};
use crate::Result;
use crate::nn::Network;
use crate::spec::{InFace, RateSchedule};

#[derive(Serialize, Deserialize)]
pub(super) struct SfwIfMethod {
    #[serde(flatten)]
    sfw: SfwMethod,
    in_face: Option<InFace>,
}

impl Strategy for SfwIfMethod {
    fn completed(self) -> Self {
        Self { sfw: self.sfw.completed(), ..self }
    }

    fn rate(&self) -> (LearningRate, RateSchedule) {
        self.sfw.rate()
    }

    fn optimizer(&self, setup: &Setup, network: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        self.sfw.optimizer_with(Some(self.in_face.unwrap_or_default()), setup, network)
    }

    fn search(&self, radii: &[f64]) -> SearchSpace {
        self.sfw.search(radii)
    }

    fn has_sets(&self) -> bool {
        true
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        self.sfw.start(setup)
    }

    fn steps_per_iteration(&self) -> usize {
        2
    }

    fn last_iteration(&self, iterations: usize, seed: u64) -> Option<usize> {
        self.sfw.last_iteration(iterations, seed)
    }

    /// These steps fill a ball far more slowly than those of `blended`, and a small one holds them back.
    fn least_radius(&self) -> f64 {
        if self.sfw.finds_lipschitz() { 8.0 } else { 0.0 }
    }

    fn remedy(&self) -> String {
        self.sfw.remedy()
    }

    fn remedy_for_chance(&self) -> Option<&'static str> {
        self.sfw.remedy_for_chance()
    }
}

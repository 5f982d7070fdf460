//! Inside burn-train's `Learner`, with a scheduler, gradient accumulation and checkpoints.

use burn::data::dataloader::DataLoaderBuilder;
use burn::data::dataloader::batcher::Batcher;
use burn::data::dataset::InMemDataset;
use burn::lr_scheduler::linear::LinearLrSchedulerConfig;
use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::nn::Linear;
use burn::optim::{GradientsAccumulator, ModuleOptimizer};
use burn::prelude::*;
use burn::train::{InferenceStep, Learner, RegressionOutput, SupervisedTraining, TrainOutput, TrainStep};
use sparsewolf::nn::{SparseLinear, SparseLinearConfig};
use sparsewolf::optim::{BlendedConfig, InFace, Layers, SfwConfig};

use crate::burn_modules::{device, linear, values, wave};
use crate::common::Scratch;

#[derive(Module, Debug)]
struct Net {
    sparse: SparseLinear,
    plain: Linear,
}

impl Net {
    fn new() -> Self {
        Self {
            sparse: SparseLinearConfig::new(12, 10).with_sparsity(0.5).with_seed(Some(1)).init(&device()),
            plain: linear(10, 2),
        }
    }

    fn weights(&self) -> Vec<f32> {
        [
            values(self.sparse.to_linear().weight.val()),
            values(self.plain.weight.val()),
            values(self.plain.bias.as_ref().unwrap().val()),
        ]
        .concat()
    }
}

impl InferenceStep for Net {
    type Input = usize;
    type Output = RegressionOutput;

    fn step(&self, batch: usize) -> RegressionOutput {
        let input = wave([8, 12], batch);
        let (output, targets) = (self.plain.forward(self.sparse.forward(input.clone())), input.narrow(1, 3, 2));
        RegressionOutput::new((output.clone() - targets.clone()).square().mean(), output, targets)
    }
}

impl TrainStep for Net {
    type Input = usize;
    type Output = RegressionOutput;

    fn step(&self, batch: usize) -> TrainOutput<RegressionOutput> {
        let output = InferenceStep::step(self, batch);
        TrainOutput::new(self, output.loss.backward(), output)
    }
}

struct Numbers;

impl Batcher<usize, usize> for Numbers {
    fn batch(&self, items: Vec<usize>, _: &Device) -> usize {
        items[0]
    }
}

fn scheduler() -> ModuleLrScheduler {
    LinearLrSchedulerConfig::new(0.1, 0.01, 12).init().unwrap()
}

/// Three updates an epoch, so that a checkpoint falls between the two steps of an `sfw-if` iteration.
fn in_learner(optimizer: ModuleOptimizer, folder: &Scratch, epochs: usize, checkpoint: Option<usize>) -> Net {
    let loader = || DataLoaderBuilder::new(Numbers).batch_size(1).build(InMemDataset::new((0..6).collect()));
    let training = SupervisedTraining::new(folder.path(""), loader(), loader())
        .with_application_logger(None)
        .with_default_checkpointers()
        .grads_accumulation(2)
        .num_epochs(epochs);
    let training = if let Some(epoch) = checkpoint { training.checkpoint(epoch) } else { training };
    training.launch(Learner::new(Net::new(), optimizer, scheduler())).model
}

fn by_hand(mut optimizer: ModuleOptimizer) -> Net {
    let (mut model, mut rates, mut accumulator) = (Net::new(), scheduler(), GradientsAccumulator::new());
    for batch in 0..24 {
        accumulator.accumulate(&model, TrainStep::step(&model, batch % 6).grads);
        if batch % 2 == 1 {
            model = optimizer.step(rates.step(), model, accumulator.grads());
        }
    }
    model
}

#[test]
fn a_learner_that_resumes_from_a_checkpoint_ends_where_a_plain_loop_does() {
    let blended = BlendedConfig::new(12)
        .with_oracle_interval(2)
        .with_layers(Layers::at("sparse").with_sparsity(0.8))
        .init(&Net::new());
    let in_face =
        SfwConfig::new().with_in_face(InFace::Away).with_layers(Layers::at("plain").with_radius(1.0)).init(&Net::new());
    for optimizer in [blended.unwrap(), in_face.unwrap()] {
        let folder = Scratch::new();
        let early = in_learner(optimizer.clone(), &folder, 1, None);
        let resumed = in_learner(optimizer.clone(), &folder, 4, Some(1));
        assert_eq!(resumed.weights(), by_hand(optimizer).weights());
        assert_ne!(resumed.weights(), early.weights());
    }
}

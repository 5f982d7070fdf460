//! The paper's `sfw-if` inside burn-train's `Learner`. Only the optimizer is ours.

mod digits;

use burn::data::dataloader::DataLoaderBuilder;
use burn::data::dataloader::batcher::Batcher;
use burn::data::dataset::InMemDataset;
use burn::prelude::*;
use burn::train::metric::LossMetric;
use burn::train::{ClassificationOutput, InferenceStep, Learner, SupervisedTraining, TrainOutput, TrainStep};
use digits::{Batch, Mlp};
use sparsewolf::optim::{InFace, Layers, SfwConfig, summary};

impl InferenceStep for Mlp {
    type Input = Batch;
    type Output = ClassificationOutput;

    fn step(&self, batch: Batch) -> ClassificationOutput {
        let logits = self.forward(batch.images.clone());
        ClassificationOutput::new(batch.loss(logits.clone()), logits, batch.labels)
    }
}

impl TrainStep for Mlp {
    type Input = Batch;
    type Output = ClassificationOutput;

    fn step(&self, batch: Batch) -> TrainOutput<ClassificationOutput> {
        let output = InferenceStep::step(self, batch);
        TrainOutput::new(self, output.loss.backward(), output)
    }
}

/// The items are whole batches already.
struct Ready;

impl Batcher<Batch, Batch> for Ready {
    fn batch(&self, mut items: Vec<Batch>, _: &Device) -> Batch {
        items.remove(0)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (train, test) = digits::load(&Device::flex())?;
    let loader = |batches| DataLoaderBuilder::new(Ready).batch_size(1).shuffle(0).build(InMemDataset::new(batches));

    let config = SfwConfig::new()
        .with_in_face(InFace::Away)
        .with_start_norm(1.0)
        .with_layers(Layers::at("fc1").with_radius(5.0));
    let model = config.sparse_start(Mlp::new(&Device::flex().autodiff()))?;
    let optimizer = config.init(&model)?;

    let folder = tempfile::tempdir()?;
    let training =
        SupervisedTraining::new(folder.path(), loader(train), loader(vec![test.clone()])).metrics((LossMetric::new(),));
    let model = training.num_epochs(24).launch(Learner::new(model, optimizer, SfwConfig::learning_rate(0.5))).model;

    println!("{}", summary(&model, config.layers())?[0]);
    let accuracy = test.accuracy(model.forward(test.images.clone()));
    println!("test accuracy {accuracy:.3}");
    assert!(accuracy > 0.88);
    Ok(())
}

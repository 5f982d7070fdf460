//! A constraint set of one's own: every node's weights are non-negative, and sum to at most 4.

mod digits;

use std::sync::Arc;

use burn::optim::GradientsParams;
use burn::prelude::*;
use sparsewolf::fw::{ConvexSet, Vertex};
use sparsewolf::optim::{Constraint, Layers, SfwConfig};

#[derive(Debug)]
struct NonNegative {
    most: f32,
}

impl ConvexSet for NonNegative {
    fn vertex(&self, gradient: &[f32]) -> Vertex {
        let steepest = (0..gradient.len()).fold(0, |best, j| if gradient[j] < gradient[best] { j } else { best });
        Vertex::axis(steepest, if gradient[steepest] < 0.0 { self.most } else { 0.0 })
    }

    fn diameter(&self, _len: usize) -> f32 {
        self.most * std::f32::consts::SQRT_2
    }

    fn pull_inside(&self, x: &mut [f32]) {
        let excess = (x.iter().map(|x| x.max(0.0)).sum::<f32>() / self.most).max(1.0);
        x.iter_mut().for_each(|x| *x = x.max(0.0) / excess);
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let device = Device::flex().autodiff();
    let (train, test) = digits::load(&device)?;

    let set = Constraint::EachNode(Arc::new(NonNegative { most: 4.0 }));
    let config = SfwConfig::new().with_start_norm(0.3).with_layers(Layers::at("fc1").with_constraint(set));
    let mut model = config.sparse_start(digits::Mlp::new(&device))?;
    let mut optimizer = config.init(&model)?;
    for batch in train.iter().cycle().take(600) {
        let gradients = GradientsParams::from_grads(batch.loss(model.forward(batch.images.clone())).backward(), &model);
        model = optimizer.step(SfwConfig::learning_rate(2.0), model, gradients);
    }

    let (least, accuracy) =
        (model.fc1.weight.val().min().into_scalar::<f32>(), test.accuracy(model.forward(test.images.clone())));
    println!("least weight {least}, test accuracy {accuracy:.3}");
    assert!(least == 0.0 && accuracy > 0.85);
    Ok(())
}

//! The optimizers on a user's own modules.

use burn::module::ParamGroup;
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::nn::{Linear, LinearConfig};
use burn::optim::{AdamConfig, GradientsAccumulator, GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::activation::tanh;
use sparsewolf::fw::BlockOrder;
use sparsewolf::nn::{SparseLinear, SparseLinearConfig};
use sparsewolf::optim::*;

use crate::common::Scratch;

pub fn device() -> Device {
    Device::flex().autodiff()
}

/// Values that look random and are the same in every process.
pub fn wave<const D: usize>(shape: [usize; D], phase: usize) -> Tensor<D> {
    let values = (0..shape.iter().product())
        .map(|at: usize| ((at * at + 131 * phase * (at + 1)) as f64 * 0.618).sin() as f32)
        .collect();
    Tensor::from_data(TensorData::new(values, shape), &device())
}

pub fn values<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().iter().collect()
}

pub fn linear(inputs: usize, outputs: usize) -> Linear {
    let mut layer = LinearConfig::new(inputs, outputs).init(&device());
    layer.weight = burn::module::Param::from_tensor(wave([inputs, outputs], 0) / 2.0);
    layer.bias = Some(burn::module::Param::from_tensor(wave([outputs], 1) / 4.0));
    layer
}

#[derive(Module, Debug)]
struct Nested {
    conv: Conv2d,
    blocks: Vec<Linear>,
}

impl Nested {
    fn new() -> Self {
        let mut conv = Conv2dConfig::new([2, 5], [3, 3]).with_bias(false).init(&device());
        conv.weight = burn::module::Param::from_tensor(wave([5, 2, 3, 3], 2));
        Self { conv, blocks: vec![linear(20, 7), linear(7, 3)] }
    }

    fn gradients(&self, step: usize) -> GradientsParams {
        let features = self.conv.forward(wave([6, 2, 4, 4], step)).flatten::<2>(1, 3);
        let outputs = self.blocks.iter().fold(features, |x, block| block.forward(tanh(x)));
        GradientsParams::from_grads((outputs - wave([6, 3], 9) * 5.0).square().mean().backward(), self)
    }

    fn trained(self, optimizer: &mut ModuleOptimizer, steps: std::ops::Range<usize>) -> Self {
        steps.fold(self, |model, step| {
            let gradients = model.gradients(step);
            optimizer.step(0.05, model, gradients)
        })
    }

    fn all_weights(&self) -> Vec<f32> {
        let blocks = self
            .blocks
            .iter()
            .flat_map(|block| [values(block.weight.val()), values(block.bias.as_ref().unwrap().val())]);
        blocks.chain([values(self.conv.weight.val())]).flatten().collect()
    }
}

fn optimizers(model: &Nested, layers: &[Layers]) -> [ModuleOptimizer; 3] {
    let blended =
        layers.iter().cloned().fold(BlendedConfig::new(40).with_oracle_interval(4), BlendedConfig::with_layers);
    let sfw = layers.iter().cloned().fold(SfwConfig::new(), SfwConfig::with_layers);
    let in_face = sfw.clone().with_in_face(InFace::Away).with_block_order(BlockOrder::Random(0.7));
    [blended.init(model), sfw.init(model), in_face.init_with(model, AdamConfig::new().build())].map(Result::unwrap)
}

#[test]
fn a_linears_nodes_are_its_columns_and_a_convs_its_filters() {
    let layers = [
        Layers::at("conv").with_radius(1.0).with_sparsity(0.5),
        Layers::at("blocks.*").with_radius(0.5).with_sparsity(0.5),
    ];
    for mut optimizer in optimizers(&Nested::new(), &layers) {
        let model = Nested::new().trained(&mut optimizer, 0..5);
        let filters = values(model.conv.weight.val().abs().flatten::<2>(1, 3).sum_dim(1));
        let columns = values(model.blocks[0].weight.val().abs().sum_dim(0));
        assert!(filters.len() == 5 && filters.iter().all(|norm| (0.7..=1.000001).contains(norm)), "{filters:?}");
        assert!(columns.len() == 7 && columns.iter().all(|norm| (0.35..=0.500001).contains(norm)), "{columns:?}");
    }
}

#[test]
fn a_frozen_layer_stays_put_and_does_not_shift_the_other_radii() {
    let layers = [("conv", 9.0), ("blocks.0", 0.3), ("blocks.1", 0.6)]
        .map(|(path, radius)| Layers::at(path).with_radius(radius).with_sparsity(0.0));
    let frozen = || Nested::new().freeze_group(ParamGroup::from_predicate("conv"));
    for mut optimizer in optimizers(&frozen(), &layers) {
        let model = frozen().trained(&mut optimizer, 0..6);
        assert_eq!(values(model.conv.weight.val()), values(frozen().conv.weight.val()));
        let norms: Vec<f32> = summary(&model, &layers).unwrap().iter().map(|layer| layer.max_l1).collect();
        assert!((0.25..=0.3).contains(&norms[1]) && (0.5..=0.6).contains(&norms[2]), "{norms:?}");
    }
}

#[test]
fn nodes_have_their_own_radii_or_none() {
    let layers = [Layers::in_group(ParamGroup::from_path("blocks.1.weight")).with_sparsity(0.0).with_node_radii(vec![
        Some(0.1),
        None,
        Some(0.4),
    ])];
    for mut optimizer in optimizers(&Nested::new(), &layers) {
        let norms = values(Nested::new().trained(&mut optimizer, 0..6).blocks[1].weight.val().abs().sum_dim(0));
        assert!(norms[0] <= 0.100001 && norms[1] > 0.6 && (0.2..=0.400001).contains(&norms[2]), "{norms:?}");
    }
}

#[test]
fn a_pattern_that_matches_nothing_lists_the_paths() {
    let error = BlendedConfig::new(1).with_layers(Layers::at("block")).init(&Nested::new()).err().unwrap().to_string();
    assert!(error.contains("`block`") && error.ends_with("conv.weight, blocks.0.weight, blocks.1.weight"), "{error}");
}

#[test]
fn state_that_is_saved_and_loaded_in_a_new_process_continues_exactly() {
    let layers = [Layers::at("conv").with_sparsity(0.6), Layers::at("blocks.0").with_sparsity(0.8)];
    if let Some(folder) = std::env::var_os("CONTINUE_FROM").map(std::path::PathBuf::from) {
        for (index, optimizer) in optimizers(&Nested::new(), &layers).into_iter().enumerate() {
            let path = |name: &str| folder.join(format!("{name}{index}.bpk"));
            let model =
                Nested::new().load_file(path("model")).trained(&mut optimizer.load(path("optimizer")).unwrap(), 13..40);
            model.save_file(path("continued")).unwrap();
        }
        return;
    }
    let (scratch, mut unbroken) = (Scratch::new(), Vec::new());
    for (index, mut optimizer) in optimizers(&Nested::new(), &layers).into_iter().enumerate() {
        let model = Nested::new().trained(&mut optimizer, 0..13);
        model.clone().save_file(scratch.path(&format!("model{index}.bpk"))).unwrap();
        optimizer.save(scratch.path(&format!("optimizer{index}.bpk"))).unwrap();
        unbroken.push(model.trained(&mut optimizer, 13..40).all_weights());
    }
    let mut this_test = std::process::Command::new(std::env::current_exe().unwrap());
    assert!(
        this_test.arg("in_a_new_process").env("CONTINUE_FROM", scratch.path("")).output().unwrap().status.success()
    );
    for (index, unbroken) in unbroken.iter().enumerate() {
        assert_eq!(&Nested::new().load_file(scratch.path(&format!("continued{index}.bpk"))).all_weights(), unbroken);
    }
}

#[test]
fn thresholding_keeps_an_exact_count_among_ties_and_the_model_still_trains() {
    let mut layer = linear(10, 4);
    layer.weight = layer.weight.map(|weight| weight.ones_like().require_grad());
    let layer = hard_threshold(layer, &[Layers::at("weight").with_sparsity(0.75)]).unwrap();
    assert_eq!(values(layer.weight.val()).iter().sum::<f32>(), 10.0);
    assert!(layer.weight.is_require_grad());
}

#[test]
fn making_a_model_feasible_is_the_projection() {
    let mut layer = linear(3, 1);
    layer.weight = layer.weight.map(|_| Tensor::from_data([[3.0], [-2.0], [0.5]], &device()));
    let projected = values(make_feasible(layer, &[Layers::at("weight").with_radius(2.0)]).unwrap().weight.val());
    assert!(
        (projected[0] - 1.5).abs() < 1e-4 && (projected[1] + 0.5).abs() < 1e-4 && projected[2] == 0.0,
        "{projected:?}"
    );
}

#[test]
fn a_sparse_layer_follows_a_plain_one_through_oracle_rounds_with_accumulated_gradients() {
    fn train<M: Module>(mut model: M, forward: fn(&M, Tensor<3>) -> Tensor<3>) -> M {
        let config = BlendedConfig::new(30)
            .with_oracle_interval(3)
            .with_turnover(0.3)
            .with_layers(Layers::at("weight").with_sparsity(0.9).with_radius(1.0));
        let (mut optimizer, mut accumulator) = (config.init(&model).unwrap(), GradientsAccumulator::new());
        for step in 0..60 {
            let input = wave([3, 7, 21], step);
            let loss = (forward(&model, input.clone()) - input.narrow(2, 4, 9)).square().mean();
            accumulator.accumulate(&model, GradientsParams::from_grads(loss.backward(), &model));
            if step % 2 == 1 {
                model = optimizer.step(0.02, model, accumulator.grads());
            }
        }
        model
    }
    let config = SparseLinearConfig::new(21, 9).with_sparsity(0.7).with_seed(Some(1));
    let (sparse, plain) = (
        train(config.init(&device()), SparseLinear::forward),
        train(config.init(&device()).to_linear(), Linear::forward),
    );
    let (ours, theirs, start) = (
        values(sparse.to_linear().weight.val()),
        values(plain.weight.val()),
        values(config.init(&device()).to_linear().weight.val()),
    );
    assert!(ours.iter().zip(&theirs).all(|(a, b)| (a - b).abs() < 1e-4));
    assert!(sparse.edges() <= 18 && ours.iter().zip(start).any(|(now, before)| *now != 0.0 && before == 0.0));

    let restored = config.with_seed(Some(2)).init(&device()).load_record(sparse.into_record());
    assert_eq!(values(restored.to_linear().weight.val()), ours);
    let (input, converted) = (wave([21], 5), SparseLinear::from_linear(&plain).valid());
    assert!(
        values(converted.forward(input.clone().inner()))
            .iter()
            .zip(values(plain.forward(input)))
            .all(|(a, b)| (a - b).abs() < 1e-5)
    );
}

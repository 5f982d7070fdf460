//! The optimizers with the less usual things that burn lets a user do.

use burn::grad_clipping::{GradientClipping, GradientClippingConfig};
use burn::module::{ModuleVisitor, Param};
use burn::nn::{Linear, LinearConfig, LinearLayout};
use burn::optim::{AdamConfig, GradientsAccumulator, GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::store::ModuleRecord;
use burn::tensor::DType;
use sparsewolf::nn::{SparseLinear, SparseLinearConfig};
use sparsewolf::optim::*;

use crate::burn_modules::{device, linear, values, wave};

#[test]
fn a_fresh_column_major_layer_has_its_outputs_for_nodes() {
    let fresh = || LinearConfig::new(100, 64).with_layout(LinearLayout::Col).init(&device());
    let layers = [Layers::at("weight").with_radius(0.5)];
    assert_eq!(summary(&fresh(), &layers).unwrap()[0].nodes, 64);

    let started = SfwConfig::new().with_layers(layers[0].clone()).sparse_start(fresh()).unwrap();
    let norms = values(started.weight.val().abs().sum_dim(0));
    assert!(norms.len() == 64 && norms.iter().all(|norm| (norm - 0.5).abs() < 1e-4), "{norms:?}");
}

#[test]
fn a_half_precision_model_follows_the_same_in_single_precision() {
    let layers = Layers::at("weight").with_radius(2.0).with_sparsity(0.5);
    let blended = BlendedConfig::new(100).with_layers(layers.clone());
    let sfw = SfwConfig::new().with_layers(layers);
    let adam = || AdamConfig::new().with_epsilon(1e-8).build();
    let optimizers: [&dyn Fn(&Linear) -> ModuleOptimizer; 2] =
        [&|model| blended.init(model).unwrap(), &|model| sfw.init_with(model, adam()).unwrap()];

    let bias_after_training = |dtype: DType, init: &dyn Fn(&Linear) -> ModuleOptimizer| {
        let Linear { weight, bias } = linear(12, 5);
        let weight = weight.map(|weight| weight.cast(dtype).detach().require_grad());
        let bias = bias.map(|bias| bias.map(|bias| bias.cast(dtype).detach().require_grad()));
        let mut model = Linear { weight, bias };
        let mut optimizer = init(&model);
        for step in 0..5 {
            // The last output has no gradient, and the others one whose square is below the least f16.
            let loss = model.forward(wave([4, 12], step).cast(dtype)).narrow(1, 0, 4).mean() * 0.001;
            let gradients = GradientsParams::from_grads(loss.backward(), &model);
            model = optimizer.step(0.01, model, gradients);
        }
        let bias = model.bias.unwrap().val();
        assert_eq!([model.weight.dtype(), bias.dtype()], [dtype; 2]);
        values(bias)
    };
    for init in optimizers {
        let [half, single] = [DType::F16, DType::F32].map(|dtype| bias_after_training(dtype, init));
        assert!((single[0] - values(linear(12, 5).bias.unwrap().val())[0]).abs() > 0.04);
        assert!(half.iter().zip(&single).all(|(a, b)| (a - b).abs() < 1e-3), "{half:?} against {single:?}");
    }
}

#[test]
fn a_joint_step_pulls_any_start_into_a_nuclear_ball() {
    let layers = Layers::at("weight").with_constraint(Constraint::Nuclear).with_radius(1.0);
    let optimizer = SfwConfig::new().with_layers(layers).init_joint(&linear(9, 6)).unwrap();
    let nuclear_norm =
        |model: &Linear| nalgebra::DMatrix::from_row_slice(9, 6, &values(model.weight.val())).singular_values().sum();
    for _start in 0..2 {
        let mut model = linear(9, 6);
        assert!(nuclear_norm(&model) > 3.0);
        for step in 0..2 {
            let loss = model.forward(wave([4, 9], step)).square().mean();
            let gradients = GradientsParams::from_grads(loss.backward(), &model);
            model = optimizer.step(0.001, model, gradients).unwrap();
            assert!((0.9..1.0001).contains(&nuclear_norm(&model)));
        }
    }
}

const CLIP: f32 = 0.1;

/// The first two layers have one shape.
type Stack = (Linear, Linear, SparseLinear, Linear);

/// All parameters after some steps on gradients of very different sizes, which the test clips itself if `by_hand`.
fn after_spiky_steps(init: impl Fn(&Stack) -> ModuleOptimizer, by_hand: bool) -> Vec<f32> {
    struct Clipper(GradientsParams);
    impl ModuleVisitor for Clipper {
        fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
            let gradient = self.0.remove::<D>(param.id).unwrap();
            self.0.register(param.id, GradientClipping::Norm(CLIP).clip_gradient(gradient));
        }
    }
    let mut model = (linear(6, 6), linear(6, 6), SparseLinear::from_linear(&linear(6, 5)), linear(5, 2));
    let mut optimizer = init(&model);
    for step in 0..6 {
        let (first, second, third, last) = &model;
        let output = last.forward(third.forward(second.forward(first.forward(wave([4, 6], step)))));
        let loss = (output - 1.0).square().mean() * if step == 2 { 1000.0 } else { 1.0 };
        let mut gradients = Clipper(GradientsParams::from_grads(loss.backward(), &model));
        if by_hand {
            model.visit(&mut gradients);
        }
        model = optimizer.step(0.05, model, gradients.0);
    }
    let layers = [model.0, model.1, model.2.to_linear(), model.3];
    layers
        .into_iter()
        .flat_map(|layer| [values(layer.weight.val()), values(layer.bias.unwrap().val())])
        .flatten()
        .collect()
}

#[track_caller]
fn assert_clips(clipping: impl Fn(&Stack) -> ModuleOptimizer, plain: impl Fn(&Stack) -> ModuleOptimizer) {
    let expected = after_spiky_steps(&plain, true);
    assert_eq!(after_spiky_steps(clipping, false), expected);
    assert_ne!(after_spiky_steps(&plain, false), expected);
}

#[test]
fn clipping_reaches_the_named_layers() {
    let norm = GradientClippingConfig::Norm(CLIP);
    let at = |path: &str| Layers::at(path).with_radius(2.0).with_sparsity(0.5);
    let blended =
        BlendedConfig::new(12).with_oracle_interval(2).with_layers(at("0")).with_layers(at("1")).with_layers(at("2"));
    let sfw = SfwConfig::new().with_layers(at("0")).with_layers(at("1"));
    assert_clips(
        |model| blended.init(model).unwrap().with_grad_clipping(norm.init()),
        |model| blended.init(model).unwrap(),
    );
    assert_clips(|model| sfw.init(model).unwrap().with_grad_clipping(norm.init()), |model| sfw.init(model).unwrap());

    // Now two layers of one shape differ in their settings.
    let blended = blended.with_layers(at("1").with_radius(1.0));
    let clipping = blended.clone().with_grad_clipping(norm.clone());
    assert_clips(|model| clipping.init(model).unwrap(), |model| blended.init(model).unwrap());
    let with_adam = |model: &Stack, clipping| {
        blended.init_with(model, AdamConfig::new().with_grad_clipping(clipping).init()).unwrap()
    };
    assert_clips(|model| with_adam(model, Some(norm.clone())), |model| with_adam(model, None));
}

/// Before each step there is a backward pass for each of `uses`, whose loss is scaled by its number.
/// The gradients of those marked `true` are added up for the step.
fn trained_with_passes<M: Module>(mut model: M, forward: fn(&M, Tensor<2>) -> Tensor<2>, uses: &[(bool, f32)]) -> M {
    let layers = Layers::at("weight").with_sparsity(0.7).with_radius(2.0);
    let config = BlendedConfig::new(8).with_oracle_interval(1).with_turnover(0.3).with_layers(layers);
    let mut optimizer = config.init(&model).unwrap();
    for step in 0..4 {
        let mut accumulator = GradientsAccumulator::new();
        for (pass, &(is_used, scale)) in uses.iter().enumerate() {
            let input = wave([3, 21], step * uses.len() + pass);
            let loss = (forward(&model, input.clone()) - input.narrow(1, 4, 9)).square().mean() * scale;
            let gradients = GradientsParams::from_grads(loss.backward(), &model);
            if is_used {
                accumulator.accumulate(&model, gradients);
            }
        }
        model = optimizer.step(0.02, model, accumulator.grads());
    }
    model
}

#[test]
fn the_oracle_of_a_sparse_layer_sees_the_gradient_that_the_optimizer_is_given() {
    let (used, dropped, overflowed) = ((true, 1.0), (false, 50.0), (false, f32::INFINITY));
    let loops = [
        vec![dropped, used],
        vec![used, dropped, overflowed, used, dropped],
        vec![used; 300],
        [vec![used], vec![dropped; 300]].concat(),
        [vec![dropped; 300], vec![used; 2]].concat(),
    ];
    let start = || SparseLinearConfig::new(21, 9).with_sparsity(0.7).with_seed(Some(1)).init(&device());
    for (case, uses) in loops.iter().enumerate() {
        let ours = values(trained_with_passes(start(), SparseLinear::forward, uses).to_linear().weight.val());
        let plain = values(trained_with_passes(start().to_linear(), Linear::forward, uses).weight.val());
        assert!(ours.iter().zip(&plain).all(|(a, b)| (a - b).abs() < 1e-4), "in case {case}");
    }
}

#[test]
fn a_node_of_a_very_wide_layer_meets_its_second_band_in_its_second_turn() {
    const INPUTS: usize = 16_384;
    const IN_SECOND_BAND: usize = 1500;
    let mut layer = SparseLinearConfig::new(INPUTS, 1040).with_sparsity(0.999).with_seed(Some(1)).init(&device());
    let config = BlendedConfig::new(100).with_layers(Layers::at("weight").with_sparsity(0.999));
    let config = config.with_oracle_interval(1).with_block_order(sparsewolf::fw::BlockOrder::Cyclic(0.25));
    let mut optimizer = config.init(&layer).unwrap();
    let mut row = vec![0.0f32; INPUTS];
    row[IN_SECOND_BAND] = 1.0;
    let input = Tensor::<2>::from_data(TensorData::new(row, [1, INPUTS]), &device());
    let first_node = |layer: &SparseLinear| {
        let outputs = layer.forward(input.clone()) - layer.forward(input.zeros_like());
        values(outputs)[0]
    };

    for _ in 0..5 {
        assert_eq!(first_node(&layer), 0.0);
        let loss = (layer.forward(input.clone()) - 3.0).square().mean();
        let gradients = GradientsParams::from_grads(loss.backward(), &layer);
        layer = optimizer.step(0.02, layer, gradients);
    }
    assert!(first_node(&layer) > 0.0);
}

fn through_a_file(module: impl Module) -> ModuleRecord {
    ModuleRecord::from_bytes(module.into_record().into_bytes().unwrap()).unwrap()
}

#[test]
fn a_converted_layer_loads_into_a_new_one_whatever_its_number_of_edges() {
    for sparsity in [0.0, 0.6, 0.99] {
        let plain = hard_threshold(linear(30, 10), &[Layers::at("weight").with_sparsity(sparsity)]).unwrap();
        let converted = SparseLinear::from_linear(&plain);
        let load =
            |layer: SparseLinear| SparseLinearConfig::new(30, 10).init(&device()).load_record(through_a_file(layer));
        let loaded = load(load(converted.clone()));
        assert_eq!(loaded.edges(), converted.edges());
        assert_eq!(values(loaded.to_linear().weight.val()), values(plain.weight.val()));

        let gradients = GradientsParams::from_grads(loaded.forward(wave([2, 30], 0)).sum().backward(), &loaded);
        assert_eq!(gradients.len(), 2);
        let wider = SparseLinearConfig::new(31, 10).init(&device()).try_load_record(through_a_file(converted));
        assert!(wider.is_err());
    }
}

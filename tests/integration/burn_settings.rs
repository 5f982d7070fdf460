//! The optimizers with the less usual things that burn lets a user do.

use burn::nn::{Linear, LinearConfig, LinearLayout};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::DType;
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
    let sfw = SfwConfig::new().with_norm(Norm::L1).with_layers(layers);
    let optimizers: [&dyn Fn(&Linear) -> ModuleOptimizer; 2] =
        [&|model| blended.init(model).unwrap(), &|model| sfw.init(model).unwrap()];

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

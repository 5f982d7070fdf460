//! `SparseConv2d` against burn's `Conv2d`.

use burn::module::Param;
use burn::nn::PaddingConfig2d;
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use sparsewolf::nn::{SparseConv2d, SparseConv2dConfig};
use sparsewolf::optim::{BlendedConfig, Layers};

use crate::burn_modules::{device, values, wave};

#[track_caller]
fn assert_close(ours: Tensor<4>, theirs: Tensor<4>) {
    assert_eq!(ours.dims(), theirs.dims());
    assert!(values(ours).iter().zip(values(theirs)).all(|(a, b)| (a - b).abs() < 2e-4));
}

#[test]
fn outputs_and_gradients_are_those_of_the_dense_layer() {
    let paddings = [PaddingConfig2d::Valid, PaddingConfig2d::Same, PaddingConfig2d::Explicit(1, 4, 2, 3)];
    for (padding, (filter, stride, rows)) in paddings
        .iter()
        .flat_map(|padding| [([3, 3], 1, 19), ([2, 5], 2, 1), ([1, 1], 3, 5)].map(|case| (padding, case)))
    {
        let config = SparseConv2dConfig::new([4, 7], filter).with_stride([stride; 2]).with_padding(padding.clone());
        let bias = Some(Param::from_tensor(wave([7], 3)));
        let dense = Conv2d { bias, ..config.with_sparsity(0.6).with_seed(Some(0)).init(&device()).to_conv2d() };
        let sparse = SparseConv2d::from_conv2d(&dense).unwrap();
        let both_passes = |forward: &dyn Fn(Tensor<4>) -> Tensor<4>, bias: Option<Param<Tensor<1>>>| {
            let input = wave([rows, 4, 7, 8], 1).require_grad();
            let output = forward(input.clone());
            let gradients = (output.clone() * wave(output.dims(), 2)).sum().backward();
            [output, input.grad(&gradients).unwrap(), bias.unwrap().grad(&gradients).unwrap().unsqueeze()]
        };
        let ours = both_passes(&|input| sparse.forward(input), sparse.to_conv2d().bias);
        let theirs = both_passes(&|input| dense.forward(input), dense.bias.clone());
        ours.into_iter().zip(theirs).for_each(|(ours, theirs)| assert_close(ours, theirs));
    }
}

#[test]
fn it_follows_a_dense_layer_through_oracle_rounds_and_loads_into_any_of_its_shape() {
    fn train<M: Module>(mut model: M, forward: fn(&M, Tensor<4>) -> Tensor<4>) -> M {
        let layers = Layers::at("weight").with_sparsity(0.85).with_radius(2.0);
        let config = BlendedConfig::new(20).with_oracle_interval(3).with_turnover(0.3).with_layers(layers);
        let mut optimizer = config.init(&model).unwrap();
        for step in 0..20 {
            let input = wave([5, 6, 5, 5], step);
            let loss = (forward(&model, input.clone()) - input.narrow(1, 1, 4)).square().mean();
            let gradients = GradientsParams::from_grads(loss.backward(), &model);
            model = optimizer.step(0.02, model, gradients);
        }
        model
    }
    let config = SparseConv2dConfig::new([6, 4], [3, 3]).with_padding(PaddingConfig2d::Same).with_bias(false);
    let start = config.clone().with_sparsity(0.7).with_seed(Some(1)).init(&device());
    let dense = train(start.to_conv2d(), Conv2d::forward);
    let sparse = train(start.clone(), SparseConv2d::forward);
    assert_close(sparse.to_conv2d().weight.val(), dense.weight.val());
    let (before, after) = (values(start.to_conv2d().weight.val()), values(dense.weight.val()));
    assert!(before.iter().zip(after).any(|(&before, after)| before == 0.0 && after != 0.0));

    for trained in [sparse, SparseConv2d::from_conv2d(&dense).unwrap()] {
        let loaded = config.init(&device()).load_record(trained.into_record());
        assert_close(loaded.to_conv2d().weight.val(), dense.weight.val());
    }
}

#[test]
fn the_record_of_other_filters_with_as_many_weights_is_refused() {
    let record = SparseConv2dConfig::new([4, 8], [1, 3]).init(&device()).into_record();
    let error = SparseConv2dConfig::new([4, 8], [3, 1]).init(&device()).try_load_record(record).unwrap_err();
    assert!(error.to_string().contains("slots_of_8x4x3x1"), "{error}");
}

#[test]
fn a_grouped_convolution_is_refused() {
    let grouped = Conv2dConfig::new([4, 4], [3, 3]).with_groups(2).init(&device());
    assert!(SparseConv2d::from_conv2d(&grouped).unwrap_err().to_string().contains("keep it as a Conv2d"));
}

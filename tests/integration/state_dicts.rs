//! `--init` builds the network that a state dict holds, or says why it cannot.

use safetensors::tensor::TensorView;
use sparsewolf::model::Model;

use crate::common::{Scratch, noise, npy, npz, number, table};

type Tensor<'a> = (&'a str, &'a [usize], &'a [f32]);

const TRAIN: &str =
    "train --data d.npz --init net.safetensors --method adam --learning-rate 1e-12 --max-steps 1 --out run --overwrite";

/// The data has a mean of 0 and a deviation of 1, so it is not scaled.
fn with_state_dict(tensors: &[Tensor]) -> Scratch {
    let scratch = Scratch::new();
    let x = npy("<f4", false, "(4, 2)", bytemuck::cast_slice(&[1.0f32, 1.0, 1.0, -1.0, -1.0, 1.0, -1.0, -1.0]));
    let y = npy("|u1", false, "(4,)", &[0, 1, 1, 0]);
    scratch.write("d.npz", npz(&[("x_train", x.clone()), ("y_train", y.clone()), ("x_test", x), ("y_test", y)]));
    let view = |&(name, shape, values): &Tensor<'_>| {
        (name.to_owned(), shape.to_vec(), bytemuck::cast_slice::<f32, u8>(values).to_vec())
    };
    let owned: Vec<_> = tensors.iter().map(view).collect();
    let views = owned
        .iter()
        .map(|(name, shape, bytes)| (name, TensorView::new(safetensors::Dtype::F32, shape.clone(), bytes).unwrap()));
    scratch.write("net.safetensors", safetensors::serialize(views, None).unwrap());
    scratch
}

#[track_caller]
fn assert_gives(scratch: &Scratch, flags: &str, expected: [f32; 2]) {
    scratch.run(&format!("{TRAIN} {flags}"));
    let outputs = Model::load(scratch.path("run")).unwrap().predictor().outputs(&[1.0, 2.0]).unwrap();
    assert!(outputs.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4), "{outputs:?}");
}

const SWAP: [f32; 4] = [0.0, 1.0, 1.0, 0.0];
const STRETCH: [f32; 4] = [10.0, 0.0, 0.0, 1.0];

#[test]
fn pruned_and_weight_normed_layers_are_multiplied_out() {
    let scratch = with_state_dict(&[
        ("0.weight_orig", &[2, 2], &[1.0, 9.0, 9.0, 1.0]),
        ("0.weight_mask", &[2, 2], &[1.0, 0.0, 0.0, 1.0]),
        ("2.weight_v", &[2, 2], &[3.0, 4.0, 0.0, 7.0]),
        ("2.weight_g", &[2, 1], &[5.0, 1.0]),
        ("4.parametrizations.weight.original1", &[2, 2], &[2.0, 0.0, 0.0, 2.0]),
        ("4.parametrizations.weight.original0", &[2, 1], &[1.0, 3.0]),
    ]);
    assert_gives(&scratch, "", [11.0, 6.0]);
}

#[test]
fn the_order_comes_from_shapes_and_names_and_never_from_the_alphabet() {
    assert_gives(
        &with_state_dict(&[("input.weight", &[2, 2], &SWAP), ("hidden.weight", &[2, 2], &STRETCH)]),
        "",
        [20.0, 1.0],
    );
    let chained: [Tensor; 3] =
        [("c.weight", &[3, 2], &[1.0; 6]), ("b.weight", &[3, 3], &[1.0; 9]), ("a.weight", &[2, 3], &[1.0; 6])];
    assert_gives(&with_state_dict(&chained), "", [27.0, 27.0]);

    let scratch = with_state_dict(&[("mix.weight", &[2, 2], &SWAP), ("grow.weight", &[2, 2], &STRETCH)]);
    scratch.says(TRAIN, 1, &["`grow` or `mix` comes first", "`name`", "--model"]);
    scratch.write("net.toml", "layers = [{ name = 'mix', type = 'linear', outputs = 2, bias = false }, { name = 'grow', type = 'linear', bias = false }]");
    assert_gives(&scratch, "--model net.toml", [20.0, 1.0]);
    // One name is enough to settle it.
    scratch.write(
        "net.toml",
        "layers = [{ type = 'linear', outputs = 2, bias = false }, { name = 'grow', type = 'linear', bias = false }]",
    );
    assert_gives(&scratch, "--model net.toml", [20.0, 1.0]);
}

#[test]
fn a_tensor_that_would_be_left_unused_is_an_error() {
    with_state_dict(&[("fc.weight", &[2, 2], &SWAP), ("temperature", &[1], &[2.0])]).says(
        TRAIN,
        1,
        &["no place for `temperature`"],
    );
}

#[test]
fn a_layer_that_torch_ao_prepared_is_read_with_or_without_its_mask() {
    let scratch = with_state_dict(&[
        ("0.parametrizations.weight.original", &[2, 2], &[1.0, 9.0, 9.0, 1.0]),
        ("0.parametrizations.weight.0.mask", &[2, 2], &[1.0, 0.0, 0.0, 1.0]),
        ("2.parametrizations.weight.original", &[2, 2], &STRETCH),
    ]);
    assert_gives(&scratch, "", [10.0, 2.0]);
}

#[test]
fn a_perceptron_comes_back_under_its_keys_for_the_inputs_that_it_was_trained_on() {
    // The module says whether `a` is above 20, if it reads `a` raw, or above its mean if it reads it standardised.
    for (bias, is_raw) in [(20.0, true), (0.0, false)] {
        let scratch = with_state_dict(&[
            ("net.0.weight", &[2, 2], &[-1.0, 0.0, 1.0, 0.0]),
            ("net.0.bias", &[2], &[bias, -bias]),
            ("net.2.weight", &[2, 2], &[5.0, 0.0, 0.0, 5.0]),
        ]);
        scratch.write(
            "d.csv",
            table("a,b,y", 300, |row, x| format!("{},{},{}", 20.0 + 4.0 * x, noise(row, 0), u8::from(x > 0.0))),
        );
        let result = scratch.json("train --data d.csv --init net.safetensors --max-steps 50 --out run");
        assert!(number(&result["start_accuracy"]) > 0.9 && number(&result["test_accuracy"]) > 0.9, "{result}");

        scratch.run("export run --format safetensors --out back.safetensors");
        let bytes = scratch.read("back.safetensors");
        let file = safetensors::SafeTensors::deserialize(&bytes).unwrap();
        let tensor = |name: &str| bytemuck::pod_collect_to_vec::<u8, f32>(file.tensor(name).unwrap().data());
        let [first, biases, second] = ["net.0.weight", "net.0.bias", "net.2.weight"].map(tensor);
        let class = |a: f32| {
            let hidden = [0, 1].map(|node| (first[2 * node] * a + biases[node]).max(0.0));
            let logit = |class: usize| second[2 * class] * hidden[0] + second[2 * class + 1] * hidden[1];
            usize::from(logit(1) > logit(0))
        };
        assert_eq!((file.len(), if is_raw { [19.0, 21.0] } else { [-0.5, 0.5] }.map(class)), (3, [0, 1]));
    }
}

#[test]
fn large_weights_are_not_shrunk_and_classes_in_another_order_are_refused() {
    let scratch = with_state_dict(&[
        ("0.weight", &[2, 2], &[-40.0, 0.0, 40.0, 0.0]),
        ("2.weight", &[2, 2], &SWAP),
        ("4.weight", &[1, 2], &[9.0, -9.0]),
    ]);
    scratch.write("d.csv", table("a,b,y", 300, |row, x| format!("{x},{},{}", noise(row, 0), 360.0 * x)));
    let result = scratch.json("train --data d.csv --init net.safetensors --max-steps 50");
    assert!(number(&result["test_r2"]) > 0.99, "{result}");

    let scratch = with_state_dict(&[("0.weight", &[2, 2], &[-1.0, 0.0, 1.0, 0.0]), ("2.weight", &[2, 2], &SWAP)]);
    scratch.write(
        "d.csv",
        table("a,b,y", 300, |row, x| format!("{x},{},{}", noise(row, 0), if x > 0.0 { "yes" } else { "no" })),
    );
    scratch.says("train --data d.csv --init net.safetensors", 1, &["stand for `yes`, `no`"]);
}

//! A network with branches, through the commands.

use sparsewolf::model::Model;

use crate::common::{Scratch, number, source, stripes, write_stripes};

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    write_stripes(&scratch, "images", 400);
    scratch.write("net.toml", std::fs::read(source("tests/fixtures/v2/network.toml")).unwrap());
    scratch
}

#[test]
fn it_learns_and_every_command_takes_the_result() {
    let scratch = scratch();
    let trained = scratch.json("train --data images --model net.toml --epochs 30 --batch-size 32 --out run");
    assert!(number(&trained["test_accuracy"]) > 0.9, "{trained}");
    assert_eq!(trained["layers"][1]["nonzeros"].as_u64().map(|edges| edges <= 108), Some(true));
    for command in ["eval run", "report run", "inspect run", "export run --format onnx --out net.onnx"] {
        scratch.run(command);
    }
}

#[test]
fn a_picture_gives_the_same_bits_alone_as_in_any_batch_and_alone_allocates_nothing() {
    let scratch = scratch();
    scratch.run("train --data images --model cifar10-resnet --max-steps 2 --batch-size 16 --out run");
    let mut predictor = Model::load(scratch.path("run")).unwrap().predictor();
    let pictures: Vec<f32> = stripes(41).0.into_iter().map(f32::from).collect();
    // Shared among many threads, they would be too few for tiles.
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let together = one_thread.install(|| predictor.outputs(&pictures)).unwrap();
    assert_eq!(predictor.outputs(&pictures[..144]).unwrap(), together[..2]);
    let mut one_by_one = || {
        for (picture, expected) in pictures.chunks(144).zip(together.chunks(2)) {
            assert_eq!(predictor.output(picture).unwrap(), expected);
        }
    };
    one_by_one();
    assert_eq!(one_thread.install(|| allocation_counter::measure(one_by_one)).count_total, 0);
}

#[test]
fn sparse_filters_train_to_the_same_bytes_for_a_seed_and_threads() {
    let scratch = scratch();
    let [first, second] = ["a", "b"].map(|run| {
        scratch
            .run(&format!("train --data images --model net.toml --epochs 2 --batch-size 80 --threads 3 --out {run}"));
        scratch.read(&format!("{run}/model.safetensors"))
    });
    assert!(first == second);
}

#[test]
fn init_takes_the_branches_from_a_run_and_from_its_export_and_refuses_other_ones() {
    let scratch = scratch();
    scratch.run("train --data images --model net.toml --method adam --epochs 8 --batch-size 16 --seed 1 --out run");
    scratch.run("export run --format safetensors --out dense.safetensors");
    let pixels: Vec<f32> = stripes(1).0.into_iter().map(f32::from).collect();
    let outputs = |run: &str| Model::load(scratch.path(run)).unwrap().predictor().outputs(&pixels).unwrap();

    let standing_still = "train --data images --method adam --learning-rate 1e-12 --max-steps 1 --seed 1";
    scratch.run(&format!("{standing_still} --init run --out from-run"));
    scratch.run(&format!("{standing_still} --init dense.safetensors --out from-export"));
    assert_eq!(outputs("from-export"), outputs("from-run"));
    // One step moves the batch norm's statistics.
    let is_near = |run: &str| outputs(run).iter().zip(outputs("run")).all(|(a, b)| (a - b).abs() < 0.1 * b.abs());
    scratch.run(&format!("{standing_still} --model net.toml --out fresh"));
    assert!(is_near("from-run") && !is_near("fresh"));

    let text = String::from_utf8(scratch.read("net.toml")).unwrap();
    scratch.write("other.toml", text.replace("input = \"block\"", "input = \"main\""));
    scratch.says(&format!("{standing_still} --init run --model other.toml"), 1, &["its layers are not those"]);
}

#[test]
fn the_export_of_a_dense_run_can_be_made_sparse() {
    let scratch = scratch();
    scratch
        .write("dense.toml", "layers = [{ type = 'linear', outputs = 50, activation = 'gelu' }, { type = 'linear' }]");
    scratch.run("train --data images --model dense.toml --method adam --epochs 1 --out run");
    scratch.run("export run --format safetensors --out dense.safetensors");
    let sparse = scratch.json("train --data images --init dense.safetensors --epochs 20 --out sparse");
    assert!(number(&sparse["layers"][0]["nonzeros"]) <= 0.05 * 144.0 * 50.0, "{sparse}");
    assert!(scratch.run("inspect sparse --toml").contains("gelu"));
}

#[test]
fn a_sum_of_different_shapes_names_both_layers() {
    let scratch = scratch();
    let text = String::from_utf8(scratch.read("net.toml")).unwrap();
    scratch.write("net.toml", text.replace("kernel = 1, stride = 2", "kernel = 1"));
    scratch.says("train --data images --model net.toml", 1, &["`block`", "`shortcut` has 6x12x12", "`main` has 6x6x6"]);
}

#[test]
fn whitening_gives_uncorrelated_channels_of_unit_variance_and_is_not_trained() {
    let scratch = scratch();
    let network = |first: &str| {
        let rest = "{ type = 'conv', outputs = 4, kernel = 3, padding = 1, constrained = true }, { type = 'linear' }";
        let layers =
            format!("scaling = 'unit'\nlayers = [{{ type = 'conv', kernel = 2, whiten = true, {first} }}, {rest}]");
        scratch.write("white.toml", layers);
    };
    let train = "train --data images --model white.toml --epochs 3 --batch-size 20 --out run --overwrite";
    network("outputs = 9");
    scratch.says(train, 1, &["conv1", "8 or fewer"]);
    network("activation = 'relu'");
    assert!(number(&scratch.json(train)["test_accuracy"]) > 0.9);

    scratch.run("export run --format safetensors --out dense.safetensors");
    let bytes = scratch.read("dense.safetensors");
    let file = safetensors::SafeTensors::deserialize(&bytes).unwrap();
    let floats = |name| bytemuck::pod_collect_to_vec::<u8, f32>(file.tensor(name).unwrap().data());
    let (weights, bias) = (floats("conv1.weight"), floats("conv1.bias"));
    let pixels = stripes(400).0;
    let corners = (0..pixels.len()).filter(|at| at % 12 < 11 && at % 144 < 132);
    let patches: Vec<[f32; 4]> =
        corners.map(|at| [0, 1, 12, 13].map(|step| f32::from(pixels[at + step]) / 255.0)).collect();
    let output = |node: usize, patch: &[f32; 4]| {
        bias[node] + (0..4).map(|tap| weights[4 * node + tap] * patch[tap]).sum::<f32>()
    };
    for (a, b) in (0..64).map(|pair| (pair / 8, pair % 8)) {
        let moment =
            patches.iter().map(|patch| output(a, patch) * output(b, patch)).sum::<f32>() / patches.len() as f32;
        let expected = if a == b { 1.0 } else { -f32::from(a / 2 == b / 2) };
        assert!((moment - expected).abs() < 0.03, "filters {a} and {b} have {moment}");
    }
}

#[test]
fn a_norm_of_one_value_and_a_crop_past_the_picture_are_pointed_out() {
    let scratch = scratch();
    let notes = |norms_input: &str, crop: usize, batches: &str| {
        let layers = format!("[{{ {norms_input} }}, {{ type = 'batch-norm' }}, {{ type = 'linear' }}]");
        scratch
            .write("small.toml", format!("augment.crop = {crop}\nlayers = {layers}\nrecipes.adam = {{ {batches} }}"));
        let flags = "--method adam --max-steps 2 --overwrite --out run";
        let output = scratch.command(&format!("train --data images --model small.toml {flags}")).output().unwrap();
        let notes = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{notes}");
        ["`norm1` passes nothing on", "out of view"].map(|words| notes.matches(words).count())
    };
    let linear = "type = 'linear', outputs = 4";
    let conv = "type = 'conv', outputs = 4, kernel = 3";
    assert_eq!(notes(linear, 11, "batch_size = 1"), [1, 0]);
    assert_eq!(notes(linear, 1, "batch_size = 1, batch_growth = 1"), [0, 0]);
    assert_eq!(notes(linear, 12, "batch_size = 2"), [0, 1]);
    assert_eq!(notes(conv, 1, "batch_size = 1"), [0, 0]);
}

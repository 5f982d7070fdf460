//! Prediction from the library, exports, `--init` and the report.

use burn::prelude::*;
use sparsewolf::export::Format;
use sparsewolf::model::Model;

use crate::common::{SMALL_CONV, Scratch, customers, npy, npz, number, source, stripes, write_stripes};

fn trained(scratch: &Scratch, arguments: &str) -> Model {
    scratch.run(&format!("train {arguments} --out run --overwrite"));
    Model::load(scratch.path("run")).unwrap()
}

#[test]
fn a_rows_outputs_do_not_depend_on_the_size_of_its_batch() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 40);
    scratch.write("net.toml", SMALL_CONV);
    let rows: Vec<f32> = stripes(300).0.into_iter().map(f32::from).collect();
    for network in ["--hidden 50,33", "--hidden 50 --method adam", "--model net.toml"] {
        let mut predictor = trained(&scratch, &format!("--data stripes --epochs 2 {network}")).predictor();
        let together = predictor.outputs(&rows).unwrap();
        for size in [1, 7, 16, 100] {
            assert!(
                rows.chunks(144 * size)
                    .flat_map(|batch| predictor.outputs(batch).unwrap())
                    .eq(together.iter().copied()),
                "{network} by {size}"
            );
        }
        let alone: Vec<f32> = rows.chunks(144).flat_map(|row| predictor.output(row).unwrap().to_vec()).collect();
        assert_eq!(alone, together, "{network}");
        assert!(predictor.outputs(&[]).unwrap().is_empty());
    }
}

#[test]
fn a_colour_image_gives_the_same_alone_as_in_a_batch_at_any_density() {
    let (scratch, (pixels, labels)) = (Scratch::new(), stripes(40));
    scratch.write(
        "colour.npz",
        npz(&[("x", npy("|u1", false, "(40, 3, 6, 8)", &pixels)), ("y", npy("|u1", false, "(40,)", &labels))]),
    );
    let rows: Vec<f32> = pixels.into_iter().map(f32::from).collect();
    for sparsity in [0.9, 0.7, 0.3] {
        let result = scratch.json(&format!(
            "train --data colour.npz --hidden 21 --sparsity {sparsity} --epochs 40 --out run --overwrite"
        ));
        let mut predictor = Model::load(scratch.path("run")).unwrap().predictor();
        let (together, alone) = (predictor.outputs(&rows).unwrap(), predictor.output(&rows[..144]).unwrap());
        assert!(
            result["test_accuracy"] == 1.0 && alone.iter().zip(&together).all(|(a, b)| (a - b).abs() < 1e-4),
            "at {sparsity}"
        );
    }
}

#[test]
fn a_single_row_allocates_nothing_after_the_first() {
    let scratch = Scratch::with_customers();
    let mut predictor = trained(&scratch, "--data customers.csv --epochs 1").predictor();
    let row = [30.0, 100.0, 2.0, f32::NAN];
    let first = predictor.output(&row).unwrap()[0];
    assert_eq!(allocation_counter::measure(|| assert_eq!(predictor.output(&row).unwrap()[0], first)).count_total, 0);
    assert!(predictor.output(&row[1..]).is_err() && predictor.outputs(&row[1..]).is_err());
}

#[test]
fn the_sparse_onnx_holds_each_edge_and_little_else() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 40);
    let model = trained(&scratch, "--data stripes --hidden 200 --sparsity 0.95 --epochs 3");
    scratch.run("export run --format onnx --sparse --out sparse.onnx");
    let sparse = scratch.read("sparse.onnx");
    assert!(5 * sparse.len() < model.to_onnx().unwrap().len());

    let state_dict = model.to_dense_safetensors().unwrap();
    let state_dict = safetensors::SafeTensors::deserialize(&state_dict).unwrap();
    let weights = state_dict.tensor("fc1.weight").unwrap();
    let edges = weights.data().chunks(4).filter(|bytes| *bytes != [0; 4]).collect::<Vec<_>>().concat();
    assert!(edges.len() > 4000 && sparse.windows(edges.len()).any(|bytes| bytes == edges));
}

#[test]
fn an_export_that_cannot_be_written_names_the_users_path_and_no_other() {
    let scratch = Scratch::new();
    let model = Model::load(source("tests/fixtures/v2/residual.safetensors")).unwrap();
    let path = scratch.write("nowhere", "a file").join("net.onnx");
    let message = model.export(&path, Format::Onnx).unwrap_err().to_string();
    assert!(message.starts_with(&format!("cannot write {}", path.display())), "{message}");
    assert_eq!(message.matches("nowhere").count(), 1, "{message}");
}

#[test]
fn the_dense_export_computes_the_same_function_in_burns_ops() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 40);
    let model = trained(&scratch, "--data stripes --hidden 20 --epochs 3").thresholded(3.0).unwrap();
    scratch.run("export run --format safetensors --keep 3 --out dense.safetensors");
    let bytes = scratch.read("dense.safetensors");
    let (file, device) = (safetensors::SafeTensors::deserialize(&bytes).unwrap(), Device::flex());
    let tensor = |name: &str| {
        let view = file.tensor(name).unwrap();
        Tensor::<1>::from_data(&bytemuck::pod_collect_to_vec::<u8, f32>(view.data())[..], &device)
            .reshape([view.shape()[0] as i32, -1])
    };
    let row: Vec<f32> = stripes(1).0.into_iter().map(f32::from).collect();
    let hidden = burn::tensor::activation::relu(
        tensor("fc1.weight").matmul(Tensor::<1>::from_data(&row[..], &device).reshape([144, 1]) / 255.0)
            + tensor("fc1.bias"),
    );
    let expected = (tensor("fc2.weight").matmul(hidden) + tensor("fc2.bias")).into_data();
    assert!(
        model.predictor().outputs(&row).unwrap().iter().zip(expected.iter::<f32>()).all(|(a, b)| (a - b).abs() < 1e-5)
    );
    assert_eq!(
        tensor("fc1.weight").into_data().iter::<f32>().filter(|&weight| weight != 0.0).count(),
        144 * 20 * 3 / 100
    );
}

#[test]
fn training_starts_from_a_saved_model_or_a_state_dict() {
    let scratch = Scratch::new();
    let dense = number(&scratch.json("train --hidden 64 --method adam --epochs 5 --out dense")["test_accuracy"]);
    scratch.run("export dense --format safetensors --out torch.safetensors");
    for init in ["dense", "torch.safetensors"] {
        let untouched = scratch.json(&format!("train --init {init} --method adam --learning-rate 1e-12 --max-steps 1"));
        assert_eq!(number(&untouched["test_accuracy"]), dense);
        let sparse = scratch.json(&format!("train --init {init} --sparsity 0.9 --epochs 5"));
        assert!(
            number(&sparse["layers"][0]["nonzeros"]) <= 0.1 * 784.0 * 64.0
                && number(&sparse["test_accuracy"]) > dense - 0.02,
            "{sparse}"
        );
    }
    scratch.says("train --init torch.safetensors --hidden 65", 1, &["[65, 784]"]);
}

#[test]
fn names_from_a_users_file_stay_text_in_the_page_and_in_csv() {
    let scratch = Scratch::new();
    scratch.write(
        "evil.csv",
        customers(200).replacen("age", "<script>age</script>", 1).replace(",yes", ",=1+1").replace(",no", ",<b>"),
    );
    scratch.run("train --data evil.csv --epochs 20 --out a");
    scratch.run("train --data evil.csv --epochs 3 --method sfw-if --out b");
    scratch.run("report a b");
    let page = String::from_utf8(scratch.read("report.html")).unwrap();
    assert!(page.contains("&lt;script&gt;age") && !page.contains("<script") && !page.contains("<b>"));
    assert!(
        ["Loss", "Frank-Wolfe gap", "Non-zeros", "weights kept", "Confusion", "Inputs in use"]
            .iter()
            .all(|part| page.contains(part))
    );
    let predictions = scratch.run("predict a --data evil.csv");
    assert_eq!(predictions.lines().collect::<std::collections::BTreeSet<_>>(), ["'=1+1", "<b>", "prediction"].into());
}

#[test]
fn off_a_terminal_there_is_no_colour_and_no_bar_and_help_has_examples() {
    let scratch = Scratch::with_customers();
    let output = scratch.command("train --data customers.csv --epochs 2").output().unwrap();
    assert!(![output.stdout, output.stderr].concat().iter().any(|byte| b"\x1b\r".contains(byte)));
    for command in ["train", "eval", "predict", "export", "inspect", "tune", "report", "fit", "completions"] {
        assert!(scratch.run(&format!("{command} --help")).contains(&format!("  sparsewolf {command} ")), "{command}");
    }
    assert!(scratch.run("completions zsh").contains("--sparsity"));
}

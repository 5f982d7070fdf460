//! What a fair comparison with `gmp` and `rigl` rests on.

use safetensors::SafeTensors;

use crate::common::{Scratch, number};

/// The first layer's weights after some steps of `method`, and how many were not zero after the first epoch.
fn trained(scratch: &Scratch, method: &str, recipe: &str) -> (Vec<f32>, f64) {
    let hidden =
        "{ type = 'linear', outputs = 20, activation = 'tanh', constrained = true, radius = 1000, sparsity = 0.95 }";
    scratch.write("net.toml", format!("layers = [{hidden}, {{ type = 'linear' }}]\n[recipes.{method}]\n{recipe}"));
    scratch.run(&format!("train --model net.toml --method {method} --out run --overwrite"));
    scratch.run("export run --format safetensors --out dense.safetensors");
    let file = scratch.read("dense.safetensors");
    let weights =
        bytemuck::pod_collect_to_vec(SafeTensors::deserialize(&file).unwrap().tensor("fc1.weight").unwrap().data());
    let metrics = String::from_utf8(scratch.read("run/metrics.jsonl")).unwrap();
    let first_epoch: serde_json::Value = serde_json::from_str(metrics.lines().next().unwrap()).unwrap();
    (weights, number(&first_epoch["layers"][0]["nonzeros"]))
}

/// So small a rate leaves the start as it is.
const STILL: &str = "learning_rate = 1e-30\nepochs = 2\nbatch_size = 5000";

#[test]
fn all_three_methods_take_the_same_start_if_it_is_inside_the_balls() {
    let scratch = Scratch::new();
    let [blended, gmp, rigl] =
        ["blended", "gmp", "rigl"].map(|method| trained(&scratch, method, &format!("{STILL}\nstart_sparsity = 0.95")));
    assert!(blended == gmp && gmp == rigl && rigl.1 == 784.0);
    for method in ["blended", "gmp", "rigl"] {
        assert_eq!(trained(&scratch, method, &format!("{STILL}\nstart_sparsity = 0.5")).1, 7840.0, "{method}");
    }
}

#[test]
fn rigl_grows_edges_where_the_gradient_is_and_gmp_grows_none() {
    let scratch = Scratch::new();
    let (start, _) = trained(&scratch, "rigl", STILL);
    let grown = |method: &str| -> Vec<usize> {
        let (end, _) = trained(&scratch, method, "epochs = 3\noracle_interval = 10\nstart_sparsity = 0.95");
        assert_eq!(end.iter().filter(|&&weight| weight != 0.0).count(), 784, "{method}");
        (0..end.len()).filter(|&at| end[at] != 0.0 && start[at] == 0.0).collect()
    };
    assert!(grown("gmp").is_empty());
    let by_rigl = grown("rigl");
    // The top and bottom two rows of a digit are all but blank, and are a seventh of its pixels.
    assert!(by_rigl.len() > 150 && by_rigl.iter().all(|at| (2..26).contains(&(at % 784 / 28))), "{by_rigl:?}");
}

#[test]
fn the_whole_networks_sparsity_counts_its_dense_layers() {
    let scratch = Scratch::new();
    trained(&scratch, "rigl", STILL);
    let expected = 1.0 - (784.0 + 200.0) / (15_680.0 + 200.0);
    for command in ["inspect run", "eval run --keep 100"] {
        assert_eq!(number(&scratch.json(command)["network_sparsity"]), expected);
        assert!(scratch.run(command).contains("93.80%"), "{command}");
    }
}

//! The network that pictures get with no flags.

use crate::common::{Scratch, npy, npz, number, stripes};
use crate::training::METHODS;

/// The stripes, with their classes and with their mean brightness in the upper half.
fn scratch_with_stripes() -> Scratch {
    let scratch = Scratch::new();
    let (pixels, classes) = stripes(160);
    let brightness = |image: &[u8]| image[..72].iter().map(|&pixel| f32::from(pixel)).sum::<f32>() / 72.0;
    let numbers: Vec<u8> = pixels.chunks(144).flat_map(|image| brightness(image).to_le_bytes()).collect();
    let x = npy("|u1", false, "(160, 12, 12)", &pixels);
    scratch.write("classes.npz", npz(&[("x", x.clone()), ("y", npy("|u1", false, "(160,)", &classes))]));
    scratch.write("numbers.npz", npz(&[("x", x), ("y", npy("<f4", false, "(160,)", &numbers))]));
    scratch
}

#[test]
fn every_method_learns_classes_and_numbers() {
    let scratch = scratch_with_stripes();
    for method in METHODS {
        let train = |data: &str| scratch.json(&format!("train --data {data}.npz --method {method} --epochs 16"));
        let accuracy = number(&train("classes")["test_accuracy"]);
        assert!(accuracy > 0.9, "{method}: {accuracy}");
        // The trivial guess is off by 50.
        let error = number(&train("numbers")["test_rmse"]);
        assert!(error < 25.0, "{method}: {error}");
    }
}

#[test]
fn the_sparsity_is_nine_tenths_or_as_asked_also_after_a_dense_run() {
    let scratch = scratch_with_stripes();
    scratch.run("train --data classes.npz --method adam --epochs 1 --out dense");
    let sparsity = |flags: &str| {
        number(&scratch.json(&format!("train --data classes.npz --method gmp --epochs 1 {flags}"))["network_sparsity"])
    };
    for (flags, expected) in
        [("", 0.9), ("--init dense", 0.9), ("--sparsity 0.8", 0.8), ("--network-sparsity 0.95", 0.95)]
    {
        assert!((sparsity(flags) - expected).abs() < 0.002, "{flags}");
    }
    scratch.says("train --data classes.npz --network-sparsity 0.9999", 2, &["ask for less"]);
}

#[test]
fn classes_are_shifted_and_cut_out_but_not_mirrored_and_numbers_are_left_alone() {
    let scratch = scratch_with_stripes();
    let description = |data: &str| {
        scratch.run(&format!("train --data {data}.npz --epochs 1 --out {data}-run"));
        scratch.run(&format!("inspect {data}-run --toml"))
    };
    // An eighth and a quarter of 12 pixels.
    let for_classes = description("classes");
    assert!(for_classes.contains("[augment]\ncrop = 1\nflip = false\ncutout = 3\n"), "{for_classes}");
    assert!(!description("numbers").contains("augment"));
}

#[test]
fn many_test_rows_are_sampled_until_the_last_epoch() {
    let scratch = scratch_with_stripes();
    // Every other row has the wrong label, and the sample leaves those out.
    let (pixels, _) = stripes(4000);
    let x = npy("|u1", false, "(4000, 12, 12)", &pixels);
    scratch.write("many.npz", npz(&[("x", x), ("y", npy("|u1", false, "(4000,)", &[0; 4000]))]));
    scratch.run("train --data classes.npz --test-data many.npz --hidden 16 --method adam --epochs 30 --out run");
    let history = sparsewolf::train::SavedRun::open(scratch.path("run")).unwrap().history().unwrap();
    assert_eq!([28, 29].map(|epoch| history[epoch].test_accuracy), [Some(1.0), Some(0.5)]);
}

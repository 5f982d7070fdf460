//! Training and predicting on a GPU, beside the CPU. Mesa's software Vulkan will do.

mod burn_modules;
mod command;
#[expect(dead_code)]
#[path = "../integration/common.rs"]
mod common;
mod runtime;

#[track_caller]
fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32, what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (place, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        let is_close = (actual - expected).abs() <= tolerance * (1.0 + expected.abs());
        assert!(is_close, "{what}, at {place}: {actual}, expected {expected}");
    }
}

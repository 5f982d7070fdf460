//! The optimizers with the less usual things that burn lets a user do.

use burn::nn::{LinearConfig, LinearLayout};
use sparsewolf::optim::*;

use crate::burn_modules::{device, values};

#[test]
fn a_fresh_column_major_layer_has_its_outputs_for_nodes() {
    let fresh = || LinearConfig::new(100, 64).with_layout(LinearLayout::Col).init(&device());
    let layers = [Layers::at("weight").with_radius(0.5)];
    assert_eq!(summary(&fresh(), &layers).unwrap()[0].nodes, 64);

    let started = SfwConfig::new().with_layers(layers[0].clone()).sparse_start(fresh()).unwrap();
    let norms = values(started.weight.val().abs().sum_dim(0));
    assert!(norms.len() == 64 && norms.iter().all(|norm| (norm - 0.5).abs() < 1e-4), "{norms:?}");
}

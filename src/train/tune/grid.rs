//! The settings that a search tries.

use crate::nn::{Description, Method, Recipe};

/// The grid of Grigas, Lobos and Vermeersch.
const LIPSCHITZ: [f64; 8] = [0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0];
const RADII: [f64; 5] = [1.0, 5.0, 10.0, 50.0, 100.0];

/// `blended` and its baselines each get four rates by five strengths of their regulariser.
const RATES: [f64; 4] = [0.001, 0.003, 0.01, 0.03];
const BLENDED_RATES: [f64; 4] = [0.0025, 0.005, 0.01, 0.02];
const RADIUS_FACTORS: [f64; 5] = [0.5, 0.75, 1.0, 1.5, 2.5];
const DECAYS: [f64; 5] = [0.0, 0.01, 0.03, 0.1, 0.3];

/// Every combination of the settings that `fixed` leaves open, for a resolved network.
pub fn candidates(method: Method, network: &Description, fixed: &Recipe) -> Vec<Recipe> {
    let radii: Vec<f64> = network.layers.iter().filter_map(|layer| layer.radius).collect();
    let rate = |rate| Recipe { learning_rate: Some(rate), ..Recipe::default() };
    let radius = |radii| Recipe { radius: Some(radii), ..Recipe::default() };
    let (rates, regularisers): (Vec<Recipe>, Vec<Recipe>) = match method {
        Method::Sfw | Method::SfwIf => {
            let lipschitz = LIPSCHITZ.map(|lipschitz| Recipe { lipschitz: Some(lipschitz), ..Recipe::default() });
            (lipschitz.into(), radius_grid(radii.len()).into_iter().map(radius).collect())
        }
        // The paper's SGD is plain, at the rate 1/(2L) of its free parameters.
        Method::Sgd => (LIPSCHITZ.map(|lipschitz| rate(0.5 / lipschitz)).into(), Vec::new()),
        Method::Blended => (
            BLENDED_RATES.map(rate).into(),
            RADIUS_FACTORS.map(|factor| radius(radii.iter().map(|radius| radius * factor).collect())).into(),
        ),
        _ => (
            RATES.map(rate).into(),
            DECAYS.map(|decay| Recipe { weight_decay: Some(decay), ..Recipe::default() }).into(),
        ),
    };
    let open =
        |axis: Vec<Recipe>, is_fixed: bool| if is_fixed || axis.is_empty() { vec![Recipe::default()] } else { axis };
    let rates = open(rates, fixed.learning_rate.or(fixed.lipschitz).is_some());
    let regularisers = open(regularisers, fixed.radius.is_some() || fixed.weight_decay.is_some());
    rates.iter().flat_map(|rate| regularisers.iter().map(|regulariser| rate.overlaid(regulariser))).collect()
}

/// A radius for each layer. From the second on they share one, or the grid would grow without bound.
fn radius_grid(layers: usize) -> Vec<Vec<f64>> {
    let rest: &[f64] = if layers > 1 { &RADII } else { &RADII[..1] };
    RADII
        .iter()
        .flat_map(|&first| {
            rest.iter().map(move |&rest| (0..layers).map(|layer| if layer == 0 { first } else { rest }).collect())
        })
        .collect()
}

//! The settings that a search tries, and how many of them each round keeps.

use crate::spec::{Description, Method, Recipe};

/// The grid of Grigas, Lobos and Vermeersch.
const LIPSCHITZ: [f64; 8] = [0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0];
const RADII: [f64; 5] = [1.0, 5.0, 10.0, 50.0, 100.0];

/// `blended` and its baselines each get four rates by five strengths of their regulariser.
const RATES: [f64; 4] = [0.001, 0.003, 0.01, 0.03];
const BLENDED_RATES: [f64; 4] = [0.0025, 0.005, 0.01, 0.02];
const RADIUS_FACTORS: [f64; 5] = [0.5, 0.75, 1.0, 1.5, 2.5];
const DECAYS: [f64; 5] = [0.0, 0.01, 0.03, 0.1, 0.3];

pub struct Grid {
    rates: Vec<Recipe>,
    regularisers: Vec<Recipe>,
    /// Whether the rate stays constant, so that a short trial is the start of a long one.
    halving: bool,
}

impl Grid {
    /// The settings that `fixed` leaves open, for a resolved network.
    pub fn new(method: Method, network: &Description, fixed: &Recipe) -> Self {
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
        let open = |axis: Vec<Recipe>, is_fixed: bool| {
            if is_fixed || axis.is_empty() { vec![Recipe::default()] } else { axis }
        };
        let rates = open(rates, fixed.learning_rate.or(fixed.lipschitz).is_some());
        let regularisers = open(regularisers, fixed.radius.is_some() || fixed.weight_decay.is_some());
        Self { rates, regularisers, halving: matches!(method, Method::Sfw | Method::SfwIf | Method::Sgd) }
    }

    pub fn size(&self) -> usize {
        self.rates.len() * self.regularisers.len()
    }

    /// The trials in each round of successive halving: a fifth of those in the round before.
    fn survivors(&self) -> Vec<usize> {
        std::iter::successors(Some(self.size()), |&size| (size > 2).then(|| size.div_ceil(5).max(2))).collect()
    }

    /// The length of each round's trials, as a share of the last round's.
    pub fn shares(&self) -> Vec<f64> {
        let survivors = self.survivors();
        let share = |&size: &usize| (survivors[survivors.len() - 1] as f64 / size as f64).powi(2);
        if self.halving { survivors.iter().map(share).collect() } else { vec![0.5, 1.0] }
    }

    /// A round's trials, given those of the round before from the best down.
    ///
    /// Very short trials favour high falling rates and weak regularisers. So where the rate falls, there
    /// are two long rounds: the rates with the middle regulariser, and the regularisers with the best rate.
    pub fn round(&self, round: usize, ranked: &[Recipe]) -> Vec<Recipe> {
        let product = |rates: &[Recipe], regularisers: &[Recipe]| {
            rates.iter().flat_map(|rate| regularisers.iter().map(|regulariser| rate.overlaid(regulariser))).collect()
        };
        match (self.halving, round) {
            (false, 0) => product(&self.rates, &self.regularisers[self.regularisers.len() / 2..][..1]),
            (false, _) => product(&ranked[..1], &self.regularisers),
            (true, 0) => product(&self.rates, &self.regularisers),
            // A high constant rate often starts badly and ends well, so each rate gets past the first round.
            (true, 1) => rates_in_turn(ranked).into_iter().take(self.survivors()[1]).collect(),
            (true, _) => ranked.iter().take(self.survivors()[round]).cloned().collect(),
        }
    }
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

/// The best of each rate, then the second best of each, and so on.
fn rates_in_turn(ranked: &[Recipe]) -> Vec<Recipe> {
    let rate = |recipe: &Recipe| recipe.learning_rate.or(recipe.lipschitz);
    let mut order: Vec<usize> = (0..ranked.len()).collect();
    order.sort_by_cached_key(|&at| ranked[..at].iter().filter(|better| rate(better) == rate(&ranked[at])).count());
    order.into_iter().map(|at| ranked[at].clone()).collect()
}

//! Choosing the best network within a budget of bytes.

use super::cross_validation::{CrossValidation, mean};
use super::features::Ranking;
use super::planned_size::{largest_that, planned_size};
use super::radius::for_all_rows;
use crate::data::Data;
use crate::error::require;
use crate::kernel::parallel;
use crate::message::key::{HIDDEN, MAX_SIZE, MODEL, RADIUS, SPARSITY};
use crate::presets::table::{LADDER, RADII};
use crate::presets::{self, Design, Dimensions, Request, Summary, small_pictures};
use crate::spec::{Scaling, Size};
use crate::trainer::ResolvedRun;
use crate::{Error, Observer, Result};

/// A table's first candidate has one feature for this many bytes of the budget.
const BYTES_PER_FEATURE: usize = 80;
/// And one member for this many.
const BYTES_PER_MEMBER: usize = 12_000;
const MAX_WIDTH: usize = 256;
const SMALLEST: Dimensions = Dimensions { members: 1, depth: 1, width: 2, edges: 16, features: Some(1) };

/// The best design that fits [`Request::budget`], and `data` with the features that it reads.
pub fn fit_budget(
    request: &Request,
    max_size: Size,
    data: &Data,
    seed: u64,
    observer: &dyn Observer,
) -> Result<(Design, Data)> {
    let is_flat = Summary::of(data).is_flat();
    let given = &request.overrides;
    require!(
        !given.sets_sparsity() && given.radius.as_ref().is_none_or(|radii| radii.len() == 1),
        "{MAX_SIZE} chooses the layers and their sparsity; leave out {SPARSITY} and give {RADIUS} one value, or give {HIDDEN} or {MODEL}"
    );
    // Pictures get their scaling from the design, and it takes bytes too.
    let schema = if is_flat { data.schema.clone() } else { data.schema.scaled(Some(Scaling::Standard), &data.train) };
    let data = &Data { schema, ..data.clone() };
    let ranking = is_flat.then(|| Ranking::of(data, &request.overrides, seed, observer)).transpose()?;
    let search = Search { request, max_size, data, ranking, seed, observer };
    let (dimensions, radius) =
        if is_flat { search.among_perceptrons()? } else { (search.among_conv_nets()?, RADII[0]) };
    search.design(dimensions, for_all_rows(radius, RADII[0], data))
}

struct Search<'a> {
    request: &'a Request,
    max_size: Size,
    data: &'a Data,
    /// `None` for pictures.
    ranking: Option<Ranking>,
    seed: u64,
    observer: &'a dyn Observer,
}

#[derive(Clone, Copy, PartialEq)]
struct Candidate {
    dimensions: Dimensions,
    radius: f64,
}

/// A change to a candidate. Its width then follows from the budget.
type Move = fn(&mut Candidate);

/// Each list is one axis of the search. Its moves are tried in turn until one helps, and that is repeated while it does.
const AXES: [&[Move]; 5] = [
    &[|new| new.radius = RADII[0].min(2.0 * new.radius), |new| new.radius = RADII[4].max(new.radius / 2.0)],
    &[|new| new.dimensions.depth = 1],
    &[
        |new| new.dimensions.features = new.dimensions.features.map(|count| (2 * count).div_ceil(5)),
        |new| new.dimensions.features = new.dimensions.features.map(|count| 2 * count),
    ],
    &[|new| new.dimensions.members = LADDER[0].members.min(new.dimensions.members + 1)],
    &[|new| new.dimensions.edges = 32],
];

impl Search<'_> {
    fn request(&self, dimensions: Dimensions, radius: f64) -> Request {
        Request { dimensions: Some(dimensions), radius: Some(radius), ..self.request.clone() }
    }

    fn design(&self, dimensions: Dimensions, radius: f64) -> Result<(Design, Data)> {
        let data =
            self.ranking.as_ref().map_or(self.data.clone(), |ranking| ranking.best(dimensions.features, self.data));
        Ok((presets::design(&Summary::of(&data), &self.request(dimensions, radius))?, data))
    }

    fn size(&self, dimensions: Dimensions) -> Result<Size> {
        self.design(dimensions, RADII[0]).and_then(|(design, data)| planned_size(&design, &data))
    }

    /// `dimensions` with what the user has fixed, at the least width.
    fn narrowest(&self, dimensions: Dimensions) -> Dimensions {
        let given = &self.request.overrides;
        let features = given.max_features.or(dimensions.features).filter(|_| self.ranking.is_some());
        let features = features.map(|count| count.min(self.data.schema.shape().size()));
        Dimensions {
            members: given.members.unwrap_or(dimensions.members),
            features,
            width: SMALLEST.width,
            ..dimensions
        }
    }

    /// `dimensions` as wide as the budget allows. `None` if no width fits.
    fn widest(&self, dimensions: Dimensions, max_width: usize) -> Result<Option<Dimensions>> {
        let at = |width| Dimensions { width, ..self.narrowest(dimensions) };
        Ok(largest_that(SMALLEST.width, max_width, |width| Ok(self.size(at(width))? <= self.max_size))?.map(at))
    }

    fn too_small(&self, smallest: Dimensions) -> Error {
        self.size(self.narrowest(smallest))
            .map_or_else(|error| error, |least| too_small(self.max_size, least, "for this data"))
    }

    /// The mean validation loss, which is infinite if a fold diverges.
    fn loss(&self, folds: &CrossValidation, Candidate { dimensions, radius }: Candidate) -> Result<f64> {
        let request = Request { is_fold: true, ..self.request(dimensions, radius) };
        match folds.run(|fold| presets::design(fold, &request)) {
            Err(Error::Diverged { .. }) => Ok(f64::INFINITY),
            results => results.map(|results| mean(&results, |losses| losses.loss)),
        }
    }

    /// A candidate in the middle of the axes, with less of everything if the budget is tight.
    fn first_perceptron(&self) -> Result<Dimensions> {
        let members = (self.max_size.0 / BYTES_PER_MEMBER).clamp(1, LADDER[0].members);
        let halved = |&count: &usize| (count > 1).then_some(count / 2);
        let counts = std::iter::successors(Some((self.max_size.0 / BYTES_PER_FEATURE).max(1)), halved);
        for features in counts.map(Some) {
            let dimensions =
                self.widest(Dimensions { members, depth: 2, features, ..SMALLEST }, MAX_WIDTH / members.min(2))?;
            if let Some(dimensions) = dimensions.filter(|dimensions| dimensions.width >= 4 * SMALLEST.width) {
                return Ok(dimensions);
            }
        }
        self.widest(SMALLEST, MAX_WIDTH)?.ok_or_else(|| self.too_small(SMALLEST))
    }

    /// A coordinate search along the [`AXES`].
    fn among_perceptrons(&self) -> Result<(Dimensions, f64)> {
        /// So many trials take about twice as long as a default run.
        const MAX_TRIALS: usize = 10;
        // Data that wants a small radius is too noisy to tell the networks apart, and its default run is short.
        let max_trials = |best: Candidate| if best.radius < RADII[1] { MAX_TRIALS / 2 } else { MAX_TRIALS };
        let mut best = Candidate { dimensions: self.first_perceptron()?, radius: RADII[1] };
        let mut folds =
            CrossValidation::new(self.data, self.request.method, self.seed, self.observer).with_columns_of(self.data);
        folds.rank_features(&self.request.overrides)?;
        let mut min_loss = self.loss(&folds, best)?;
        let mut tried = vec![best];
        for moves in &AXES[usize::from(self.request.overrides.radius.is_some())..] {
            let before = best;
            for change in *moves {
                while tried.len() < max_trials(best) {
                    self.observer.progress("choosing the network", tried.len() as u64, MAX_TRIALS as u64);
                    let mut new = best;
                    change(&mut new);
                    let dimensions = self.widest(new.dimensions, MAX_WIDTH / new.dimensions.members.min(2))?;
                    let new = dimensions.map(|dimensions| Candidate { dimensions, ..new });
                    let Some(new) = new.filter(|new| !tried.contains(new)) else { break };
                    tried.push(new);
                    match self.loss(&folds, new)? {
                        loss if loss < min_loss => (best, min_loss) = (new, loss),
                        _ => break,
                    }
                }
                if best != before {
                    break;
                }
            }
        }
        Ok((best.dimensions, best.radius))
    }

    /// Pictures take long to learn, so each candidate gets one short run.
    fn among_conv_nets(&self) -> Result<Dimensions> {
        self.observer.progress("choosing the network", 0, 1);
        let widest = |dimensions| self.widest(dimensions, small_pictures::MAX_WIDTH).transpose();
        let mut candidates: Vec<Dimensions> =
            small_pictures::CANDIDATES.into_iter().filter_map(widest).collect::<Result<_>>()?;
        let fold = CrossValidation::spare(self.data, self.request.method, self.seed, self.observer);
        let losses =
            parallel::map(&candidates, |&dimensions| self.loss(&fold, Candidate { dimensions, radius: RADII[0] }));
        let losses: Vec<f64> = losses.into_iter().collect::<Result<_>>()?;
        let best = (0..losses.len()).min_by(|&a, &b| losses[a].total_cmp(&losses[b]));
        best.map(|index| candidates.swap_remove(index)).ok_or_else(|| self.too_small(small_pictures::CANDIDATES[0]))
    }
}

fn too_small(max_size: Size, least: Size, what: &str) -> Error {
    Error::setting(format!("{max_size} is too small {what}; the least that would do is {}", MAX_SIZE.is(least.0)))
}

/// For a network that the user chose: its design with all sparse layers thinned alike, if `run` is over its `max_size`.
pub fn thinned_to_budget(run: &ResolvedRun, request: &Request, data: &Data) -> Result<Option<Design>> {
    const PARTS: usize = 4096;
    // A layer with `nodes` or `rank` shrinks as it is saved, so its size is known only then.
    let can_plan = run.network.layers.iter().all(|layer| layer.budget().is_none());
    let Some(max_size) = run.settings.recipe.max_size.filter(|_| can_plan) else { return Ok(None) };
    let design = |parts: usize| {
        let mut network = run.network.clone();
        for sparsity in network.layers.iter_mut().filter_map(|layer| layer.sparsity.as_mut()).filter(|_| parts < PARTS)
        {
            *sparsity = 1.0 - (1.0 - *sparsity) * parts as f64 / PARTS as f64;
        }
        Request { method: run.method, ..Request::default() }.design(network)
    };
    let size = planned_size(&design(PARTS), data)?;
    if size <= max_size {
        return Ok(None);
    }
    require!(
        !request.overrides.sets_sparsity(),
        "at this sparsity the network needs {}; pass that, or leave out {SPARSITY}",
        MAX_SIZE.is(size.0)
    );
    // A network with under a sixteenth of its edges should be narrower instead.
    match largest_that(PARTS / 16, PARTS, |parts| Ok(planned_size(&design(parts), data)? <= max_size))? {
        Some(parts) => Ok(Some(design(parts))),
        None => Err(too_small(max_size, planned_size(&design(PARTS / 16), data)?, "for this network")),
    }
}

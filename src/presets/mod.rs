//! Default networks and recipes.
//!
//! A preset is a plain function from a [`Summary`] of the data and a [`Request`] to a [`Design`]. It trains nothing.
//! To add one, give it a file here and an arm in [`design`].

mod length;
mod outputs;
mod perceptron;
mod pictures;
mod request;
pub mod small_pictures;
pub mod sparsity;
pub mod table;
mod tags;

pub use self::request::{Design, Dimensions, NetworkChoice, RadiusGrid, Request, Summary};
use crate::Result;
use crate::data::split::MAX_CROSS_VALIDATION_ROWS;
use crate::methods::Method;
use crate::spec::{Description, Scaling};

/// The fraction of the training rows that early stopping and `tune` hold out.
pub const DEFAULT_VALIDATION: f64 = 0.1;

/// So many validation rows fix a threshold, or the coverage of an interval to within a point.
const CALIBRATION_ROWS: f64 = 1000.0;
const MIN_ROWS_TO_CALIBRATE: usize = 50;

pub fn design(data: &Summary, request: &Request) -> Result<Design> {
    match &request.network {
        NetworkChoice::Given(network) => Ok(request.design(network.clone())),
        NetworkChoice::Trained(network) if [pictures::NAME, small_pictures::NAME].contains(&network.name()) => {
            pictures::adapt(network.clone(), data, request)
        }
        NetworkChoice::Trained(network) if network.name() == tags::NAME && tags::suits(data, request) => {
            tags::adapt(network.clone(), data, request)
        }
        NetworkChoice::Trained(network) => perceptron::adapt(network.clone(), data, request),
        NetworkChoice::Hidden(widths) => perceptron::design(widths, data, request),
        NetworkChoice::Any if table::suits(data, request) => table::design(data, request),
        NetworkChoice::Any if let Some(dimensions) = request.dimensions => {
            small_pictures::design(data, request, dimensions)
        }
        NetworkChoice::Any if tags::suits(data, request) => tags::design(data, request),
        NetworkChoice::Any if let Some(name) = benchmark_network(data) => Ok(request.design(Description::load(name)?)),
        NetworkChoice::Any if pictures::suits(data) => pictures::design(data, request),
        NetworkChoice::Any => perceptron::design(perceptron::default_widths(data), data, request),
    }
}

/// The fraction of the training rows to hold out for validation, if the user gives none.
pub fn validation_fraction(data: &Summary, request: &Request) -> Option<f64> {
    let (is_ensemble, stops_early) = match &request.network {
        NetworkChoice::Given(network) => (table::is_ensemble(network, request.method), false),
        _ if table::suits(data, request) => (true, false),
        _ => {
            // The saved run is resumed as a given network, and must then hold out the same rows.
            let has_table_inputs = request.scaling(data) == Some(Scaling::Table);
            let is_ensemble =
                has_table_inputs && request.method == Method::Blended && request.overrides.members.is_some();
            (is_ensemble, perceptron::stops_early(data, request))
        }
    };
    if data.needs_calibration && data.rows >= MIN_ROWS_TO_CALIBRATE {
        return Some(
            (CALIBRATION_ROWS / data.rows as f64).clamp(0.025, if data.has_tags { DEFAULT_VALIDATION } else { 0.2 }),
        );
    }
    if stops_early || request.full_recipe().patience.is_some() {
        return Some(DEFAULT_VALIDATION);
    }
    // With this many rows, cross-validation would use only a sample, and a few held-out rows cost little.
    (is_ensemble && data.rows > MAX_CROSS_VALIDATION_ROWS && !request.trains_on_all_rows).then_some(0.025)
}

/// The built-in network for data that looks like MNIST or CIFAR-10.
fn benchmark_network(data: &Summary) -> Option<&'static str> {
    let is_benchmark = data.rows + data.validation_rows >= 5000 && data.has_classes && !data.is_picture_folder;
    match <[usize; 3]>::from(data.shape) {
        [1, 28, 28] if is_benchmark => Some("mnist-mlp"),
        [3, 32, 32] if is_benchmark => Some("cifar10-conv"),
        _ => None,
    }
}

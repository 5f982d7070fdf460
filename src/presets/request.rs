//! The inputs and the output of a preset.

use crate::data::{Data, Dataset, Features, Layout, Shape, Task};
use crate::graph::Plan;
use crate::methods::Method;
use crate::spec::{Description, Recipe, Scaling, Size};
use crate::{Error, Result};

/// With fewer rows, a validation score is mostly noise.
const MIN_ROWS_TO_VALIDATE: usize = 1000;

/// The properties of the data that a preset may use.
pub struct Summary {
    /// The number of training rows, excluding those held out for validation.
    pub rows: usize,
    pub validation_rows: usize,
    /// The shape of the network's input.
    pub shape: Shape,
    /// The mean number of values that a row stores, which in a sparse row are its non-zeros.
    pub row_length: f64,
    pub outputs: usize,
    pub has_classes: bool,
    pub has_tags: bool,
    /// Whether the target takes a threshold or shifts from validation rows.
    pub needs_calibration: bool,
    pub is_table: bool,
    pub is_sparse: bool,
    pub is_picture_folder: bool,
}

impl Summary {
    pub fn of(data: &Data) -> Self {
        Self {
            rows: data.train.rows(),
            validation_rows: data.validation.as_ref().map_or(0, Dataset::rows),
            shape: data.schema.shape(),
            row_length: match &*data.train.features {
                Features::Sparse(rows) => rows.entries().len() as f64 / data.train.targets.len() as f64,
                _ => data.schema.width() as f64,
            },
            outputs: data.schema.target.outputs(),
            has_classes: data.schema.task() == Task::Classification,
            has_tags: data.schema.task() == Task::MultiLabel,
            needs_calibration: data.schema.target.needs_calibration(),
            is_table: !data.schema.input.fields().is_empty(),
            is_sparse: matches!(data.schema.input.layout, Layout::Sparse { .. }),
            is_picture_folder: data.is_picture_folder,
        }
    }

    pub fn is_flat(&self) -> bool {
        self.shape.positions() == 1
    }

    pub fn has_rows_to_validate(&self) -> bool {
        self.rows + self.validation_rows >= MIN_ROWS_TO_VALIDATE
    }

    pub fn plan(&self, network: &Description) -> Result<Plan> {
        let in_network = |problem| Error::mismatch(format!("{}: {problem}", network.name()));
        Plan::new(network, self.shape, self.outputs).map_err(in_network)
    }
}

/// What a search for a size may vary in a preset's network.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dimensions {
    pub members: usize,
    /// The hidden layers of a perceptron, or the convolutions in a stage.
    pub depth: usize,
    /// The nodes in a member's widest layer.
    pub width: usize,
    /// The mean number of edges into a node.
    pub edges: usize,
    /// The number of features to keep, if not all.
    pub features: Option<usize>,
}

/// The user's choice of network.
#[derive(Clone, Default)]
pub enum NetworkChoice {
    #[default]
    Any,
    /// A perceptron with these widths.
    Hidden(Vec<usize>),
    /// A description with its own recipes.
    Given(Description),
    /// The network of the pretrained weights. It needs a recipe for the new data.
    Trained(Description),
}

#[derive(Clone, Default)]
pub struct Request {
    pub method: Method,
    pub network: NetworkChoice,
    /// The user's settings, which override the preset's.
    pub overrides: Recipe,
    pub is_fine_tuning: bool,
    /// Whether a preset must not hold out validation rows.
    pub trains_on_all_rows: bool,
    /// The candidate or the winner of the radius search.
    pub radius: Option<f64>,
    /// The candidate or the winner of a search for a size.
    pub dimensions: Option<Dimensions>,
    /// Whether the run is a cross-validation fold, for which a preset may use a smaller network and fewer steps.
    pub is_fold: bool,
}

impl Request {
    /// For the short runs that rank columns or features. They use only settings that a run saves unchanged, so that a
    /// resumed run finds the same ranking.
    pub fn for_ranking(recipe: &Recipe) -> Self {
        let overrides = Recipe { max_steps: recipe.max_steps, class_weight: recipe.class_weight, ..Recipe::default() };
        Self { overrides, radius: Some(3.0), is_fold: true, ..Self::default() }
    }

    /// The size for which a preset is to choose the network.
    pub fn budget(&self) -> Option<Size> {
        self.overrides.max_size.filter(|_| matches!(self.network, NetworkChoice::Any))
    }

    /// The overrides on top of the given network's recipe.
    pub fn full_recipe(&self) -> Recipe {
        match &self.network {
            NetworkChoice::Given(network) => network.recipe(self.method).overlaid(&self.overrides),
            _ => self.overrides.clone(),
        }
    }

    /// The input scaling. For a table it is chosen before the preset, since it determines the number of inputs.
    pub fn scaling(&self, data: &Summary) -> Option<Scaling> {
        match &self.network {
            NetworkChoice::Given(network) => network.scaling,
            _ if self.budget().is_some() && data.is_flat() && !data.is_sparse => Some(Scaling::Table),
            _ => (data.is_table && !self.is_fine_tuning).then_some(Scaling::Table),
        }
    }

    pub fn design(&self, network: Description) -> Design {
        Design { method: self.method, network, overrides: self.overrides.clone(), radii: None, note: None }
    }
}

/// A network with its recipe.
#[derive(Clone)]
pub struct Design {
    pub method: Method,
    pub network: Description,
    /// The user's settings that the preset has not built into `network`.
    pub overrides: Recipe,
    /// The candidates, if the radius is to be chosen by cross-validation.
    pub radii: Option<RadiusGrid>,
    pub note: Option<String>,
}

impl Design {
    /// The overrides on top of the network's recipe.
    pub fn recipe(&self) -> Recipe {
        self.network.recipe(self.method).overlaid(&self.overrides)
    }
}

#[derive(Clone)]
pub struct RadiusGrid {
    pub candidates: Vec<f64>,
    /// The search stops after this many candidates in a row without a lower loss, if the best beats the trivial guess.
    pub patience: usize,
}

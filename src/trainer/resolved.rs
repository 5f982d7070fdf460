//! A run with every setting resolved.

use crate::data::Data;
use crate::error::require;
use crate::graph::{Layer, Plan};
use crate::message::key::{CLASS_WEIGHT, METHOD, SPARSITY, TASK};
use crate::methods::{Method, Settings};
use crate::model::{Evaluation, Losses};
use crate::presets::{Design, Summary, sparsity};
use crate::spec::{DEFAULT_SPARSITY, Description, Kind, LayerSpec, Recipe, default_radius};
use crate::{DeviceKind, Error, Result};

/// The recipe keys that move into the layers.
const LAYER_KEYS: [&str; 4] = ["constrained", "radius", "sparsity", "network_sparsity"];

#[derive(Clone)]
pub struct ResolvedRun {
    pub method: Method,
    pub seed: u64,
    pub device: DeviceKind,
    /// The network, with its final radii and sparsities, and with `settings.recipe` as its only recipe.
    pub network: Description,
    pub plan: Plan,
    /// One member of the ensemble, or the whole network if there is no ensemble.
    pub member: Description,
    pub member_plan: Plan,
    pub settings: Settings,
}

impl ResolvedRun {
    /// The order of precedence is: overrides, the network's recipe, its layers, and the method's defaults.
    pub fn new(design: &Design, data: &Data, seed: u64, device: DeviceKind) -> Result<Self> {
        let Design { method, network, overrides, .. } = design;
        let data = &Summary::of(data);
        let own = network.recipe(*method);
        let recipe = own.overlaid(overrides);
        let mut settings = method.settings(&recipe.without(&LAYER_KEYS));
        let thresholds = settings.strategy.thresholds_at_end() && recipe.sets_sparsity();
        let has_sparsity = settings.strategy.has_sparsity() || thresholds;

        let mut network = network.clone();
        own.apply(&mut network.layers).and_then(|()| overrides.apply(&mut network.layers)).map_err(Error::setting)?;
        network.layers.iter_mut().for_each(|layer| complete(layer, &settings, has_sparsity));
        check_layers(&network, overrides, data)?;
        if let Some(network_sparsity) = recipe.network_sparsity {
            for (name, sparsity) in sparsity::by_size(&data.plan(&network)?, network_sparsity)? {
                network
                    .layers
                    .iter_mut()
                    .filter(|layer| layer.name == name)
                    .for_each(|layer| layer.sparsity = Some(sparsity));
            }
        }
        if thresholds {
            // The layers are trained without a sparsity, so it stays in the recipe.
            settings.recipe.sparsity =
                Some(network.layers.iter_mut().filter_map(|layer| layer.sparsity.take()).collect());
        }
        network.set_recipe(*method, settings.recipe.clone());

        let plan = data.plan(&network)?;
        let member = network.member(settings.members)?;
        let member_plan = data.plan(&member)?;
        let run = Self { method: *method, seed, device, network, plan, member, member_plan, settings };
        run.check_settings(data).map(|()| run)
    }

    /// The losses, with the classes weighted as in training.
    pub fn losses(&self, evaluation: &Evaluation) -> Losses {
        if self.settings.recipe.class_weight.is_some() { evaluation.by_class } else { evaluation.by_row }
    }

    /// The sparsity that a layer of a member is trained or thresholded to.
    pub fn final_sparsity(&self, layer: &Layer) -> f64 {
        let mut constrained = self.member.layers.iter().filter(|spec| spec.is_constrained());
        let thresholded = || {
            Some(self.settings.recipe.sparsity.as_ref()?[constrained.position(|spec| spec.name == layer.spec.name)?])
        };
        layer.spec.sparsity.or_else(thresholded).unwrap_or(0.0)
    }

    fn check_settings(&self, data: &Summary) -> Result<()> {
        let Settings { recipe, strategy, .. } = &self.settings;
        let layers = &self.network.layers;
        require!(
            !(strategy.has_sets() || strategy.has_sparsity()) || layers.iter().any(LayerSpec::is_constrained),
            "{} needs a layer with `constrained = true`; mark one, or use {}",
            self.method,
            METHOD.is("adam")
        );
        require!(
            data.has_classes || (recipe.class_weight.is_none() && recipe.label_smoothing.is_none()),
            "{CLASS_WEIGHT} and `label_smoothing` need one class a row; leave them out, or use {}",
            TASK.is("classification")
        );
        if recipe.averaging > Some(0.0) {
            let has_rank = layers.iter().any(|layer| layer.rank.is_some());
            require!(!has_rank, "a mean of layers of low rank has a higher one; remove `averaging` or `rank`");
            require!(
                recipe.patience.is_none(),
                "`patience` may end a run before `averaging` begins; remove one of them"
            );
        }
        Ok(())
    }
}

/// Fills in the defaults that the method needs, and clears the keys that it ignores.
fn complete(layer: &mut LayerSpec, Settings { strategy, .. }: &Settings, has_sparsity: bool) {
    let has_set = layer.is_constrained() && strategy.has_sets();
    let has_sparsity = layer.is_constrained() && has_sparsity;
    layer.nodes = layer.nodes.filter(|_| has_set && strategy.has_sparsity());
    layer.rank = layer.rank.filter(|_| has_set && strategy.has_sparsity());
    layer.set = layer.set.take().filter(|_| has_set);
    layer.radius = has_set.then(|| layer.radius.unwrap_or(default_radius(layer.budget())));
    layer.sparsity = (has_sparsity && layer.budget().is_none()).then(|| layer.sparsity.unwrap_or(DEFAULT_SPARSITY));
}

fn check_layers(network: &Description, overrides: &Recipe, data: &Summary) -> Result<()> {
    let has = |wanted: fn(&LayerSpec) -> bool| network.layers.iter().any(wanted);
    require!(
        overrides.sparsity.is_none() || !has(|layer| layer.budget().is_some()) || has(|layer| layer.sparsity.is_some()),
        "{SPARSITY} counts edges, and the constrained layers count `nodes` or `rank`; change those in the model's file"
    );
    require!(
        has(|layer| (layer.has_weights() && !layer.whitens()) || layer.kind == Kind::BatchNorm),
        "no layer has weights to train; add a linear or a conv layer"
    );
    let shape = data.shape;
    require!(
        network.augment.is_none() || !data.is_flat(),
        "`augment` needs images, and the data has rows of {shape} values; remove it"
    );
    let cutout = network.augment.and_then(|augment| augment.cutout).map_or(0, usize::from);
    // A cutout may exceed the shorter side, and then blanks a band.
    require!(
        cutout <= shape.height.max(shape.width),
        "a `cutout` of {cutout} is larger than the {shape} pictures; make it about a quarter of their side"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::presets::Request;

    #[test]
    fn an_override_beats_the_recipe_which_beats_the_layer() {
        let data = Data::load(&Default::default(), 0, &()).unwrap();
        let resolved = |network: &Description, radius| {
            let request = Request { overrides: Recipe { radius, ..Recipe::default() }, ..Request::default() };
            ResolvedRun::new(&request.design(network.clone()), &data, 0, DeviceKind::Cpu).unwrap().network
        };
        let text = "layers = [{ type = 'linear', constrained = true, radius = 1, sparsity = 0.5 }]
            recipes.blended = { radius = [2], epochs = 3 }";
        let [plain, overridden] = [None, Some(vec![4.0])].map(|radius| resolved(&text.parse().unwrap(), radius));

        assert_eq!([plain.layers[0].radius, overridden.layers[0].radius], [Some(2.0), Some(4.0)]);
        assert_eq!(overridden.layers[0].sparsity, Some(0.5));
        assert_eq!(overridden.recipe(Method::Blended).epochs, Some(3));
        assert_eq!(resolved(&overridden, None).to_toml(), overridden.to_toml());
    }
}

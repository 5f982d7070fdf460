//! From a recipe, in which any key may be set, to the settings of one method.

use std::sync::Arc;

use super::{Method, Strategy};
use crate::spec::Recipe;

type Key<T> = fn(&mut Recipe) -> &mut Option<T>;

/// Tracks which keys of a recipe a method reads. Reading a key declares it, so no separate list can go stale.
pub(super) struct Keys {
    /// The recipe, with the defaults filled in so far.
    recipe: Recipe,
    unread: Recipe,
}

impl Keys {
    pub fn optional<T>(&mut self, key: Key<T>) -> Option<T> {
        key(&mut self.unread).take()
    }

    /// Reads a key, or else `default`. The default is saved with the run, so that a resumed run keeps it.
    pub fn or<T: Clone>(&mut self, key: Key<T>, default: T) -> T {
        self.optional(key);
        key(&mut self.recipe).get_or_insert(default).clone()
    }
}

/// A recipe with every default filled in.
#[derive(Clone)]
pub(crate) struct Settings {
    pub epochs: usize,
    pub batch_size: usize,
    pub members: usize,
    /// An unset key means that its feature, such as early stopping, is off.
    pub recipe: Recipe,
    pub strategy: Arc<dyn Strategy>,
}

impl Settings {
    /// The learning rate at `step` of `steps`, counted from 0.
    pub fn rate(&self, step: usize, steps: usize) -> f64 {
        let (peak, schedule) = self.strategy.rate();
        let warm_up_steps = self.recipe.warm_up.unwrap_or(0.0) * steps as f64;
        let warm_up_factor = ((step + 1) as f64 / warm_up_steps).min(1.0);
        peak * schedule.factor(step, steps) * warm_up_factor
    }
}

impl Method {
    pub(crate) fn settings(self, recipe: &Recipe) -> Settings {
        let mut keys = Keys { recipe: recipe.clone(), unread: recipe.clone() };
        Settings {
            epochs: keys.or(|recipe| &mut recipe.epochs, 25),
            batch_size: keys.or(|recipe| &mut recipe.batch_size, 250),
            members: recipe.members.unwrap_or(1),
            strategy: self.read(&mut keys),
            recipe: keys.recipe,
        }
    }

    /// The keys of `recipe` that are only for other methods.
    pub(crate) fn unused_keys(self, recipe: &Recipe) -> Vec<&'static str> {
        let is_for_all = |key: &&str| Self::ALL.iter().all(|method| method.unread_keys(recipe).contains(key));
        self.unread_keys(recipe).into_iter().filter(|key| !is_for_all(key)).collect()
    }

    fn unread_keys(self, recipe: &Recipe) -> Vec<&'static str> {
        let mut keys = Keys { recipe: recipe.clone(), unread: recipe.clone() };
        let strategy = self.read(&mut keys);
        // These reach the method through the layers.
        let radius: &[&str] = if strategy.has_sets() { &["radius"] } else { &[] };
        let sparsity: &[&str] = if strategy.has_sparsity() || strategy.thresholds_at_end() {
            &["sparsity", "network_sparsity"]
        } else {
            &[]
        };
        // Only a layer that is stored sparse has those kernels.
        let bf16: &[&str] = if strategy.has_sparsity() { &["bf16"] } else { &[] };
        keys.unread.without(radius).without(sparsity).without(bf16).keys()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_rises_in_a_line_through_the_warm_up() {
        let recipe = toml::from_str("learning_rate = 2.0\nschedule = 'constant'\nwarm_up = 0.4").unwrap();
        let settings = Method::Adam.settings(&recipe);
        assert_eq!([0, 1, 2, 3, 4, 9].map(|step| settings.rate(step, 10)), [0.5, 1.0, 1.5, 2.0, 2.0, 2.0]);
    }

    #[test]
    fn a_linear_schedule_falls_by_equal_steps() {
        let recipe = toml::from_str("learning_rate = 2.0\nschedule = 'linear'").unwrap();
        let settings = Method::Adam.settings(&recipe);
        assert_eq!([0, 1, 2, 3].map(|step| settings.rate(step, 4)), [2.0, 1.5, 1.0, 0.5]);
    }
}

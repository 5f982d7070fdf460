//! The connections between layers, and their topological order.

use super::LayerSpec;
use crate::error::{listing, quoted, suggestion};

/// The name by which a layer refers to the network's input.
const INPUT: &str = "input";

/// Where a layer takes an operand from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Input,
    /// The output of the layer at this index.
    Layer(usize),
}

/// Sorts the layers topologically, otherwise keeping their order. The sources are indices into the result.
///
/// Fails on an unknown name, on a cycle, and on a layer with no path to the last layer.
pub(crate) fn in_running_order(layers: &[LayerSpec]) -> Result<Vec<(&LayerSpec, Vec<Source>)>, String> {
    let sources = (0..layers.len()).map(|index| sources_of(index, layers)).collect::<Result<Vec<_>, _>>()?;
    let mut search = DepthFirst { layers, sources: &sources, path: Vec::new(), order: Vec::new() };
    (0..layers.len()).try_for_each(|index| search.visit(index))?;
    let order = search.order;

    let is_read = |index: usize| sources.iter().flatten().any(|&source| source == Source::Layer(index));
    if let [earlier @ .., last] = layers
        && let Some(unread) = (0..earlier.len()).find(|&index| !is_read(index))
    {
        return Err(format!(
            "no layer reads `{}`, and the network's output is that of the last layer, `{}`; name it as an `input` or a `with`, or remove it",
            earlier[unread].name, last.name
        ));
    }
    let renumbered = |source: &Source| match *source {
        Source::Input => Source::Input,
        Source::Layer(index) => {
            Source::Layer(order.iter().position(|&placed| placed == index).expect("every layer is placed"))
        }
    };
    Ok(order.iter().map(|&index| (&layers[index], sources[index].iter().map(renumbered).collect())).collect())
}

fn sources_of(index: usize, layers: &[LayerSpec]) -> Result<Vec<Source>, String> {
    let layer = &layers[index];
    let named = |key: &str, name: &str| match layers.iter().position(|layer| layer.name == name) {
        Some(_) if name == INPUT => Err(format!(
            "layer `{}`: its `{key}` could be the network's input or the layer named `{INPUT}`; rename that layer",
            layer.name
        )),
        Some(index) => Ok(Source::Layer(index)),
        None if name == INPUT => Ok(Source::Input),
        None => {
            let known = || [INPUT].into_iter().chain(layers.iter().map(|layer| layer.name.as_str()));
            let hint = suggestion(name, known());
            Err(format!(
                "layer `{}`: its `{key}` is {}, and the names are {}{hint}",
                layer.name,
                quoted(name),
                listing(known())
            ))
        }
    };
    let input = match &layer.input {
        Some(name) => named("input", name)?,
        None => index.checked_sub(1).map_or(Source::Input, Source::Layer),
    };
    let with = layer.with.as_ref().map(|name| named("with", name)).transpose()?;
    Ok([input].into_iter().chain(with).collect())
}

/// A depth-first search that puts a layer in `order` once its sources are there.
struct DepthFirst<'a> {
    layers: &'a [LayerSpec],
    sources: &'a [Vec<Source>],
    /// The layers being visited, each of which reads the next.
    path: Vec<usize>,
    order: Vec<usize>,
}

impl DepthFirst<'_> {
    fn visit(&mut self, index: usize) -> Result<(), String> {
        if self.order.contains(&index) {
            return Ok(());
        }
        if let Some(start) = self.path.iter().position(|&waiting| waiting == index) {
            let read = self.path[start + 1..].iter().chain([&index]).map(|&index| quoted(&self.layers[index].name));
            return Err(format!(
                "the layers form a cycle: `{}` reads {}; change an `input` or a `with`",
                self.layers[index].name,
                read.collect::<Vec<_>>().join(", which reads ")
            ));
        }
        self.path.push(index);
        for &source in &self.sources[index] {
            if let Source::Layer(source) = source {
                self.visit(source)?;
            }
        }
        self.path.pop();
        self.order.push(index);
        Ok(())
    }
}

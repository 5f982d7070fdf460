//! Warnings about settings that are valid, but leave a network little to learn from.

use super::resolved::ResolvedRun;
use crate::graph::Layer;
use crate::kernel::Shape;
use crate::message::key::BATCH_SIZE;
use crate::spec::Kind;

pub(super) fn of(run: &ResolvedRun) -> impl Iterator<Item = String> {
    let of_norm = norm_of_one_value(run);
    let of_crop = run.network.augment.and_then(|augment| crop_past_the_picture(augment.crop, run.plan.input()));
    of_norm.into_iter().chain(of_crop)
}

/// A single value normalises to zero, so the layer outputs only its shift.
fn norm_of_one_value(ResolvedRun { plan, settings, .. }: &ResolvedRun) -> Option<String> {
    let batch_grows = settings.recipe.batch_growth.is_some_and(|growth| growth > 0.0);
    if settings.batch_size > 1 || batch_grows {
        return None;
    }
    let has_one_value = |layer: &&Layer| layer.spec.kind == Kind::BatchNorm && layer.output.positions() == 1;
    let name = &plan.layers().iter().find(has_one_value)?.spec.name;
    Some(format!("the batch norm `{name}` passes nothing on from a minibatch of one row; raise {BATCH_SIZE}"))
}

fn crop_past_the_picture(crop: u16, Shape { height, width, .. }: Shape) -> Option<String> {
    // The longer side, so that a signal one pixel high may be shifted along its length.
    let is_too_far = usize::from(crop) >= height.max(width);
    is_too_far.then(|| {
        format!("a `crop` of {crop} can shift a {height}x{width} picture out of view; `crop` is the largest shift in pixels, so lower it")
    })
}

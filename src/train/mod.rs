//! Training, tuning and fitting linear models. Progress goes to an [`Observer`], and nothing is printed.
//!
//! ```
//! use sparsewolf::data::{Data, DataConfig};
//! use sparsewolf::train::{TrainConfig, train};
//!
//! let data = Data::load(&DataConfig::new("mnist-sample"), 0, &())?;
//! let mut config = TrainConfig::default();
//! config.recipe.epochs = Some(2);
//! let outcome = train(&config, data, &())?;
//! assert!(outcome.test.accuracy > Some(0.85));
//! # Ok::<(), sparsewolf::Error>(())
//! ```

mod fit;
mod holdout;
mod request;
mod resolve;
mod run;
mod saved;
mod scoring;
mod start;
mod sweep;
mod tune;

pub use fit::{FitConfig, Fitted};
pub use request::{RunConfig, TrainConfig};
pub use run::Run;
pub use saved::SavedRun;
pub use scoring::{Scoring, Threshold};
pub use sweep::{Sweep, SweptRun};
pub use tune::{Tuned, Tuning};

use self::holdout::Holdouts;
#[doc(no_inline)]
pub use crate::DeviceKind;
use crate::data::Data;
use crate::kernel::parallel;
pub use crate::methods::Method;
pub use crate::store::Destination;
pub use crate::trainer::{EpochMetrics, Outcome};
use crate::trainer::{Init, Trainer};
use crate::{Cluster, Observer, Result};

/// Trains a network in memory, on the threads of the current rayon pool. [`Run`] does the same with checkpoints.
pub fn train(config: &TrainConfig, data: Data, observer: &dyn Observer) -> Result<Outcome> {
    parallel::on_all_threads(|| train_here(config, data, observer))
}

fn train_here(config: &TrainConfig, data: Data, observer: &dyn Observer) -> Result<Outcome> {
    config.check()?;
    let init = config.init.as_deref().map(Init::open).transpose()?;
    let (data, holdouts) = data.with_holdouts(config.folds, config.seed)?;
    let mut holdouts = Holdouts::new(holdouts, Vec::new());
    while !holdouts.are_done() {
        holdouts.train_next(config, init.as_ref(), &Cluster::alone(), observer)?;
    }
    let resolved = resolve::resolve(config, data, init.as_ref(), observer)?;
    let mut trainer = Trainer::new(&resolved.run, &resolved.data, init.as_ref(), &Cluster::alone())?;
    let estimate = resolved.estimate_validation(observer)?;
    trainer.run(observer, |_| Ok(()))?;
    holdouts.complete(trainer.finish(estimate, observer)?, resolved.start, config, observer)
}

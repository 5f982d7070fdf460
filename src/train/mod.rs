//! The training loop, runs on disk, and tuning. It tells an [`Observer`] and prints nothing.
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

mod batches;
mod cautions;
mod checkpoint;
mod config;
mod defaults;
mod descriptions;
mod device;
mod exchange;
mod fit;
mod folder;
mod init;
mod member;
mod methods;
mod minibatch;
mod moved;
mod network_sparsity;
mod pictures;
mod progress;
mod run;
mod saved;
mod structure;
mod tables;
mod throttle;
mod trainer;
mod tune;
mod whitening;

pub use config::TrainConfig;
pub use fit::{FitConfig, Fitted};
pub use folder::Destination;
pub use methods::Method;
pub use progress::{EpochMetrics, Outcome};
pub use run::{Run, RunConfig};
pub use saved::SavedRun;
pub use tune::{Tuned, Tuning};

#[doc(no_inline)]
pub use crate::DeviceKind;
use crate::data::Data;
use crate::{Cluster, Observer, Result};

/// Trains a network in memory, on as many threads as the current rayon pool has. [`Run`] does the same with checkpoints.
pub fn train(config: &TrainConfig, data: Data, observer: &dyn Observer) -> Result<Outcome> {
    let init = init::Init::open(config)?;
    crate::with_threads(rayon::current_num_threads(), || {
        let (config, data) = config.resolved(data, init.as_ref(), observer)?;
        let mut trainer = trainer::Trainer::new(&config, &data, init.as_ref(), &Cluster::alone())?;
        let trial = tables::validation::by_trial(&config, &data, observer)?;
        trainer.run(observer, |_| Ok(()))?;
        trainer.finish(trial, observer)
    })
}

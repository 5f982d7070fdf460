//! The library and the command as users meet them. One binary, since each would link burn again.

mod adaptive;
mod baselines;
mod block_solvers;
mod burn_modules;
mod burn_settings;
mod cells;
mod common;
mod compatibility;
mod damage;
mod defaults;
mod files;
mod formats;
mod layout;
mod learner;
mod linear;
mod moving;
mod outputs;
mod paper;
mod residual;
mod resume;
mod rows;
mod sparse_conv;
mod state_dicts;
mod structured;
mod tables;
mod training;

//! Data sets: one reader per format, one form in memory, and the preprocessing that a model keeps.
//!
//! A reader turns a file into chunks of raw rows. A [`Schema`], learned from the training rows,
//! turns chunks into numbers. Training collects the chunks and prediction streams them.

mod augment;
mod catalogue;
mod chunk;
mod columns;
mod config;
mod dataset;
#[cfg(feature = "download")]
mod download;
mod encode;
mod input;
mod load;
mod read;
mod source;
mod split;
mod target;

pub use crate::kernel::Shape;
pub use config::{DataConfig, Task};
pub use dataset::Dataset;
pub use load::{Data, Schema};

pub(crate) use dataset::{Features, Targets, View};
pub(crate) use input::{Input, Layout};
pub(crate) use load::stream;
pub(crate) use target::Target;

//! Data sets: one reader per format, one form in memory, and the preprocessing that a model keeps.
//!
//! A reader turns a file into chunks of cells. A [`Schema`], learned from the training rows, says what the cells mean.
//! `features` encodes them as raw rows and then as network inputs. Training collects the chunks; prediction streams.

mod catalogue;
pub(crate) mod cell;
mod config;
mod dataset;
mod divide;
#[cfg(feature = "download")]
mod download;
mod features;
mod frame;
mod hashes;
mod load;
mod loaded;
mod read;
mod rules;
mod schema;
mod source;
pub(crate) mod split;
mod stream;
mod targets;
mod test_data;
mod totals;

pub use crate::kernel::Shape;
pub use config::{DataConfig, DateOrder, Task};
pub use dataset::Dataset;
pub use frame::{Column, Elements, Frame};
pub use loaded::{Data, RowCounts};
pub use schema::{RawValue, Schema};
pub use split::{Split, SplitKind};

pub(crate) use dataset::{Features, View};
pub(crate) use divide::Division;
#[cfg(feature = "wgpu")]
pub(crate) use features::on_gpu::Resident;
pub(crate) use load::Prior;
pub(crate) use read::Chunk;
pub(crate) use rules::Rules;
pub(crate) use schema::{DatePart, Field, Input, Layout, Number, Quantile, Slope, Tags, Target, basis};
pub(crate) use targets::{TagRows, Targets};

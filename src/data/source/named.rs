//! Opens a named data set from the catalogue.

use super::{Part, Source};
use crate::data::catalogue::{Entry, entries};
use crate::data::read::Origin;
use crate::{Observer, Result};

pub(super) fn open(name: &str, observer: &dyn Observer) -> Result<Source> {
    match entries().into_iter().find(|entry| entry.name == name) {
        Some(entry) => fetch(&entry, observer),
        None => Ok(sample()),
    }
}

#[cfg(feature = "download")]
fn fetch(entry: &Entry, observer: &dyn Observer) -> Result<Source> {
    Source::in_folder(&crate::data::download::Downloader::from_environment()?.fetch(entry, observer)?, observer)
}

#[cfg(not(feature = "download"))]
fn fetch(entry: &Entry, _: &dyn Observer) -> Result<Source> {
    Err(crate::Error::unavailable(format!(
        "`{}` needs sparsewolf's `download` feature; turn it on, or give the folder with the files",
        entry.name
    )))
}

fn sample() -> Source {
    macro_rules! embedded {
        ($name:literal) => {
            Origin::Embedded($name, include_bytes!(concat!("../../../datasets/mnist-sample/", $name)))
        };
    }
    Source {
        main: Part::Idx {
            images: embedded!("train-images-idx3-ubyte.gz"),
            labels: Some(embedded!("train-labels-idx1-ubyte.gz")),
        },
        test: Some(Part::Idx {
            images: embedded!("test-images-idx3-ubyte.gz"),
            labels: Some(embedded!("test-labels-idx1-ubyte.gz")),
        }),
    }
}

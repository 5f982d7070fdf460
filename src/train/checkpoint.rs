//! All that a run needs to go on as if it had never stopped. `docs/formats.md` describes the file.

use serde::{Deserialize, Serialize};

use super::progress::Progress;
use crate::model::Model;
use crate::nn::Storage;
use crate::tensor_file::{TensorFile, TensorWriter};

const FORMAT: &str = "checkpoint";
const VERSION: u32 = 1;
const PARTS: [&str; 4] = ["state", "model", "best", "optimizer"];

pub(super) struct Checkpoint {
    pub model: Model,
    pub best: Option<Model>,
    /// In burn's own format.
    pub optimizer: Vec<u8>,
    pub progress: Progress,
    pub storage: Vec<Storage>,
    /// Of the training rows and of the test rows.
    pub fingerprint: [u32; 2],
}

#[derive(Serialize, Deserialize)]
struct State {
    progress: Progress,
    storage: Vec<Storage>,
    fingerprint: [u32; 2],
}

/// burn skips optimizer state that it cannot read, so damage has to be caught before it looks.
#[derive(Serialize, Deserialize)]
struct Checksums {
    crc32: [u32; 4],
}

impl Checkpoint {
    pub fn into_bytes(self) -> Vec<u8> {
        let Self { model, best, optimizer, progress, storage, fingerprint } = self;
        let state = serde_json::to_vec(&State { progress, storage, fingerprint }).expect("the state is plain data");
        let parts = [state, model.to_bytes(), best.map(|best| best.to_bytes()).unwrap_or_default(), optimizer];
        let crc32 = parts.each_ref().map(|part| crc32fast::hash(part));
        let mut file = TensorWriter::default();
        for (name, part) in PARTS.into_iter().zip(parts) {
            file.bytes(name, part);
        }
        file.finish(FORMAT, VERSION, Checksums { crc32 })
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let file = TensorFile::new(bytes)?;
        let Checksums { crc32 } = file.header(FORMAT, VERSION)?;
        let damaged = || "the checkpoint is damaged; remove it, and the run resumes from its first step".to_owned();
        let [state, model, best, optimizer] = std::array::from_fn(|index| {
            file.bytes(PARTS[index]).ok().filter(|part| crc32fast::hash(part) == crc32[index]).ok_or_else(damaged)
        });
        let State { progress, storage, fingerprint } = serde_json::from_slice(state?).map_err(|_| damaged())?;
        let best = match best? {
            [] => None,
            best => Some(Model::decode(best)?),
        };
        Ok(Self { model: Model::decode(model?)?, best, optimizer: optimizer?.to_vec(), progress, storage, fingerprint })
    }
}

//! The checkpoint file. `docs/formats.md` describes it.

use serde::{Deserialize, Serialize};

use crate::model::Model;
use crate::nn::Storage;
use crate::tensor_file::{TensorFile, TensorWriter};
use crate::trainer::{Checkpoint, MemberState, Progress};

const FORMAT: &str = "checkpoint";

#[derive(Serialize, Deserialize)]
struct State {
    progress: Progress,
    storage: Vec<Storage>,
    fingerprint: [u32; 2],
}

/// burn silently skips optimizer state that it cannot read, so damage must be detected beforehand.
#[derive(Serialize, Deserialize)]
struct Checksums {
    /// One for each part.
    crc32: Vec<u32>,
    /// One for each member, once averaging has begun.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    crc32_of_averages: Vec<u32>,
}

/// The names of the parts: four that every checkpoint has, then two for each member after the first.
fn part_names() -> impl Iterator<Item = String> {
    let of_others = (1..).flat_map(|member| [format!("model/{member}"), format!("optimizer/{member}")]);
    ["state", "model", "best", "optimizer"].map(String::from).into_iter().chain(of_others)
}

fn average_names() -> impl Iterator<Item = String> {
    (0..).map(|member| format!("average/{member}"))
}

/// Writes the parts, and returns their checksums.
fn write_parts(file: &mut TensorWriter, names: impl Iterator<Item = String>, parts: Vec<Vec<u8>>) -> Vec<u32> {
    let write = |(name, part): (String, Vec<u8>)| {
        let crc32 = crc32fast::hash(&part);
        file.bytes(&name, part);
        crc32
    };
    names.zip(parts).map(write).collect()
}

impl Checkpoint {
    pub fn into_bytes(self) -> Vec<u8> {
        let Self { members, best, progress, storage, fingerprint } = self;
        let averages = members.iter().filter_map(|member| member.average.as_ref()).map(Model::to_bytes).collect();
        let mut parts =
            vec![serde_json::to_vec(&State { progress, storage, fingerprint }).expect("the state is plain data")];
        parts.extend(members.into_iter().flat_map(|member| [member.model.to_bytes(), member.optimizer]));
        parts.insert(2, best.map(|best| best.to_bytes()).unwrap_or_default());
        let mut file = TensorWriter::default();
        let crc32 = write_parts(&mut file, part_names(), parts);
        let crc32_of_averages = write_parts(&mut file, average_names(), averages);
        file.finish(FORMAT, Checksums { crc32, crc32_of_averages })
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let file = TensorFile::new(bytes)?;
        let Checksums { crc32, crc32_of_averages } = file.header(FORMAT)?;
        let damaged = || "the checkpoint is damaged; remove it, and the run resumes from its first step".to_owned();
        let part = |(name, crc32): (String, u32)| file.bytes(&name).ok().filter(|part| crc32fast::hash(part) == crc32);
        let parts: Vec<&[u8]> = part_names().zip(crc32).map(part).collect::<Option<_>>().ok_or_else(damaged)?;
        let [state, model, best, optimizer, ref others @ ..] = parts[..] else { return Err(damaged()) };

        let State { progress, storage, fingerprint } = serde_json::from_slice(state).map_err(|_| damaged())?;
        let best = match best {
            [] => None,
            best => Some(Model::decode(best)?),
        };
        let mut averages =
            average_names().zip(crc32_of_averages).map(|named| Model::decode(part(named).ok_or_else(damaged)?));
        let member = |&[model, optimizer]: &[&[u8]; 2]| {
            let average = averages.next().transpose()?;
            Model::decode(model).map(|model| MemberState { model, optimizer: optimizer.to_vec(), average })
        };
        let members = [[model, optimizer]].iter().chain(others.as_chunks().0).map(member).collect::<Result<_, _>>()?;
        Ok(Self { members, best, progress, storage, fingerprint })
    }
}

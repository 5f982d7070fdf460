//! The file format of models and checkpoints: safetensors with one versioned JSON header.

use std::collections::HashMap;

use half::{bf16, f16};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::FORMAT_VERSION;

/// A single key keeps the bytes reproducible, since the library writes metadata in hash order.
const KEY: &str = "sparsewolf";
/// The prefix of a header that has a checksum.
const CHECKSUM: &str = "{\"crc32\":";

#[derive(Serialize, Deserialize)]
struct Stamped<H> {
    format: String,
    version: u32,
    #[serde(flatten)]
    header: H,
}

#[derive(Default)]
pub(crate) struct TensorWriter {
    tensors: Vec<(String, Dtype, Vec<usize>, Vec<u8>)>,
}

impl TensorWriter {
    pub fn floats(&mut self, name: String, values: &[f32], shape: Vec<usize>) {
        self.tensors.push((name, Dtype::F32, shape, values.iter().flat_map(|value| value.to_le_bytes()).collect()));
    }

    /// Adds floats as `bf16`.
    pub fn short_floats(&mut self, name: String, values: &[f32], shape: Vec<usize>) {
        let bytes = values.iter().flat_map(|&value| bf16::from_f32(value).to_le_bytes()).collect();
        self.tensors.push((name, Dtype::BF16, shape, bytes));
    }

    /// Adds indices, as `u16` if they all fit and otherwise as `u32`.
    pub fn indices(&mut self, name: String, values: &[u32]) {
        let is_narrow = values.iter().all(|&value| value <= u16::MAX.into());
        let (dtype, size) = if is_narrow { (Dtype::U16, 2) } else { (Dtype::U32, 4) };
        let bytes = values.iter().flat_map(|value| value.to_le_bytes().into_iter().take(size)).collect();
        self.tensors.push((name, dtype, vec![values.len()], bytes));
    }

    pub fn bytes(&mut self, name: &str, bytes: Vec<u8>) {
        self.tensors.push((name.into(), Dtype::U8, vec![bytes.len()], bytes));
    }

    pub fn finish(self, format: &str, header: impl Serialize) -> Vec<u8> {
        let header = stamped(format, header);
        self.with_header(header)
    }

    /// As [`finish`](Self::finish), with a checksum of the header and the tensors as the header's first key.
    pub fn finish_checked(self, format: &str, header: impl Serialize) -> Vec<u8> {
        let header = stamped(format, header);
        let other_keys = &header[1..];
        let tensors = self.tensors.iter().map(|(name, dtype, shape, bytes)| (&**name, *dtype, &**shape, &**bytes));
        let crc32 = checksum(other_keys, tensors.collect());
        self.with_header(format!("{CHECKSUM}{crc32},{other_keys}"))
    }

    fn with_header(self, header: String) -> Vec<u8> {
        let views = self.tensors.iter().map(|(name, dtype, shape, bytes)| {
            (name, TensorView::new(*dtype, shape.clone(), bytes).expect("the shape fits the values"))
        });
        safetensors::serialize(views, Some(HashMap::from([(KEY.into(), header)])))
            .expect("the header is within the format's limit")
    }
}

fn stamped(format: &str, header: impl Serialize) -> String {
    serde_json::to_string(&Stamped { format: format.into(), version: FORMAT_VERSION, header })
        .expect("a header is plain data")
}

/// A CRC-32 of the header and the tensors that does not depend on their order in the file.
fn checksum(header: &str, mut tensors: Vec<(&str, Dtype, &[usize], &[u8])>) -> u32 {
    tensors.sort_by_key(|&(name, ..)| name);
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(header.as_bytes());
    for (name, dtype, shape, bytes) in tensors {
        let sizes: String = shape.iter().map(|size| format!(" {size}")).collect();
        hasher.update(format!("{name} {dtype}{sizes}\n").as_bytes());
        hasher.update(bytes);
    }
    hasher.finalize()
}

pub(crate) struct TensorFile<'a> {
    tensors: SafeTensors<'a>,
    header: Option<String>,
}

impl<'a> TensorFile<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, String> {
        let damaged = |error| format!("this is not a whole safetensors file ({error}); copy it again");
        let (_, index) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let header = index.metadata().as_ref().and_then(|metadata| metadata.get(KEY).cloned());
        Ok(Self { tensors: SafeTensors::deserialize(bytes).map_err(damaged)?, header })
    }

    /// The format version, or 0 if sparsewolf did not write the file.
    pub fn version(&self) -> u32 {
        self.stamp().map_or(0, |(_, version)| version)
    }

    pub fn stamp(&self) -> Option<(String, u32)> {
        let Stamped { format, version, header: serde::de::IgnoredAny } =
            serde_json::from_str(self.header.as_ref()?).ok()?;
        Some((format, version))
    }

    pub fn header<H: DeserializeOwned>(&self, format: &str) -> Result<H, String> {
        match self.stamp() {
            Some((found, version)) if found == format && version > FORMAT_VERSION => Err(format!(
                "its format is version {version}, and this sparsewolf reads up to {FORMAT_VERSION}; update sparsewolf"
            )),
            Some((found, 1..)) if found == format => serde_json::from_str(self.header.as_deref().unwrap_or_default())
                .map_err(|error| format!("its header is damaged ({error}); copy it again")),
            _ => Err(format!("this is not a sparsewolf {format}; give a run's folder or its model.safetensors")),
        }
    }

    /// Whether the checksum matches. `None` if the file has no checksum.
    pub fn is_intact(&self) -> Option<bool> {
        let (crc32, other_keys) = self.header.as_ref()?.strip_prefix(CHECKSUM)?.split_once(',')?;
        let views = self.tensors.tensors();
        let tensors = views.iter().map(|(name, view)| (&**name, view.dtype(), view.shape(), view.data()));
        Some(crc32.parse() == Ok(checksum(other_keys, tensors.collect())))
    }

    pub fn names(&self) -> Vec<&str> {
        self.tensors.names()
    }

    pub fn shape(&self, name: &str) -> Option<Vec<usize>> {
        self.tensors.tensor(name).ok().map(|view| view.shape().to_vec())
    }

    fn view(&self, name: &str) -> Result<TensorView<'a>, String> {
        self.tensors.tensor(name).map_err(|_| format!("the tensor `{name}` is missing"))
    }

    pub fn bytes(&self, name: &str) -> Result<&'a [u8], String> {
        self.view(name).map(|view| view.data())
    }

    /// Reads a float tensor of any precision, which must be finite and have exactly this shape.
    pub fn floats(&self, name: &str, shape: &[usize]) -> Result<Vec<f32>, String> {
        let view = self.view(name)?;
        if view.shape() != shape {
            return Err(format!(
                "the tensor `{name}` has the shape {:?}, where the network needs {shape:?}",
                view.shape()
            ));
        }
        let values = match view.dtype() {
            Dtype::F32 => decode(view.data(), f32::from_le_bytes),
            Dtype::F64 => decode(view.data(), |bytes| f64::from_le_bytes(bytes) as f32),
            Dtype::F16 => decode(view.data(), |bytes| f16::from_le_bytes(bytes).to_f32()),
            Dtype::BF16 => decode(view.data(), |bytes| bf16::from_le_bytes(bytes).to_f32()),
            other => return Err(format!("the tensor `{name}` holds {other}, and not floats")),
        };
        if values.iter().all(|value| value.is_finite()) {
            Ok(values)
        } else {
            Err(format!("the tensor `{name}` has values that are not finite"))
        }
    }

    pub fn indices(&self, name: &str) -> Result<Vec<u32>, String> {
        let view = self.view(name)?;
        match view.dtype() {
            Dtype::U16 => Ok(decode(view.data(), |bytes| u16::from_le_bytes(bytes).into())),
            Dtype::U32 => Ok(decode(view.data(), u32::from_le_bytes)),
            other => Err(format!("the tensor `{name}` holds {other}, and not indices")),
        }
    }
}

fn decode<const N: usize, T>(bytes: &[u8], convert: impl Fn([u8; N]) -> T) -> Vec<T> {
    bytes.as_chunks().0.iter().copied().map(convert).collect()
}

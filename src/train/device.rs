use burn::tensor::Device;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Where training computes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum DeviceKind {
    /// The sparse kernels, on burn's flex backend
    #[default]
    Cpu,
    /// burn's ndarray backend, with dense arithmetic
    Ndarray,
    /// A GPU through wgpu, with dense arithmetic
    Wgpu,
}

impl DeviceKind {
    /// The device, or an error that says how to get it.
    pub fn open(self) -> Result<Device> {
        match self {
            Self::Cpu => Ok(Device::flex()),
            Self::Ndarray => ndarray(),
            Self::Wgpu => wgpu(),
        }
    }
}

#[cfg(not(all(feature = "ndarray", feature = "wgpu")))]
fn not_built(feature: &str) -> Result<Device> {
    Err(Error::Unavailable(format!(
        "this sparsewolf was built without {feature}; build it with `--features {feature}`, or use --device cpu"
    )))
}

fn ndarray() -> Result<Device> {
    #[cfg(feature = "ndarray")]
    #[expect(deprecated)]
    return Ok(Device::ndarray());
    #[cfg(not(feature = "ndarray"))]
    not_built("ndarray")
}

#[cfg(not(feature = "wgpu"))]
fn wgpu() -> Result<Device> {
    not_built("wgpu")
}

#[cfg(feature = "wgpu")]
fn wgpu() -> Result<Device> {
    // An adapter can be set up only once in a process.
    static DEVICE: std::sync::OnceLock<Result<Device, String>> = std::sync::OnceLock::new();
    DEVICE.get_or_init(|| Device::wgpu_options().init().map_err(|error| error.to_string())).clone().map_err(|reason| {
        Error::Unavailable(format!(
            "wgpu found no device ({reason}); install a Vulkan, Metal or DirectX 12 driver, or use --device cpu"
        ))
    })
}

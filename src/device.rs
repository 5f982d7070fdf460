//! Where a network is trained or run.

use serde::{Deserialize, Serialize};

#[cfg(feature = "wgpu")]
use crate::gpu::Gpu;
use crate::message::key::ON_CPU;
use crate::{Error, Observer, Result};

/// Where to compute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum DeviceKind {
    /// The sparse kernels on the CPU
    #[default]
    Cpu,
    /// burn's ndarray backend, with dense arithmetic. It only trains, and predicts as cpu does
    Ndarray,
    /// The sparse kernels on a GPU, through wgpu
    Wgpu,
}

/// The GPU that wgpu has chosen.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// The name that the driver reports.
    pub name: String,
    /// Whether the driver emulates a GPU on the CPU, which is far slower than [`DeviceKind::Cpu`].
    pub is_software: bool,
    /// The GPU memory that the runtime holds. Freed memory is kept for reuse, so this is close to the peak.
    pub reserved_bytes: u64,
}

impl DeviceKind {
    /// The GPU in use, or `None` for a CPU device. Fails if no GPU is available.
    pub fn adapter(self) -> Result<Option<Adapter>> {
        match self {
            Self::Cpu | Self::Ndarray => Ok(None),
            #[cfg(not(feature = "wgpu"))]
            Self::Wgpu => Err(not_built("wgpu")),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => {
                let gpu = Gpu::open()?;
                let name = gpu.name().into();
                Ok(Some(Adapter { name, is_software: gpu.is_software(), reserved_bytes: gpu.reserved_bytes() }))
            }
        }
    }

    /// Reports the GPU in use, if any, to `observer`.
    pub fn announce(self, observer: &dyn Observer) -> Result<()> {
        self.adapter()?.iter().for_each(|adapter| observer.say(&format!("on {adapter}")));
        Ok(())
    }
}

impl std::fmt::Display for Adapter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let caveat = if self.is_software { ", a software adapter that computes on the CPU" } else { "" };
        write!(f, "{}{caveat}", self.name)
    }
}

#[cfg_attr(all(feature = "ndarray", feature = "wgpu"), expect(dead_code))]
pub(crate) fn not_built(feature: &str) -> Error {
    Error::unavailable(format!(
        "this sparsewolf was built without {feature}; build it with `--features {feature}`, or use {ON_CPU}"
    ))
}

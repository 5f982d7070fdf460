use burn::tensor::Device;

use crate::{DeviceKind, Result};

impl DeviceKind {
    /// burn's device, or an error that says how to get it.
    pub fn open(self) -> Result<Device> {
        match self {
            Self::Cpu => Ok(Device::flex()),
            #[cfg(feature = "ndarray")]
            #[expect(deprecated)]
            Self::Ndarray => Ok(Device::ndarray()),
            #[cfg(not(feature = "ndarray"))]
            Self::Ndarray => Err(crate::device::not_built("ndarray")),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => Ok(crate::nn::device_of(&crate::gpu::Gpu::open()?)),
            #[cfg(not(feature = "wgpu"))]
            Self::Wgpu => Err(crate::device::not_built("wgpu")),
        }
    }
}

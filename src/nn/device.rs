#[cfg(feature = "wgpu")]
use burn::backend::DispatchDevice;
use burn::tensor::Device;

#[cfg(feature = "wgpu")]
use crate::gpu::Gpu;
use crate::{DeviceKind, Result};

impl DeviceKind {
    /// Opens the burn device, or returns an error that says how to enable it.
    pub fn open(self) -> Result<Device> {
        match self {
            Self::Cpu => Ok(Device::flex()),
            #[cfg(feature = "ndarray")]
            #[expect(deprecated)]
            Self::Ndarray => Ok(Device::ndarray()),
            #[cfg(not(feature = "ndarray"))]
            Self::Ndarray => Err(crate::device::not_built("ndarray")),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => Ok(device_of(&Gpu::open()?)),
            #[cfg(not(feature = "wgpu"))]
            Self::Wgpu => Err(crate::device::not_built("wgpu")),
        }
    }
}

/// The GPU that tensors on `device` are on.
#[cfg(feature = "wgpu")]
pub(crate) fn gpu_of(device: &Device) -> Option<Gpu> {
    match device.clone().without_autodiff().as_dispatch() {
        DispatchDevice::Cube(device) => Some(Gpu { client: device.client(), device: device.clone() }),
        _ => None,
    }
}

#[cfg(feature = "wgpu")]
fn device_of(gpu: &Gpu) -> Device {
    Device::new(DispatchDevice::Cube(gpu.device.clone()))
}

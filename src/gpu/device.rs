//! Opening a GPU, and explaining its errors.

use std::sync::OnceLock;

use cubecl::MemoryScope;
use cubecl::client::Client;
use cubecl::server::{IoError, ServerError};
use cubecl::wgpu::{AutoGraphicsApi, RuntimeOptions, WgpuDevice, WgpuInitError, try_init_setup};

use crate::message::key::ON_CPU;
use crate::{Error, Result};

/// A device that runs CubeCL kernels. It is cheap to clone.
#[derive(Clone)]
pub struct Gpu {
    pub client: Client,
    pub device: cubecl::Device,
}

impl Gpu {
    /// wgpu's default adapter: the fastest, unless `CUBECL_WGPU_DEFAULT_DEVICE` names another.
    pub fn open() -> Result<Self> {
        static SETUP: OnceLock<Result<(), String>> = OnceLock::new();
        let device = WgpuDevice::default();
        let set_up = || {
            let options = RuntimeOptions::with_tasks_max(None);
            match options.and_then(|options| try_init_setup::<AutoGraphicsApi>(&device, options)) {
                // The calling program may have set the device up already.
                Ok(_) | Err(WgpuInitError::Registration { .. }) => Ok(()),
                Err(WgpuInitError::AdapterUnavailable { .. }) => Err("wgpu found no adapter".into()),
                Err(error) => Err(format!("wgpu cannot start ({error})")),
            }
        };
        SETUP.get_or_init(set_up).as_ref().map_err(|problem| {
            let remedy = match std::env::var_os("CUBECL_WGPU_DEFAULT_DEVICE") {
                Some(_) => "correct or unset CUBECL_WGPU_DEFAULT_DEVICE",
                None => "install a Vulkan, Metal or DirectX 12 driver",
            };
            Error::unavailable(format!("{problem}; {remedy}, or use {ON_CPU}"))
        })?;
        let device = cubecl::Device::Wgpu(device);
        Ok(Self { client: device.client(), device })
    }

    pub fn name(&self) -> &str {
        &self.client.properties().identity.name
    }

    /// Whether the device is a software driver that runs on the CPU.
    pub fn is_software(&self) -> bool {
        self.client.properties().identity.physical.is_none()
    }

    /// The bytes that the runtime has reserved from the driver. They are kept for reuse, so this is close to the peak.
    pub fn reserved_bytes(&self) -> u64 {
        self.client.memory_report(MemoryScope::Device).usage().bytes_reserved
    }

    /// The maximum number of floats in one buffer.
    pub fn max_len(&self) -> usize {
        // The kernels index with 32 bits, and may step a little past the end.
        let indexable = 1 << 31;
        (self.client.properties().memory.max_page_size as usize / size_of::<f32>()).min(indexable)
    }

    /// Fails unless one buffer can hold `len` floats. The error names `what` needs them, and suggests `remedy`.
    pub fn check_len(&self, len: usize, what: &str, remedy: &str) -> Result<()> {
        if len <= self.max_len() {
            return Ok(());
        }
        let [needed, limit] = [len, self.max_len()].map(|len| mebibytes(len as u64 * size_of::<f32>() as u64));
        Err(Error::unavailable(format!(
            "{what} need a buffer of {needed} MiB, and {} allows {limit}; {remedy}, or use {ON_CPU}",
            self.name()
        )))
    }

    pub(super) fn explain(&self, error: &ServerError) -> Error {
        let name = self.name();
        Error::unavailable(match error {
            ServerError::Unwritten { root, .. } => return self.explain(root),
            ServerError::Several { errors, .. } if !errors.is_empty() => return self.explain(&errors[0]),
            _ if error.is_device_poisoned() => format!(
                "the connection to {name} was lost, as after a driver reset or a kernel that ran too long; try again, with a smaller batch or with {ON_CPU}"
            ),
            ServerError::Io(IoError::BufferTooBig { size, .. } | IoError::OutOfMemory { size, .. }) => format!(
                "{name} has no room for a buffer of {} MiB; use a smaller batch, a smaller network, or {ON_CPU}",
                mebibytes(*size)
            ),
            _ => format!("{name} failed; use {ON_CPU}. The runtime says: {error}"),
        })
    }
}

fn mebibytes(bytes: u64) -> u64 {
    bytes.div_ceil(1 << 20)
}

impl PartialEq for Gpu {
    fn eq(&self, other: &Self) -> bool {
        self.device == other.device
    }
}

impl std::fmt::Debug for Gpu {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

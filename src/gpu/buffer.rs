//! Memory on a GPU.

use std::marker::PhantomData;

use bytemuck::Pod;
use cubecl::future::block_on;
use cubecl::prelude::*;
use cubecl::server::Handle;

use super::team::Teams;
use super::{Gpu, QUAD};
use crate::Result;

/// An array on a GPU. Clones share the memory.
#[derive(Clone, Debug)]
pub struct Buffer<T = f32> {
    gpu: Gpu,
    handle: Handle,
    len: usize,
    element: PhantomData<T>,
}

impl Gpu {
    /// Allocates without initialising.
    pub(super) fn stale<T>(&self, len: usize) -> Buffer<T> {
        // A kernel cannot bind an empty buffer, so it sees an empty one as having length 1.
        let handle = self.client.empty(len.max(1) * size_of::<T>());
        Buffer { gpu: self.clone(), handle, len, element: PhantomData }
    }

    pub fn upload<T: Pod>(&self, values: &[T]) -> Buffer<T> {
        if values.is_empty() {
            return self.stale(0);
        }
        let handle = self.client.create_from_slice(bytemuck::cast_slice(values));
        Buffer { gpu: self.clone(), handle, len: values.len(), element: PhantomData }
    }

    /// Reads all `buffers` back with a single wait.
    pub fn read_all<T: Pod>(&self, buffers: &[&Buffer<T>]) -> Result<Vec<Vec<T>>> {
        let handles = buffers.iter().map(|buffer| buffer.handle.clone()).collect();
        let all_bytes = self.client.read(handles).map_err(|error| self.explain(&error))?;
        let values =
            |(buffer, bytes): (&&Buffer<T>, &[u8])| bytemuck::pod_collect_to_vec(&bytes[..buffer.len * size_of::<T>()]);
        Ok(buffers.iter().zip(all_bytes.iter().map(|bytes| &**bytes)).map(values).collect())
    }
}

impl Buffer {
    /// # Panics
    /// Unless `handle` has room for `len` floats.
    pub fn from_handle(gpu: Gpu, handle: Handle, len: usize) -> Self {
        let spare = handle.size_in_used().checked_sub((len * size_of::<f32>()) as u64);
        // A kernel takes a slice's length from its handle.
        let handle = match spare.expect("a tensor is no longer than its memory") {
            0 => handle,
            spare => handle.offset_end(spare),
        };
        Self { gpu, handle, len, element: PhantomData }
    }

    pub fn into_handle(self) -> Handle {
        self.handle
    }

    /// A kernel argument of type `&[Quad]`.
    pub(super) fn quads(&self) -> BufferArg {
        self.arg_of(self.len / QUAD)
    }

    /// A mutable kernel argument. A shared buffer is copied first.
    pub(super) fn arg_mut(&mut self) -> BufferArg {
        self.unshared().arg()
    }

    pub(super) fn quads_mut(&mut self) -> BufferArg {
        self.unshared().quads()
    }

    fn unshared(&mut self) -> &Self {
        if self.is_shared() {
            let own = self.gpu.stale(self.len);
            let (count, dim) = Teams::SINGLE.grid(self.len);
            copy::launch(self.client(), count, dim, self.arg(), own.arg());
            *self = own;
        }
        self
    }
}

impl<T: Pod> Buffer<T> {
    pub fn gpu(&self) -> &Gpu {
        &self.gpu
    }

    pub(super) fn client(&self) -> &Client {
        &self.gpu.client
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether a clone of this buffer is alive.
    pub fn is_shared(&self) -> bool {
        !self.handle.can_mut()
    }

    /// Identifies the memory: equal for all clones, and different for every other live buffer.
    pub fn address(&self) -> *const u8 {
        std::ptr::from_ref(self.handle.memory.descriptor()).cast()
    }

    /// Waits for the kernels that write this buffer, and fails if any of them failed.
    pub fn wait(&self) -> Result<()> {
        block_on(self.client().sync_buffers([&self.handle])).map_err(|error| self.gpu.explain(&error))
    }

    pub fn read(&self) -> Result<Vec<T>> {
        Ok(self.gpu.read_all(&[self])?.remove(0))
    }

    pub(super) fn arg(&self) -> BufferArg {
        self.arg_of(self.len)
    }

    fn arg_of(&self, len: usize) -> BufferArg {
        // SAFETY: the handle was made for `self.len` elements, and neither caller asks for more.
        unsafe { BufferArg::from_raw_parts(self.handle.clone(), len) }
    }
}

#[cube(launch)]
fn copy(source: &[f32], target: &mut [f32]) {
    if ABSOLUTE_POS < target.len() {
        target[ABSOLUTE_POS] = source[ABSOLUTE_POS];
    }
}

//! A [`Buffer`] as the memory of a burn tensor, so that the buffer is reused when burn drops the tensor.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use burn::tensor::Bytes;
use burn_std::{AccessError, AccessPolicy, AllocationController, AllocationProperty};

use crate::kernel::Buffer;

pub(super) fn into_bytes(buffer: Buffer) -> Bytes {
    let len = size_of_val(&*buffer);
    // SAFETY: the buffer's floats occupy `len` bytes, all initialised.
    unsafe { Bytes::from_controller(Box::new(Memory(buffer)), len) }
}

struct Memory(Buffer);

impl AllocationController for Memory {
    fn alloc_align(&self) -> usize {
        align_of::<f32>()
    }

    fn property(&self) -> AllocationProperty {
        AllocationProperty::Native
    }

    fn memory(&self, _: AccessPolicy) -> Result<&[MaybeUninit<u8>], AccessError> {
        // SAFETY: the same memory, for the same lifetime.
        Ok(unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), size_of_val(&*self.0)) })
    }

    unsafe fn memory_mut(&mut self, _: AccessPolicy) -> Result<&mut [MaybeUninit<u8>], AccessError> {
        let len = size_of_val(&*self.0);
        // SAFETY: as above. The caller writes nothing uninitialised, and any bits make a float.
        Ok(unsafe { std::slice::from_raw_parts_mut(self.0.as_mut_ptr().cast(), len) })
    }
}

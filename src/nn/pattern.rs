//! A sparse weight without its values: the support and the gradient tape.

use std::sync::Arc;
#[cfg(feature = "wgpu")]
use std::sync::{Mutex, PoisonError};

use super::tape::Tape;
#[cfg(feature = "wgpu")]
use crate::gpu::{Edges, Gpu};
use crate::kernel::Support;

/// Clones share one tape.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    pub support: Arc<Support>,
    pub tape: Tape,
    /// A cached copy of the support, on the GPU that last used it.
    #[cfg(feature = "wgpu")]
    uploaded: Arc<Mutex<Option<Arc<Edges>>>>,
}

impl Pattern {
    pub fn new(support: Arc<Support>) -> Self {
        Self {
            support,
            tape: Tape::default(),
            #[cfg(feature = "wgpu")]
            uploaded: Arc::default(),
        }
    }

    pub fn with_tape(mut self, tape: Tape) -> Self {
        self.tape = tape;
        self
    }

    #[cfg(feature = "wgpu")]
    pub fn on_gpu(&self, gpu: &Gpu) -> Arc<Edges> {
        let mut uploaded = self.uploaded.lock().unwrap_or_else(PoisonError::into_inner);
        uploaded.take_if(|edges| edges.gpu() != gpu);
        uploaded.get_or_insert_with(|| Edges::new(gpu, self.support.clone()).into()).clone()
    }
}

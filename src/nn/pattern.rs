//! All of a sparse weight but its values.

use std::sync::Arc;
#[cfg(feature = "wgpu")]
use std::sync::{Mutex, PoisonError};

use super::tape::Tape;
#[cfg(feature = "wgpu")]
use crate::gpu::{Edges, Gpu};
use crate::kernel::Support;

/// A clone shares its tape.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    pub support: Arc<Support>,
    pub tape: Tape,
    /// The support on the GPU that last asked for it.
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

//! How an optimizer in a user's burn project learns that a vector is the values of a sparse weight.
//!
//! burn hands an optimizer one tensor at a time, and a list of edge weights means nothing without
//! its support. So while burn visits or maps those values, the module leaves its [`Pattern`] where
//! code on the same thread can find it. Optimizers that do not look train the edges as an ordinary vector.
//!
//! A thread that waits for rayon may run a task of another training meanwhile. So a pattern is
//! given only to whoever holds the very tensor that it belongs to.

use std::cell::RefCell;

use burn::module::Param;
use burn::tensor::{DType, Tensor};

use super::{Array, Pattern, has_kernels};

/// Tells one tensor from another while both are alive.
#[derive(PartialEq)]
struct Identity {
    /// `None` on a backend where a sparse layer can be stored but not run.
    address: Option<*const u8>,
    len: usize,
}

impl Identity {
    fn of<const D: usize>(tensor: &Tensor<D>) -> Self {
        let address = |array| match array {
            Array::Host(floats) => floats.as_ptr().cast(),
            #[cfg(feature = "wgpu")]
            Array::Gpu(floats) => floats.buffer.address(),
        };
        let runs = tensor.dtype() == DType::F32 && has_kernels(&tensor.device());
        Self { address: runs.then(|| address(Array::of(tensor.clone()))), len: tensor.dims()[0] }
    }
}

thread_local! {
    /// One entry for each sparse weight that this thread is in the middle of. The last is the innermost.
    static VISITED: RefCell<Vec<(Identity, Pattern)>> = const { RefCell::new(Vec::new()) };
}

/// A sparse weight's turn with a visitor or a mapper. It ends when dropped, and so also in a panic.
pub(super) struct Visit(());

impl Visit {
    pub fn begin(values: &Tensor<1>, pattern: Pattern) -> Self {
        VISITED.with_borrow_mut(|visited| visited.push((Identity::of(values), pattern)));
        Self(())
    }

    /// The pattern, as the mapper left it.
    pub fn end(self) -> Pattern {
        VISITED.with_borrow(|visited| visited.last().expect("this visit has an entry").1.clone())
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        VISITED.with_borrow_mut(Vec::pop);
    }
}

impl Pattern {
    /// The pattern, if `tensor` is the values of the sparse weight that burn is visiting.
    pub fn of<const D: usize>(tensor: &Tensor<D>) -> Option<Self> {
        VISITED.with_borrow(|visited| {
            let (values, pattern) = visited.last()?;
            (D == 1 && *values == Identity::of(tensor)).then(|| pattern.clone())
        })
    }

    /// As [`of`](Self::of). A lazy parameter stays so.
    pub fn of_param<const D: usize>(param: &Param<Tensor<D>>) -> Option<Self> {
        if param.is_initialized() { Self::of(&param.base()) } else { None }
    }

    /// Gives the visited weight these edges. Only a mapper that was given its pattern may call this.
    pub fn rewire(self) {
        VISITED.with_borrow_mut(|visited| visited.last_mut().expect("a sparse weight is being mapped").1 = self);
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;
    use crate::kernel::Csr;

    fn visit(values: &Tensor<1>) -> Visit {
        Visit::begin(values, Pattern::new(Csr::from_dense(&[1.0; 4], 2).support))
    }

    #[test]
    fn a_task_of_another_training_does_not_get_the_pattern() {
        let [values, others] = [(); 2].map(|()| Tensor::<1>::ones([4], &Device::flex()));
        let _visit = visit(&values);
        assert!(Pattern::of(&values).is_some());
        assert!(Pattern::of(&others).is_none());
        assert!(Pattern::of(&others.clone().reshape([2, 2])).is_none());

        let stolen = visit(&others);
        assert!(Pattern::of(&others).is_some());
        drop(stolen);
        assert!(Pattern::of(&values).is_some());
    }

    #[test]
    fn a_panic_ends_the_visit() {
        let values = Tensor::<1>::ones([4], &Device::flex());
        let failing_mapper = std::panic::AssertUnwindSafe(|| {
            let _visit = visit(&values);
            panic!("in a mapper");
        });
        assert!(std::panic::catch_unwind(failing_mapper).is_err());
        assert!(Pattern::of(&values).is_none());
    }
}

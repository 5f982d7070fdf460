//! Lets an optimizer in a user's burn project detect that a vector holds the values of a sparse weight.
//!
//! burn gives an optimizer one tensor at a time, without the support. So while burn visits or maps the values, the
//! module stores its [`Pattern`] in a thread-local. Other optimizers train the edges as an ordinary vector.
//!
//! A thread that waits for one of burn's ops may meanwhile run a rayon job of another training run. So a pattern is
//! returned only for the exact tensor that it belongs to.

use std::cell::RefCell;

use burn::module::Param;
use burn::tensor::{DType, Tensor};

use super::{Array, Pattern, has_kernels};

/// Identifies a tensor while it is alive.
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
    /// The sparse weights that this thread is visiting, innermost last.
    static VISITED: RefCell<Vec<(Identity, Pattern)>> = const { RefCell::new(Vec::new()) };
}

/// A guard for the visit of one sparse weight. The visit ends on drop, and so also on a panic.
pub(super) struct Visit(());

impl Visit {
    pub fn begin(values: &Tensor<1>, pattern: Pattern) -> Self {
        VISITED.with_borrow_mut(|visited| visited.push((Identity::of(values), pattern)));
        Self(())
    }

    /// Ends the visit, and returns the pattern, which a mapper may have replaced.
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

    /// As [`of`](Self::of), without initialising a lazy parameter.
    pub fn of_param<const D: usize>(param: &Param<Tensor<D>>) -> Option<Self> {
        if param.is_initialized() { Self::of(&param.base()) } else { None }
    }

    /// Replaces the visited weight's pattern. Only a mapper that has obtained that weight's pattern may call this.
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

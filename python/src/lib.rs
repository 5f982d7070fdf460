//! The compiled part of the Python package. `sparsewolf/_core.pyi` has its types.

mod errors;
mod model;
mod rows;
mod work;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use super::model::{Model, cores, fit, load};
}

//! Our errors as Python's.

use pyo3::exceptions::{
    PyFloatingPointError, PyKeyboardInterrupt, PyMemoryError, PyOSError, PyRuntimeError, PyValueError,
};
use pyo3::prelude::*;
use sparsewolf::Error;

pub fn to_python(error: Error) -> PyErr {
    let message = in_pythons_words(&error.to_string());
    match error {
        // Given the code, Python picks the subclass, such as `FileNotFoundError`.
        Error::Io { path, source, .. } => match source.raw_os_error().filter(|_| cfg!(unix)) {
            Some(code) => PyOSError::new_err((code, source.kind().to_string(), path.into_os_string())),
            None => std::io::Error::new(source.kind(), message).into(),
        },
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::Diverged { .. } => PyFloatingPointError::new_err(message),
        Error::OutOfMemory(_) => PyMemoryError::new_err(message),
        Error::Unavailable(_) => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// The flags that messages name, and what stands for each here.
const PARAMETERS: &[(&str, &str)] = &[
    ("--batch-size", "`batch_size`"),
    ("--categorical", "`categorical`"),
    ("--class-weight", "`class_weight`"),
    ("--columns", "`columns`"),
    ("--date-order", "`date_order`"),
    ("--decimal", "`decimal`"),
    ("--device cpu", "`device='cpu'`"),
    ("--hidden", "`hidden`"),
    ("--ignore", "`ignore`"),
    ("--learning-rate", "`learning_rate`"),
    ("--lipschitz", "`lipschitz` in `recipe`"),
    ("--max-inputs", "`max_inputs`"),
    ("--method", "`method`"),
    ("--missing", "`missing`"),
    ("--model", "`model`"),
    ("--network-sparsity", "`network_sparsity` in `recipe`"),
    (", or pass --no-header if that row is data", ""),
    ("--radius", "`radius`"),
    ("--raw-inputs", "`raw_inputs`"),
    ("check --target", "check `y`"),
    ("name another with --target", "check `y`, or use `SparseRegressor`"),
    ("--target, ", ""),
    ("--task classification", "the data to `SparseClassifier`"),
    ("--sparsity", "`sparsity`"),
    ("--text", "`text`"),
    ("--validation", "`validation`"),
];

pub fn in_pythons_words(message: &str) -> String {
    PARAMETERS.iter().fold(message.into(), |message, (flag, parameter)| message.replace(flag, parameter))
}

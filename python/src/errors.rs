//! Our errors as Python's.

use pyo3::exceptions::{PyFloatingPointError, PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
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
        Error::Unavailable(_) => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// The flags that are parameters of the estimators.
const PARAMETERS: [&str; 14] = [
    "batch-size",
    "categorical",
    "class-weight",
    "date-order",
    "epochs",
    "hidden",
    "learning-rate",
    "max-inputs",
    "method",
    "model",
    "network-sparsity",
    "radius",
    "sparsity",
    "validation",
];

/// A message with `max_inputs` where it advises `--max-inputs`.
pub fn in_pythons_words(message: &str) -> String {
    let named = |message: String, flag: &&str| {
        message.replace(&format!(" --{flag}"), &format!(" `{}`", flag.replace('-', "_")))
    };
    let message = PARAMETERS.iter().fold(message.into(), named);
    message.replace(" --target", " `y`").replace(" --text", " `text`").replace(" --columns", " `columns`")
}

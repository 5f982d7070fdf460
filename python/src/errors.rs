//! Converting errors to Python exceptions.

use pyo3::exceptions::{
    PyFloatingPointError, PyKeyboardInterrupt, PyMemoryError, PyOSError, PyRuntimeError, PyValueError,
};
use pyo3::prelude::*;
use sparsewolf::{Error, Setting};

pub fn to_python(error: Error) -> PyErr {
    let message = error.spelled(as_parameter);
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

/// Formats a setting as the estimators' parameter.
pub fn as_parameter(Setting { key, value, .. }: &Setting) -> String {
    const ONLY_IN_RECIPE: [&str; 3] = ["lipschitz", "network_sparsity", "max_steps"];
    match (key.as_str(), value.as_deref()) {
        ("target", _) => "`y`".into(),
        ("source", _) => "`X`".into(),
        ("group", _) => "`groups`".into(),
        ("threads", _) => "`n_jobs`".into(),
        ("task", Some("classification")) => "`SparseClassifier`".into(),
        ("task", Some(_)) => "`SparseRegressor`".into(),
        ("missing", Some(words)) => format!("`missing={:?}`", words.split_terminator(',').collect::<Vec<_>>()),
        ("radius", Some(radii)) => format!("`radius=[{radii}]`"),
        (_, Some(value)) => format!("`{key}={value:?}`"),
        (key, None) if ONLY_IN_RECIPE.contains(&key) => format!("`{key}` in `recipe`"),
        (_, None) => format!("`{key}`"),
    }
}

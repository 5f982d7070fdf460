//! Training, loading and using a model.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;
use serde::de::DeserializeOwned;
use sparsewolf::DeviceKind;
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::export::{Format, Precision};
use sparsewolf::model::{LayerWeights, Predictions, Predictor};
use sparsewolf::spec::Description;
use sparsewolf::train::{TrainConfig, train};

use crate::errors::to_python;
use crate::rows::{Rows, Targets};
use crate::work::{self, Noted};

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

/// `reading` and `training` are a `DataConfig` and a `TrainConfig` in JSON. `per_row` has the targets, and any weights and groups.
#[pyfunction]
pub fn fit(
    python: Python,
    mut rows: Rows,
    per_row: (Targets, Option<Vec<f64>>, Option<Vec<String>>),
    reading: &str,
    training: &str,
    network: Option<PathBuf>,
    threads: usize,
) -> PyResult<Noted<Model>> {
    let (targets, weights, groups) = per_row;
    let mut frame = targets.into_target_of(rows.take_frame()?)?;
    if let Some(weights) = weights {
        frame = frame.with_weights(&weights).map_err(to_python)?;
    }
    if let Some(groups) = groups {
        frame = frame.with_groups(&groups).map_err(to_python)?;
    }
    let reading: DataConfig = settings(reading)?;
    let mut training: TrainConfig = settings(training)?;
    training.model = network.map(Description::load).transpose().map_err(to_python)?;
    work::run(python, Some(threads), |observer| {
        let data = Data::from_frame(&frame, &reading, observer)?;
        Ok(train(&training, data, observer)?.model.into())
    })
}

fn settings<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    let value: serde_json::Value =
        serde_json::from_str(json).map_err(|error| PyValueError::new_err(error.to_string()))?;
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        PyValueError::new_err(format!("`{}`: {}", path.trim_start_matches("recipe."), error.inner()))
    })
}

/// The number of cores that this process may use, within any quota of its container.
#[pyfunction]
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[pyfunction]
pub fn load(python: Python, path: PathBuf) -> PyResult<Model> {
    python.detach(|| sparsewolf::model::Model::load(path)).map(Model::from).map_err(to_python)
}

/// A device, and whether to compute in integers.
type Computing = (DeviceKind, bool);

/// The rows to predict, a `DataConfig` and a `TrainConfig` for the device in JSON, whether to compute in integers, and
/// the number of threads.
type Call<'py> = (Rows<'py>, String, String, bool, Option<usize>);

#[pyclass(frozen, module = "sparsewolf._core")]
pub struct Model {
    model: sparsewolf::model::Model,
    /// The cached predictor of the last call.
    predictor: Mutex<Option<(Computing, Arc<Predictor>)>>,
}

impl From<sparsewolf::model::Model> for Model {
    fn from(model: sparsewolf::model::Model) -> Self {
        Self { model, predictor: Mutex::default() }
    }
}

impl Model {
    fn predictor_on(&self, device: DeviceKind, in_integers: bool) -> sparsewolf::Result<Arc<Predictor>> {
        let kept = || self.predictor.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, predictor)) = kept().clone().filter(|&(own, _)| own == (device, in_integers)) {
            return Ok(predictor);
        }
        let integers = in_integers.then(|| self.model.in_integers()).transpose()?;
        let predictor = Arc::new(integers.as_ref().unwrap_or(&self.model).predictor_on(device)?);
        *kept() = Some(((device, in_integers), predictor.clone()));
        Ok(predictor)
    }

    /// What `add` takes from the prediction of each row.
    fn gather<T: Send>(
        &self,
        python: Python,
        (mut rows, reading, computing, in_integers, threads): Call,
        add: impl Fn(&mut Vec<T>, &Predictions, usize) + Sync,
    ) -> PyResult<Noted<Vec<T>>> {
        let frame = rows.take_frame()?;
        let reading: DataConfig = settings(&reading)?;
        let TrainConfig { device, .. } = settings(&computing)?;
        work::run(python, threads, |observer| {
            let mut results = Vec::new();
            self.predictor_on(device, in_integers)?.predict_frame(&frame, &reading, observer, |predictions| {
                (0..predictions.rows()).for_each(|row| add(&mut results, predictions, row));
                Ok(())
            })?;
            Ok(results)
        })
    }
}

#[pymethods]
impl Model {
    /// Loads a model from the bytes of its file, which is how it is pickled.
    #[new]
    fn new(bytes: &[u8]) -> PyResult<Self> {
        sparsewolf::model::Model::from_bytes(bytes).map(Self::from).map_err(to_python)
    }

    fn __reduce__<'py>(&self, python: Python<'py>) -> (Bound<'py, PyType>, (Vec<u8>,)) {
        (python.get_type::<Self>(), (self.model.to_bytes(),))
    }

    fn labels(&self) -> Option<Vec<String>> {
        self.model.schema().labels().map(Vec::from)
    }

    /// `None` unless the labels are tags.
    fn threshold(&self) -> Option<f32> {
        self.model.schema().separator_and_threshold().map(|(_, threshold)| threshold)
    }

    fn targets(&self) -> Vec<&str> {
        self.model.schema().targets()
    }

    fn quantiles(&self) -> Vec<f64> {
        self.model.schema().quantiles()
    }

    fn has_text_labels(&self) -> bool {
        self.model.schema().has_text_labels()
    }

    fn used_features<'py>(&self, python: Python<'py>) -> Option<(usize, Vector<'py, u32>)> {
        self.model.schema().used_features().map(|(all, indices)| (all, indices.into_pyarray(python)))
    }

    fn flash_bytes(&self) -> usize {
        self.model.flash_bytes()
    }

    fn sparsity(&self) -> f64 {
        self.model.sparsity()
    }

    fn importances<'py>(&self, python: Python<'py>) -> Vector<'py, f32> {
        self.model.importances().into_pyarray(python)
    }

    fn ranked_columns(&self) -> Vec<(String, f32)> {
        self.model.ranked_columns().into_iter().map(|ranked| (ranked.column, ranked.importance)).collect()
    }

    fn weights<'py>(&self, python: Python<'py>) -> Vec<Layer<'py>> {
        let convert = |LayerWeights { name, fan_in, offsets, inputs, values, bias, .. }| Layer {
            name,
            fan_in,
            offsets: offsets.into_pyarray(python),
            inputs: inputs.into_pyarray(python),
            values: values.into_pyarray(python),
            bias: bias.map(|bias| bias.into_pyarray(python)),
        };
        self.model.weights().into_iter().map(convert).collect()
    }

    /// Each row's probabilities or predicted numbers, flattened.
    fn predict<'py>(&self, python: Python<'py>, call: Call) -> PyResult<Noted<Vector<'py, f64>>> {
        let (results, notes) =
            self.gather(python, call, |results, predictions, row| match predictions.numbers(row) {
                [] => results.extend(predictions.probabilities(row).into_iter().map(f64::from)),
                numbers => results.extend(numbers),
            })?;
        Ok((results.into_pyarray(python), notes))
    }

    /// Each row's `count` most probable labels, with their probabilities.
    fn top(&self, python: Python, call: Call, count: usize) -> PyResult<Noted<Vec<(String, f32)>>> {
        self.gather(python, call, |results, predictions, row| {
            results.extend(predictions.top(row, count).into_iter().map(|(label, chance)| (label.into(), chance)));
        })
    }

    /// Each row's tags.
    fn tags(&self, python: Python, call: Call) -> PyResult<Noted<Vec<Vec<String>>>> {
        self.gather(python, call, |results, predictions, row| {
            results.push(predictions.tags(row).into_iter().map(String::from).collect());
        })
    }

    /// Each row's explanations, as JSON.
    fn explain(
        &self,
        python: Python,
        mut rows: Rows,
        reading: &str,
        count: usize,
        threads: Option<usize>,
    ) -> PyResult<Noted<String>> {
        let frame = rows.take_frame()?;
        let reading: DataConfig = settings(reading)?;
        work::run(python, threads, |observer| {
            let mut all = Vec::new();
            self.model.explaining_predictor(count, DeviceKind::Cpu)?.predict_frame(
                &frame,
                &reading,
                observer,
                |predictions| {
                    all.extend((0..predictions.rows()).map(|row| serde_json::json!(predictions.explanations(row))));
                    Ok(())
                },
            )?;
            Ok(serde_json::Value::from(all).to_string())
        })
    }

    fn thresholded(&self, percent: f64) -> PyResult<Self> {
        self.model.thresholded(percent).map(Self::from).map_err(to_python)
    }

    /// As `thresholded`, with the batch norms and the ranges for integers measured again on `rows`.
    fn thresholded_with(&self, python: Python, percent: f64, mut rows: Rows, reading: &str) -> PyResult<Noted<Self>> {
        let frame = rows.take_frame()?;
        let reading: DataConfig = settings(reading)?;
        work::run(python, None, |observer| {
            self.model.thresholded_with(percent, &reading, Some(&frame), observer).map(Self::from)
        })
    }

    fn save(&self, python: Python, path: PathBuf) -> PyResult<()> {
        python.detach(|| self.model.save(path)).map_err(to_python)
    }

    fn export(
        &self,
        python: Python,
        path: PathBuf,
        format: &str,
        sparse: bool,
        precision: &str,
        raw_inputs: bool,
    ) -> PyResult<()> {
        let format = match (format, sparse, precision) {
            ("onnx", _, "f32") if raw_inputs => Ok(if sparse { Format::SparseRawOnnx } else { Format::RawOnnx }),
            ("safetensors" | "c", ..) if raw_inputs => {
                Err("`raw_inputs` is for ONNX; leave it out, since C always has its encoder".into())
            }
            ("safetensors", false, "f32") => Ok(Format::Safetensors),
            ("onnx", false, "f32") => Ok(Format::Onnx),
            ("onnx", true, "f32") => Ok(Format::SparseOnnx),
            ("c", _, "f32") => Ok(Format::C(Precision::F32)),
            ("c", _, "int8") => Ok(Format::C(Precision::Int8)),
            ("c", _, "integer") => Ok(Format::C(Precision::Integer)),
            ("safetensors", true, _) => {
                Err("a state dict is dense; leave out `sparse`, or export as 'onnx' or 'c'".into())
            }
            ("safetensors" | "onnx", ..) => Err("`precision` is for C; leave it out, or export as 'c'".into()),
            ("c", ..) => Err(format!("`precision` is 'f32', 'int8' or 'integer', not '{precision}'")),
            _ => Err(format!("'{format}' is no format; give `format` as 'c', 'onnx' or 'safetensors'")),
        };
        let format = format.map_err(PyValueError::new_err)?;
        python.detach(|| self.model.export(path, format)).map(drop).map_err(to_python)
    }

    fn privacy_note(&self) -> Option<&'static str> {
        self.model.privacy_note()
    }

    fn export_notes(&self) -> Vec<String> {
        self.model.export_notes()
    }
}

/// Converted to a Python dict.
#[derive(IntoPyObject)]
struct Layer<'py> {
    name: String,
    fan_in: usize,
    offsets: Vector<'py, u32>,
    inputs: Vector<'py, u32>,
    values: Vector<'py, f32>,
    bias: Option<Vector<'py, f32>>,
}

//! The terminal: results on standard output, and progress, notes and errors on standard error.

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use sparsewolf::{Draft, Error, Observer, Result, Setting};

use super::task::Task;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
/// Set while an interruption must wait for a checkpoint.
static SAVES_WHEN_INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub struct Console {
    pub json: bool,
    /// Only rank 0 prints.
    prints: bool,
    task: Mutex<Option<Task>>,
}

impl Console {
    pub fn new(json: bool, prints: bool) -> Self {
        let _ = ctrlc::set_handler(|| {
            INTERRUPTED.store(true, Ordering::Relaxed);
            // Give work that polls `should_stop` a moment to clean up.
            if !SAVES_WHEN_INTERRUPTED.load(Ordering::Relaxed) {
                std::thread::sleep(Duration::from_secs(1));
                std::process::exit(130);
            }
        });
        Self { json, prints, task: Mutex::new(None) }
    }

    fn with_task<T>(&self, action: impl FnOnce(&mut Option<Task>) -> T) -> T {
        action(&mut self.task.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn clear(&self) {
        if let Some(task) = self.with_task(Option::take) {
            task.bar.finish_and_clear();
        }
    }

    pub fn fail(&self, error: &Error) {
        self.clear();
        self.note(&if matches!(error, Error::Interrupted) {
            error.to_string()
        } else {
            format!("error: {}", error.spelled(super::as_flag))
        });
    }

    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.clear();
        let mut out = std::io::stdout().lock();
        let written = if self.prints { out.write_all(bytes).and_then(|()| out.flush()) } else { Ok(()) };
        written.map_err(Error::io("write to", Path::new("standard output")))
    }

    /// Prints a command's result, in the form that was asked for.
    pub fn result(&self, json: serde_json::Value, text: impl FnOnce() -> String) -> Result<()> {
        let text = if self.json { json.to_string() } else { text() };
        self.write(format!("{}\n", text.trim_end()).as_bytes())
    }

    /// Writes a command's one output file.
    pub fn save(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        let mut draft = Draft::new(path)?;
        draft.append(bytes)?;
        draft.publish()?;
        self.wrote(path, bytes.len() as u64)
    }

    pub fn wrote(&self, path: &Path, bytes: u64) -> Result<()> {
        self.result(serde_json::json!({ "out": path.to_string_lossy(), "bytes": bytes }), || {
            // A pipe has no size.
            let size = if bytes > 0 { format!(" ({})", super::format::size(bytes)) } else { String::new() };
            format!("Wrote {}{size}", path.display())
        })
    }
}

impl Observer for Console {
    fn note(&self, message: &str) {
        let print = || drop(writeln!(std::io::stderr(), "{message}"));
        if self.prints {
            self.with_task(|current| current.as_ref().map_or_else(print, |task| task.bar.suspend(print)));
        }
    }

    fn spell(&self, setting: &Setting) -> String {
        super::as_flag(setting)
    }

    fn progress(&self, task: &str, done: u64, total: u64) {
        SAVES_WHEN_INTERRUPTED.store(task == "training", Ordering::Relaxed);
        if !self.prints {
            return;
        }
        self.with_task(|current| {
            if let Some(earlier) = current.take_if(|current| current.name != task) {
                earlier.bar.finish_and_clear();
            }
            current.get_or_insert_with(|| Task::new(task, done, total)).bar.set_position(done);
        });
    }

    fn status(&self, message: &str) {
        let line = self.with_task(|current| current.as_mut()?.end_epoch(message));
        line.iter().for_each(|line| self.note(line));
    }

    fn should_stop(&self) -> bool {
        INTERRUPTED.load(Ordering::Relaxed)
    }
}

/// Fails if `out` would overwrite one of the command's inputs.
pub fn check_not_an_input(out: &Path, inputs: &[&Path]) -> Result<()> {
    let Ok(target) = out.canonicalize() else { return Ok(()) };
    let is_model = |input: &Path| input.join("model.safetensors").canonicalize().is_ok_and(|model| model == target);
    if inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == target) || is_model(input)) {
        return Err(Error::Setting(
            format!("{} is one of this command's inputs; choose another --out", out.display()).into(),
        ));
    }
    Ok(())
}

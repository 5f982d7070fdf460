use crate::{Error, Message, Result, Setting};

/// Receives notes and progress from long-running work, and can stop it. The library itself prints nothing.
///
/// `()` is the observer that ignores everything.
pub trait Observer: Sync {
    /// Reports something that was inferred, skipped or worked around.
    fn note(&self, _message: &str) {}

    /// Formats a setting for a note. The default uses the setting's key.
    fn spell(&self, setting: &Setting) -> String {
        setting.to_string()
    }

    /// Reports that `done` of `total` units of `task` are finished. A total of zero means unknown.
    fn progress(&self, _task: &str, _done: u64, _total: u64) {}

    /// Reports the latest metrics of the current task, as text.
    fn status(&self, _message: &str) {}

    /// Polled between steps. On `true` the work ends with [`Error::Interrupted`].
    fn should_stop(&self) -> bool {
        false
    }
}

impl Observer for () {}

impl dyn Observer + '_ {
    /// Passes `text` to [`Observer::note`], with its settings formatted by [`Observer::spell`].
    pub(crate) fn say(&self, text: &str) {
        self.note(&Message::from(text).spelled(|setting| self.spell(setting)));
    }
}

/// An observer that forwards only `should_stop`.
pub(crate) struct Quiet<'a>(pub &'a dyn Observer);

impl Observer for Quiet<'_> {
    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }
}

/// An observer that forwards all but the notes.
pub(crate) struct WithoutNotes<'a>(pub &'a dyn Observer);

impl Observer for WithoutNotes<'_> {
    fn progress(&self, task: &str, done: u64, total: u64) {
        self.0.progress(task, done, total);
    }

    fn status(&self, message: &str) {
        self.0.status(message);
    }

    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }
}

pub(crate) fn check_interrupt(observer: &dyn Observer) -> Result<()> {
    if observer.should_stop() { Err(Error::Interrupted) } else { Ok(()) }
}

use crate::{Error, Message, Result, Setting};

/// Hears how long work is going, and may stop it. The library itself prints nothing.
///
/// `()` is the observer that ignores everything.
pub trait Observer: Sync {
    /// Something was inferred, skipped or worked around, and the user should know.
    fn note(&self, _message: &str) {}

    /// How a note should name a setting. The default is by its key.
    fn spell(&self, setting: &Setting) -> String {
        setting.to_string()
    }

    /// `done` of `total` units of `task` are finished. A total of zero is unknown.
    fn progress(&self, _task: &str, _done: u64, _total: u64) {}

    /// The latest figures of the current task, in words.
    fn status(&self, _message: &str) {}

    /// Asked between steps. On `true` the work ends with [`Error::Interrupted`].
    fn should_stop(&self) -> bool {
        false
    }
}

impl Observer for () {}

impl dyn Observer + '_ {
    /// Passes `text` to [`Observer::note`], with its settings spelled as the observer wants.
    pub(crate) fn say(&self, text: &str) {
        self.note(&Message::from(text).spelled(|setting| self.spell(setting)));
    }
}

/// Passes on the wish to stop, and nothing else.
pub(crate) struct Quiet<'a>(pub &'a dyn Observer);

impl Observer for Quiet<'_> {
    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }
}

pub(crate) fn check_interrupt(observer: &dyn Observer) -> Result<()> {
    if observer.should_stop() { Err(Error::Interrupted) } else { Ok(()) }
}

use std::path::{Path, PathBuf};

use crate::message::{Message, Setting};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error of this crate. Its message says where the problem is and how to fix it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused to read or write a file.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The operation that failed, such as `read`.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The operating system's error.
        source: std::io::Error,
    },
    /// A file or folder does not hold what it should.
    #[error("{}: {problem}", path.display())]
    #[non_exhaustive]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        problem: Message,
    },
    /// A setting is out of range, or conflicts with another.
    #[error("{0}")]
    Setting(Message),
    /// A network and its data do not fit together.
    #[error("{0}")]
    Mismatch(Message),
    /// A data set or a device is unavailable.
    #[error("{0}")]
    Unavailable(Message),
    /// The work would take more memory than there is.
    #[error("{0}")]
    OutOfMemory(Message),
    /// The [`Observer`](crate::Observer) asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// The loss or a weight became infinite or NaN.
    #[error("training diverged at step {step}: the loss or a weight is not finite; {remedy}")]
    #[non_exhaustive]
    Diverged {
        /// The step at which this was detected, counted from 1.
        step: usize,
        /// The setting to change.
        remedy: Message,
    },
}

impl Error {
    /// The error's text, with each setting formatted by `spell`, for example as a flag or a Python parameter.
    pub fn spelled(&self, spell: impl Fn(&Setting) -> String) -> String {
        let text = self.to_string();
        let message = match self {
            Self::File { problem: message, .. } | Self::Diverged { remedy: message, .. } => message,
            Self::Setting(message)
            | Self::Mismatch(message)
            | Self::Unavailable(message)
            | Self::OutOfMemory(message) => message,
            Self::Io { .. } | Self::Interrupted => return text,
        };
        // The message always comes last.
        text[..text.len() - message.len()].to_owned() + &message.spelled(spell)
    }

    pub(crate) fn setting(problem: impl Into<Message>) -> Self {
        Self::Setting(problem.into())
    }

    pub(crate) fn mismatch(problem: impl Into<Message>) -> Self {
        Self::Mismatch(problem.into())
    }

    pub(crate) fn unavailable(problem: impl Into<Message>) -> Self {
        Self::Unavailable(problem.into())
    }

    pub(crate) fn file(path: &Path, problem: impl Into<Message>) -> Self {
        Self::File { path: path.into(), problem: problem.into() }
    }

    /// For `map_err`: makes an [`Error::Io`] that says what was being done to which file.
    pub fn io(action: &'static str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |source| Self::Io { action, path: path.into(), source }
    }
}

/// Returns an [`Error::Setting`] with the formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Setting(format!($($message)+).into()));
        }
    };
}
pub(crate) use require;

/// "; did you mean `x`?" if one of `known` is close to `word`, and nothing otherwise.
pub(crate) fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    known
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(word, candidate), candidate))
        .filter(|(similarity, _)| *similarity > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or_else(String::new, |(_, best)| format!("; did you mean `{best}`?"))
}

/// Formats a list for a message, truncated if it is long.
pub(crate) fn listing<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    const MAX: usize = 12;
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(MAX).map(|item| quoted(item.as_ref())).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// Quotes a user's text for a message, truncated and without control characters.
pub(crate) fn quoted(text: &str) -> String {
    format!("`{}{}`", shortened(text), if text.chars().nth(60).is_some() { "..." } else { "" })
}

pub(crate) fn shortened(text: &str) -> String {
    text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

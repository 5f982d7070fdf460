use std::path::{Path, PathBuf};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in words that name the place and the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused to read or write a file.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's answer.
        source: std::io::Error,
    },
    /// A file or folder does not hold what it should.
    #[error("{}: {problem}", path.display())]
    #[non_exhaustive]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// A setting is out of range, or at odds with another.
    #[error("{0}")]
    Setting(String),
    /// A network and its data do not fit together.
    #[error("{0}")]
    Mismatch(String),
    /// A data set or a device is out of reach.
    #[error("{0}")]
    Unavailable(String),
    /// The work would take more memory than there is.
    #[error("{0}")]
    OutOfMemory(String),
    /// The [`Observer`](crate::Observer) asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// The loss or a weight stopped being a number.
    #[error("training diverged at step {step}: the loss or a weight is not finite; {remedy}")]
    #[non_exhaustive]
    Diverged {
        /// The minibatch at which it showed, counted from 1.
        step: usize,
        /// The setting to change.
        remedy: &'static str,
    },
}

impl Error {
    pub(crate) fn file(path: &Path, problem: impl Into<String>) -> Self {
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
            return Err($crate::Error::Setting(format!($($message)+)));
        }
    };
}
pub(crate) use require;

/// "; did you mean `x`?" if one of `known` is close to `word`, and nothing otherwise.
pub(crate) fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    known
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(word, candidate), candidate))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or_else(String::new, |(_, best)| format!("; did you mean `{best}`?"))
}

/// A list for a message, cut short if it is long.
pub(crate) fn listing<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    const MOST: usize = 12;
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(MOST).map(|item| quoted(item.as_ref())).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A user's text for a message: short, and without control characters.
pub(crate) fn quoted(text: &str) -> String {
    format!("`{}{}`", shortened(text), if text.chars().nth(60).is_some() { "..." } else { "" })
}

/// A user's text as a shell would need it.
pub(crate) fn shell_word(text: &str) -> String {
    shlex::try_quote(&shortened(text)).expect("it has no NUL").into()
}

fn shortened(text: &str) -> String {
    text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

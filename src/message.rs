//! Messages that refer to settings, which each front end formats in its own way.

use std::fmt;
use std::ops::{Deref, Range};

/// These delimit a setting inside a formatted string. Users' text is stripped of control characters.
const START: char = '\u{1}';
const VALUE: char = '\u{2}';
const END: char = '\u{3}';

/// A setting that a message names, and the value that it suggests.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setting {
    /// The name of the field in a config or a recipe, such as `batch_size`.
    pub key: String,
    /// The suggested value, if any. A list is separated by commas.
    pub value: Option<String>,
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.value {
            Some(value) => write!(f, "`{} = {value}`", self.key),
            None => write!(f, "`{}`", self.key),
        }
    }
}

/// The text of an error, with the settings that it names. As a `str`, it shows each setting by its key.
///
/// ```
/// use sparsewolf::Error;
/// use sparsewolf::data::{Data, DataConfig};
///
/// let mut config = DataConfig::new("mnist-sample");
/// config.image_size = Some(0);
/// let Err(Error::Setting(message)) = Data::load(&config, 0, &()) else { panic!() };
/// assert!(message.starts_with("`image_size` must be"));
/// assert!(message.spelled(|setting| setting.key.to_uppercase()).starts_with("IMAGE_SIZE must be"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    text: String,
    /// Each setting, with the range of `text` that names it.
    settings: Vec<(Range<usize>, Setting)>,
}

impl Message {
    /// The settings that the message names, in order.
    pub fn settings(&self) -> impl Iterator<Item = &Setting> {
        self.settings.iter().map(|(_, setting)| setting)
    }

    /// The text, with each setting formatted by `spell`.
    pub fn spelled(&self, spell: impl Fn(&Setting) -> String) -> String {
        let mut text = self.text.clone();
        for (span, setting) in self.settings.iter().rev() {
            text.replace_range(span.clone(), &spell(setting));
        }
        text
    }
}

impl From<&str> for Message {
    fn from(mut rest: &str) -> Self {
        let mut text = String::new();
        let mut settings = Vec::new();
        while let Some((before, marked)) = rest.split_once(START)
            && let Some((inner, after)) = marked.split_once(END)
        {
            let (key, value) = inner.split_once(VALUE).map_or((inner, None), |(key, value)| (key, Some(value.into())));
            let setting = Setting { key: key.to_lowercase(), value };
            let start = text.len() + before.len();
            text += &format!("{before}{setting}");
            settings.push((start..text.len(), setting));
            rest = after;
        }
        Self { text: text + rest, settings }
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl Deref for Message {
    type Target = str;

    fn deref(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

/// Names a setting in a `format!` whose result becomes a [`Message`].
#[derive(Clone, Copy)]
pub(crate) struct Key(pub &'static str);

impl Key {
    /// Names the setting together with a suggested value.
    pub fn is(self, value: impl fmt::Display) -> String {
        format!("{START}{}{VALUE}{value}{END}", self.0)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{START}{}{END}", self.0)
    }
}

/// The settings that messages name, for use as in `format!("lower {BATCH_SIZE}")`.
#[allow(dead_code, reason = "some belong to optional features")]
pub(crate) mod key {
    use super::Key;

    macro_rules! keys {
        ($($name:ident)+) => { $(pub const $name: Key = Key(stringify!($name));)+ };
    }
    keys! {
        BATCH_SIZE BUDGET CATEGORICAL CLASS_WEIGHT COLUMNS DATE_ORDER DECIMAL ENCODING FOLDS GROUP HEADER HIDDEN IGNORE IMAGE_SIZE
        INIT KEEP_COLUMNS LEARNING_RATE LIPSCHITZ LOSS MAX_INPUTS MAX_ITERATIONS MAX_SIZE METHOD MISSING MODEL NETWORK_SPARSITY
        EXPLAIN QUANTILES WEIGHT OUT OVERWRITE RADIUS RAW_INPUTS SHEET SIZES SOURCE SPARSITY SPLIT TARGET TASK TEST TEXT TIME VALIDATION
    }
    pub const ON_CPU: Key = Key("device\u{2}cpu");
}

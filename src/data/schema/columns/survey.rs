//! Finding the columns that decide a split: a group, such as a customer, and a date of observation.

use super::Columns;
use super::groups::are_brief;
use super::kind::Kind;
use crate::data::cell::name::ColumnNames;
use crate::data::read::Role;
use crate::data::split::{Earlier, SplitKind};
use crate::kernel::parallel;
use crate::message::key::{GROUP, TIME};

/// Columns by their positions in the chunks. Lists are ascending.
#[derive(Default)]
pub struct Survey {
    /// The columns in which a row and its copy agree: all inputs.
    pub content: Vec<usize>,
    /// Those of `content` that hold categories, and those that hold dates.
    pub categories: Vec<usize>,
    pub dates: Vec<usize>,
    pub group: Option<usize>,
    /// A name, and each row's date.
    pub time: Option<(String, Vec<f64>)>,
}

impl Columns<'_> {
    /// The user's settings come first, then those of an `earlier` run. `has_groups` if the groups come from elsewhere.
    pub fn survey(&self, has_groups: bool, earlier: &Earlier) -> Result<Survey, String> {
        let config = self.options.config;
        let heading = self.heading();
        let kinds: Vec<Kind> = parallel::map(0..heading.names.len(), |position| self.inspected(position).kind());
        let is_content = |&position: &usize| {
            heading.roles[position] != Role::Ignored && !matches!(kinds[position], Kind::Identifier | Kind::Useless)
        };
        let mut content: Vec<usize> = (0..kinds.len()).filter(is_content).collect();

        let names = ColumnNames::new(&heading.names);
        let order =
            |position: usize| Ok::<_, String>((heading.names[position].clone(), self.inspected(position).order()?));
        let mut group = config.group.as_ref().map(|name| names.find(name)).transpose()?;
        let mut time = config.time.as_ref().map(|name| order(names.find(name)?)).transpose()?;
        let is_unset = !has_groups && matches!(config.split, None | Some(SplitKind::None));
        if is_unset && group.is_none() && time.is_none() {
            group = earlier.group_column().and_then(|name| names.position(name));
            time = earlier.time_column.as_ref().and_then(|name| order(names.position(name)?).ok());
        }
        let is_open = is_unset && group.is_none() && time.is_none();
        if group.is_none() && !has_groups && (is_open || config.split == Some(SplitKind::Group)) {
            group = self.find_group(&kinds, &content);
        }
        if time.is_none() && (is_open || config.split == Some(SplitKind::Time)) {
            // Groups that last through the whole time cannot be held out both whole and as the latest.
            let can_cut = |(_, days): &(String, Vec<f64>)| {
                !is_open || group.is_none_or(|group| are_brief(&self.hashes().column(group), days))
            };
            time = self.find_time(&kinds, is_open).filter(can_cut);
        }

        content.retain(|&position| Some(position) != group);
        let of_kind = |kind: Kind| content.iter().copied().filter(|&position| kinds[position] == kind).collect();
        match config.split {
            Some(SplitKind::Group) if group.is_none() && !has_groups => {
                Err(format!("no column looks like a group; name one with {GROUP}"))
            }
            Some(SplitKind::Time) if time.is_none() => {
                Err(format!("no column holds dates; name the one that orders the rows with {TIME}"))
            }
            _ => {
                Ok(Survey { categories: of_kind(Kind::Categories), dates: of_kind(Kind::Dates), content, group, time })
            }
        }
    }
}

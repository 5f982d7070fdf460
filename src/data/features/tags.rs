//! Encoding a file's tags as indices.

use std::collections::HashMap;

use super::targets::Rows;
use crate::Observer;
use crate::data::cell::name::{Lookup, identity};
use crate::data::read::{Chunk, Labelled, Labels, Options};
use crate::data::schema::{separator_in, tags_in, tags_of, ticks};
use crate::data::{TagRows, Tags};
use crate::error::listing;

impl Tags {
    /// These tags, and then those that only the lists of `column` have.
    pub(super) fn grown(&self, column: &Labelled, options: &Options, observer: &dyn Observer) -> Result<Self, String> {
        let mut tags = self.clone();
        if self.column.is_some() {
            let known = Lookup::new(&self.labels);
            let mut new = tags_of(column, &separator_in(column, self), options)?;
            new.retain(|tag| known.same(tag).is_none());
            if !new.is_empty() {
                observer.say(&format!("tags that the model gains: {}", listing(&new)));
            }
            tags.labels.extend(new);
        }
        Ok(tags)
    }

    /// An empty cell is a row without tags, and one such as `NA` a row without a target.
    pub(super) fn of_lists<'a>(
        &self,
        column: &Labelled<'a>,
        options: &Options,
        rows: &mut Rows<'a>,
        observer: &dyn Observer,
    ) -> Result<TagRows, String> {
        let known = Lookup::new(&self.labels);
        let separator = separator_in(column, self);
        let mut unknown: HashMap<String, u32> = HashMap::new();
        let mut all = TagRows::default();
        let mut knows_any = false;
        for &(chunk, labels) in column {
            let is_missing = |cell: &String| !cell.is_empty() && labels.is_missing(cell, &options.missing);
            let indices = |cell: &String| {
                let index = |tag: &str| {
                    let next = (self.labels.len() + unknown.len()) as u32;
                    known
                        .same(tag)
                        .inspect(|_| knows_any = true)
                        .unwrap_or_else(|| *unknown.entry(identity(tag)).or_insert(next))
                };
                let mut indices: Vec<u32> =
                    tags_in(cell, &separator).filter(|_| !is_missing(cell)).map(index).collect();
                indices.sort_unstable();
                indices.dedup();
                indices
            };
            let lists: Vec<Vec<u32>> = labels.words.list.iter().map(indices).collect();
            labels.words.rows.iter().for_each(|&cell| all.push(lists[cell as usize].iter().copied()));
            rows.add(chunk, labels, &labels.words.list.iter().map(is_missing).collect::<Vec<_>>());
        }
        let mut strange: Vec<String> = unknown.into_keys().collect();
        strange.sort_unstable();
        if !knows_any {
            return Err(format!(
                "no row has a tag that the model knows; write them as in training: {}",
                listing(&self.labels)
            ));
        }
        if !strange.is_empty() {
            observer.say(&format!(
                "tags that the model does not know ({}), which count as missed: {}",
                listing(&strange),
                strange.len()
            ));
        }
        Ok(all)
    }
}

/// One column of 0s and 1s for each tag. A row that lacks one of them has no target.
pub(super) fn of_columns(
    columns: &[Vec<(&Chunk, &Labels)>],
    options: &Options,
    rows: &mut Rows,
) -> Result<TagRows, String> {
    let ticks: Vec<Vec<Option<bool>>> =
        columns.iter().map(|column| ticks(column, options)).collect::<Result<_, _>>()?;
    let mut all = TagRows::default();
    for row in 0..ticks[0].len() {
        all.push((0..).zip(&ticks).filter(|(_, column)| column[row] == Some(true)).map(|(tag, _)| tag));
    }
    rows.add_where(&columns[0], |row| ticks.iter().all(|column| column[row].is_some()));
    Ok(all)
}

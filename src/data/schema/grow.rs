//! Growing a trained model's schema to fit new data: more classes, columns, features, categories and words, and wider ranges.

use std::collections::{HashMap, HashSet};

use super::basis::{Basis, Term};
use super::columns::Columns;
use super::{Field, Input, Layout, Schema, Slope};
use crate::Observer;
use crate::data::cell::name::Lookup;
use crate::error::listing;

impl Schema {
    /// The chunks have the model's columns and then the others. Also returns the positions in them that are needed now.
    ///
    /// The new values have no terms until the schema is [extended](Self::extended).
    pub(in crate::data) fn grown(self, table: &Columns, observer: &dyn Observer) -> Result<(Self, Vec<usize>), String> {
        if let Some(input) = self.input.with_more_features(table) {
            observer.say(&format!("features that the model gains: {}", input.width() - self.input.width()));
            return Ok((Self { input: input.scaled_like(&self.input), ..self }, Vec::new()));
        }
        let Layout::Table { columns: old_fields, width, dialect } = &self.input.layout else {
            return Ok((self, Vec::new()));
        };
        let Some(heading) = table.chunks[0].table().map(|table| &table.heading) else { return Ok((self, Vec::new())) };
        let own = self.input.needed_columns().count();
        let added = table.learn(own..heading.names.len(), observer)?.fields;

        // Until the end, a field's position is that of its column in the chunks.
        let merge = |(position, old): (usize, &[Field])| {
            merged(old, table.relearn(position, old)).into_iter().map(move |field| Field { position, ..field })
        };
        let mut fields: Vec<Field> = self.input.needed_columns().enumerate().flat_map(merge).collect();
        let mut order: Vec<usize> = (0..own).collect();
        let (mut width, mut dialect) = (*width, dialect.clone());
        if added.is_empty() {
            let positions: Vec<usize> = self.input.needed_columns().map(|fields| fields[0].position).collect();
            fields.iter_mut().for_each(|field| field.position = positions[field.position]);
            fields.extend(old_fields.iter().filter(|field| field.is_unused).cloned());
        } else {
            // The model now describes the new file, which need not have the columns that the old one never used.
            let mut names: Vec<&str> = added.iter().map(Field::column).collect();
            names.dedup();
            observer.say(&format!("columns that the model gains: {}", listing(names)));
            fields.extend(added);
            order = fields.chunk_by(|a, b| a.position == b.position).map(|fields| fields[0].position).collect();
            fields.iter_mut().for_each(|field| field.position = heading.positions[field.position]);
            width = heading.names.len();
            if let Some(dialect) = &mut dialect {
                let used: HashSet<usize> = order.iter().copied().collect();
                dialect.left_out = (0..width)
                    .filter(|position| !used.contains(position))
                    .map(|position| heading.names[position].clone())
                    .collect();
                dialect.target_position = heading.target.unwrap_or(width);
            }
            order.sort_by_key(|&position| heading.positions[position]);
        }
        fields.sort_by_key(|field| field.position);

        let channels = |field: &Field| (field.name.clone(), field.channels(), field.is_erased);
        let has_same_channels = fields.iter().map(channels).eq(old_fields.iter().map(channels));
        let mut input = Input { layout: Layout::Table { columns: fields, width, dialect }, ..self.input.clone() };
        if has_same_channels && input.basis.is_none() {
            return Ok((Self { input, ..self }, order));
        }
        let moved = input.values_from(&self.input);
        let mut origins: Vec<f64> = input
            .field_of_values()
            .iter()
            .map(|field| field.and_then(|field| field.range).map_or(0.0, |range| range.origin()))
            .collect();
        for (new, origin) in moved.iter().zip(self.input.raw_origins()) {
            new.iter().for_each(|&new| origins[new] = origin);
        }
        input.origins = origins.into_iter().enumerate().filter(|&(_, origin)| origin != 0.0).collect();
        let moved_term = |term: Term| Some(Term { raw_index: moved[term.raw_index]?, ..term });
        let mut terms: Vec<Term> = self.input.to_basis().terms.into_iter().filter_map(moved_term).collect();
        terms.sort_by_key(|term| term.raw_index);
        let trend = self
            .target
            .trend()
            .iter()
            .filter_map(|slope| Some(Slope { raw_index: moved[slope.raw_index]?, ..*slope }))
            .collect();

        // `with_basis` would mark the new columns as unused.
        let layout = input.layout.clone();
        let input = Input { layout, ..input.with_basis(Basis::new(input.width(), terms)) };
        Ok((Self { input, target: self.target.with_trend(trend) }, order))
    }
}

/// The `old` fields of a column, with all that its `fresh` ones add. Indices of categories and words stay.
fn merged(old: &[Field], fresh: Vec<Field>) -> Vec<Field> {
    let mut fields = old.to_vec();
    let part = |field: &Field| field.date.as_ref().map(|date| date.part);
    for fresh in fresh {
        let Some(field) = fields.iter_mut().find(|field| part(field) == part(&fresh)) else {
            if let (Some(date), Some(old_date)) = (&fresh.date, &old[0].date) {
                let date = super::DateField { part: date.part, ..old_date.clone() };
                fields.push(Field { name: date.part.field_name(&date.column), date: Some(date), ..fresh });
            }
            continue;
        };
        if let (Some(range), Some(fresh)) = (&mut field.range, fresh.range) {
            *range = range.with(fresh.min).with(fresh.max);
        }
        if let (Some(known), Some(fresh)) = (&mut field.categories, fresh.categories) {
            let lookup = Lookup::new(known);
            known.extend(fresh.into_iter().filter(|name| lookup.same(name).or_else(|| lookup.alike(name)).is_none()));
        }
        if let (Some(known), Some(fresh)) = (&mut field.words, fresh.words) {
            let old_words: HashSet<String> = known.iter().cloned().collect();
            known.extend(fresh.into_iter().filter(|word| !old_words.contains(word)));
        }
        field.missing_fraction = field.missing_fraction.zip(fresh.missing_fraction).map(|(old, fresh)| old.max(fresh));
    }
    fields
}

impl Input {
    /// For each value of a raw row of `old`, its index in a raw row of this input, which grew from `old`.
    pub fn values_from(&self, old: &Self) -> Vec<Option<usize>> {
        if matches!(old.layout, Layout::Sparse { .. }) {
            let indices = self.feature_indices();
            return old.feature_indices().iter().map(|index| indices.binary_search(index).ok()).collect();
        }
        if old.fields().is_empty() {
            return (0..old.width()).map(|index| Some(index).filter(|_| self.raw_shape() == old.raw_shape())).collect();
        }
        let mut firsts = HashMap::new();
        let mut first = 0;
        for field in self.fields() {
            firsts.insert(&field.name, (first, field));
            first += field.width();
        }
        let starts_with = |new: &Option<Vec<String>>, old: &Option<Vec<String>>| match (new, old) {
            (Some(new), Some(old)) => new.starts_with(old),
            (new, old) => new == old,
        };
        let values = |old: &Field| {
            let has_grown = |(_, new): &&(usize, &Field)| {
                new.is_erased == old.is_erased
                    && starts_with(&new.categories, &old.categories)
                    && starts_with(&new.words, &old.words)
            };
            let first = firsts.get(&old.name).filter(has_grown).map(|&(first, _)| first);
            (0..old.width()).map(move |offset| Some(first? + offset))
        };
        old.fields().iter().flat_map(values).collect()
    }

    /// For each channel of `old`, the same channel of this input, or `None` if it was dropped: as unused, or
    /// from one of the columns `with_trend`.
    /// Returns `None` unless this input grew from `old`. Both must be flat, and without folds.
    pub fn channels_from(&self, old: &Self, with_trend: &[&str]) -> Option<Vec<Option<u32>>> {
        let moved = self.values_from(old);
        let fields = old.field_of_values();
        let may_be_dropped = |raw_index: usize| {
            fields[raw_index].is_some_and(|field| field.is_unused || with_trend.contains(&field.column()))
        };
        let (origins, old_origins) = (self.raw_origins(), old.raw_origins());
        let basis = self.to_basis();
        let find = |term: &Term| {
            let raw_index = moved[term.raw_index].filter(|&new| origins[new] == old_origins[term.raw_index])?;
            basis.terms_at(raw_index).find(|&channel| basis.terms[channel].function == term.function)
        };
        let channel = |term: &Term| match find(term) {
            None if !may_be_dropped(term.raw_index) => None,
            found => Some(found.map(|channel| channel as u32)),
        };
        old.to_basis().terms.iter().map(channel).collect()
    }
}

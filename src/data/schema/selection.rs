//! Which columns a network's inputs come from, and which of them a model needs.

use std::collections::HashSet;
use std::ops::Range;

use super::basis::{Basis, Function, Term};
use super::{Field, Input, Layout};
use crate::kernel::Shape;

impl Input {
    /// For each column of a table or feature of a flat input, its indices in a raw row.
    pub fn columns(&self) -> Vec<Range<usize>> {
        if self.fields().is_empty() {
            return (0..self.width()).map(|raw_index| raw_index..raw_index + 1).collect();
        }
        let mut end = 0;
        let range = |fields: &[Field]| {
            let start = end;
            end += fields.iter().map(Field::width).sum::<usize>();
            start..end
        };
        self.fields_by_column().map(range).collect()
    }

    pub fn column_names(&self) -> Vec<String> {
        match &self.layout {
            Layout::Table { .. } => self.fields_by_column().map(|fields| fields[0].column().into()).collect(),
            Layout::Sparse { .. } => self.feature_indices().iter().map(|index| format!("feature {index}")).collect(),
            Layout::Array => (0..self.width()).map(|index| format!("input {index}")).collect(),
        }
    }

    /// The columns that training saw and that are not needed, except those that were constant.
    pub(super) fn declined_columns(&self) -> Vec<String> {
        let Layout::Table { dialect: Some(dialect), .. } = &self.layout else { return Vec::new() };
        let constant: HashSet<&String> = dialect.constant.iter().collect();
        let left_out = dialect.left_out.iter().filter(|name| !constant.contains(name)).map(String::as_str);
        let unused = self.fields_by_column().filter(|fields| fields[0].is_unused).map(|fields| fields[0].column());
        left_out.chain(unused).map(String::from).collect()
    }

    /// The field of each value of a raw row. `None` unless the input is a table.
    pub fn field_of_values(&self) -> Vec<Option<&Field>> {
        let mut fields: Vec<_> =
            self.fields().iter().flat_map(|field| std::iter::repeat_n(Some(field), field.width())).collect();
        fields.resize(self.width(), None);
        fields
    }

    /// The input's basis, or else a basis equivalent to its offsets and scales. The input must be flat.
    pub fn to_basis(&self) -> Basis {
        if let Some(basis) = &self.basis {
            return basis.clone();
        }
        let mut terms = Vec::new();
        for (raw_index, field) in self.field_of_values().into_iter().enumerate() {
            if let Some(categories) = field.and_then(|field| field.categories.as_ref()) {
                let std_dev = (categories.len() as f32).sqrt().recip();
                let one_hot = |index| Term { raw_index, std_dev, function: Function::Is(index) };
                terms.extend((0..categories.len() as u32).map(one_hot));
            } else {
                let channel = terms.len();
                let function = Function::Linear(self.offset[channel], self.scale[channel]);
                terms.push(Term { raw_index, std_dev: 1.0, function });
            }
        }
        Basis::new(self.width(), terms)
    }

    /// An input that feeds the network the terms of `basis`, and needs only their columns.
    pub fn with_basis(&self, basis: Basis) -> Self {
        let scaled = Self::unscaled(Shape::flat(basis.terms.len()), self.layout.clone());
        let mut input = Self { origins: self.origins.clone(), rules: self.rules, basis: Some(basis), ..scaled };
        input.need_all_terms();
        input
    }

    /// This input restricted to `columns`, which must be ascending.
    pub fn restricted_to(&self, columns: &[usize]) -> Self {
        let mut basis = self.to_basis();
        let all = self.columns();
        let kept = columns.iter().flat_map(|&column| all[column].clone());
        basis.terms = kept.flat_map(|index| basis.terms_at(index)).map(|term| basis.terms[term].clone()).collect();
        self.with_basis(basis)
    }

    /// This flat input with only these features, by their indices among its channels.
    pub fn with_features(&self, channels: &[usize]) -> Self {
        let mut channels = channels.to_vec();
        channels.sort_unstable();
        let all = self.to_basis();
        self.with_basis(Basis {
            terms: channels.into_iter().map(|channel| all.terms[channel].clone()).collect(),
            ..all
        })
    }

    /// For each column, the sum of `weight(channel, term)` over its terms.
    pub fn sum_by_column(&self, weight: impl Fn(usize, &Term) -> f32) -> Vec<f32> {
        let Basis { terms, .. } = self.to_basis();
        let mut terms = terms.iter().enumerate().peekable();
        let sum = |range: Range<usize>| {
            let own = std::iter::from_fn(|| terms.next_if(|(_, term)| term.raw_index < range.end));
            own.fold(0.0, |sum, (channel, term)| sum + weight(channel, term))
        };
        self.columns().into_iter().map(sum).collect()
    }

    pub fn columns_with_terms(&self) -> Vec<usize> {
        let terms = self.sum_by_column(|_, _| 1.0);
        (0..terms.len()).filter(|&column| terms[column] > 0.0).collect()
    }

    /// Lets new data omit the columns for which no channel `is_used`.
    pub fn need_only(&mut self, is_used: impl Fn(usize) -> bool) {
        if self.fields().is_empty() {
            return;
        }
        let uses = self.sum_by_column(|channel, _| f32::from(is_used(channel)));
        // At least one column must stay, to define a file's rows.
        let has_any = uses.iter().any(|&uses| uses > 0.0);
        let Layout::Table { columns, .. } = &mut self.layout else { return };
        for (fields, uses) in columns.chunk_by_mut(|a, b| a.position == b.position).zip(uses) {
            fields.iter_mut().for_each(|field| field.is_unused = field.is_erased || (has_any && uses == 0.0));
        }
    }

    /// Erases everything learned from unused columns. Their channels stay, and are always zero.
    pub fn erase_unused(&mut self) {
        let Some(is_needed) = self.needed_values() else { return };
        match &mut self.basis {
            Some(basis) => {
                for term in basis.terms.iter_mut().filter(|term| !is_needed[term.raw_index]) {
                    *term = Term { raw_index: term.raw_index, std_dev: 0.0, function: Function::Linear(0.0, 1.0) };
                }
            }
            None => {
                for (channel, _) in self.functions().iter().enumerate().filter(|(_, (index, _))| !is_needed[*index]) {
                    (self.offset[channel], self.scale[channel]) = (0.0, 1.0);
                }
            }
        }
        self.origins.retain(|&(raw_index, _)| is_needed[raw_index]);
        if let Layout::Table { columns, .. } = &mut self.layout {
            columns.iter_mut().filter(|field| field.is_unused).for_each(Field::erase);
        }
    }

    /// Marks every column that has a term as needed, since training may give any input an edge.
    pub fn need_all_terms(&mut self) {
        self.need_only(|_| true);
    }

    /// Whether each value of a raw row is needed. `None` if all are.
    pub fn needed_values(&self) -> Option<Vec<bool>> {
        let is_needed = |field: Option<&Field>| field.is_none_or(|field| !field.is_unused);
        self.fields()
            .iter()
            .any(|field| field.is_unused)
            .then(|| self.field_of_values().into_iter().map(is_needed).collect())
    }
}

//! The rough type of a column over all rows, which is needed before the rows are split.

use super::{Column, Columns, Remark};
use crate::data::hashes::Hashes;
use crate::data::read::{Cells, Role};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// Constant, or of no use for another reason.
    Useless,
    Identifier,
    Dates,
    Categories,
    /// Whole numbers or free text.
    Discrete,
    Other,
}

impl Columns<'_> {
    pub(super) fn hashes(&self) -> Hashes<'_> {
        Hashes { chunks: self.chunks, notation: self.notation, missing: &self.options.missing }
    }

    /// An ignored column ties rows as much as any other.
    pub(super) fn inspected(&self, position: usize) -> Column<'_> {
        let column = self.column(position);
        Column { role: if column.role == Role::Ignored { Role::Open } else { column.role }, ..column }
    }
}

impl Column<'_> {
    /// A column with a bad cell is of no kind. If it is used, the error comes when it is learned.
    pub(super) fn kind(&self) -> Kind {
        let has_fractions = |cells: &Cells| matches!(cells, Cells::Numbers(numbers) if numbers.iter().any(|number| number.fract().abs() > 0.0));
        if self.role == Role::Text || self.cells().any(|cells| matches!(cells, Cells::Unread) || has_fractions(cells)) {
            return Kind::Other;
        }
        let Ok(finding) = self.learn() else { return Kind::Other };
        match (finding.fields.first(), finding.remarks.first()) {
            (None, Some(Remark::Identifier | Remark::CountsRows)) => Kind::Identifier,
            (None, Some(Remark::HardlyRepeats)) => Kind::Categories,
            (None, _) => Kind::Useless,
            (Some(field), _) if field.date.is_some() => Kind::Dates,
            (Some(field), _) if field.categories.is_some() => Kind::Categories,
            _ => Kind::Discrete,
        }
    }
}

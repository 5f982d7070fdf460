//! Selects which of a table's columns to read, and as what type.

use std::collections::HashSet;
use std::sync::Arc;

use crate::data::cell::ColumnName;
use crate::data::cell::name::ColumnNames;
use crate::data::read::{Cells, Chunk, ExpectedColumn, Form, Heading, LabelKind, Labels, Options, Role, Table, Values};
use crate::error::{listing, quoted};
use crate::kernel::parallel;
use crate::message::key::{HEADER, TARGET, TASK, WEIGHT};
use crate::{Observer, Result};

pub struct Selection {
    heading: Arc<Heading>,
    /// For each column of the heading, its index in the file and whether it is read as text. `None` if it is not read.
    picks: Vec<Option<(usize, bool)>>,
    /// The index and the name of each target, if they are to be read.
    targets: Vec<(usize, String)>,
    weight: Option<(usize, String)>,
    has_lists: bool,
    kept: Vec<usize>,
    keeps_types: bool,
}

impl Selection {
    pub fn new(names: &[String], has_header: bool, options: &Options, observer: &dyn Observer) -> Result<Self, String> {
        let lookup = ColumnNames::new(names);
        let (target, mut columns) = match options.form() {
            None => for_training(names, &lookup, options, observer)?,
            Some(form) => for_model(names, &lookup, has_header, form, options, observer)?,
        };
        if options.may_grow && matches!(options.form(), Some(Form::Table { .. })) {
            columns.extend(beyond_model(&columns, target, names, &lookup, options)?);
        }
        // The further targets and the weights keep their places among the columns, as ignored ones.
        let find = |name: &str| {
            if options.expected.is_some() { Ok(lookup.position(name)) } else { lookup.find(name).map(Some) }
        };
        let mut targets = Vec::from_iter(target);
        for name in options.targets(&lookup).into_iter().skip(1).filter(|_| target.is_some()) {
            targets.extend(find(name)?);
        }
        let weight = options.weight().filter(|_| target.is_some()).map(find).transpose()?.flatten();
        let mut reserved = HashSet::new();
        if let Some(&twice) = targets.iter().chain(&weight).find(|&&index| !reserved.insert(index)) {
            return Err(format!("{} is named twice as {TARGET} or {WEIGHT}; name it once", quoted(&names[twice])));
        }
        let inputs = options.expected_columns().len();
        if let Some(input) = columns.iter().take(inputs).find(|column| targets.contains(&column.index)) {
            return Err(format!("{} is an input of the model; name another {TARGET}", quoted(&names[input.index])));
        }
        columns
            .iter_mut()
            .skip(inputs)
            .filter(|column| reserved.contains(&column.index))
            .for_each(|column| column.role = Role::Ignored);

        let config = options.config;
        let splitting: Vec<usize> =
            config.group.iter().chain(&config.time).filter_map(|name| lookup.position(name)).collect();
        if let Some(&target) = targets.iter().find(|target| splitting.contains(target)) {
            return Err(format!("{} is the target; split the rows by another column", quoted(&names[target])));
        }
        if let Some(weight) = weight.filter(|weight| splitting.contains(weight)) {
            return Err(format!("{} has the weights; split the rows by another column", quoted(&names[weight])));
        }
        let used: HashSet<&String> = columns
            .iter()
            .filter(|column| column.role != Role::Ignored)
            .map(|column| column.index)
            .chain(reserved.iter().copied())
            .map(|index| &names[index])
            .collect();
        let mut seen = HashSet::new();
        if let Some(name) = names.iter().find(|name| used.contains(name) && !seen.insert(*name)) {
            return Err(format!(
                "two columns are named {}; rename one{}",
                quoted(name),
                if options.config.header.is_none() {
                    format!(", or pass {} if that row is data", HEADER.is(false))
                } else {
                    String::new()
                }
            ));
        }

        let pick = |(position, column): (usize, &Column)| {
            let as_text = matches!(column.role, Role::Category | Role::Text) || options.as_text.contains(&position);
            // An ignored column may still decide the split, or identify the rows of an earlier run.
            let may_tie_rows =
                || splitting.contains(&column.index) || ColumnName::of(&names[column.index]).may_tie_rows();
            match column.role {
                Role::Ignored if reserved.contains(&column.index) => None,
                Role::Ignored => (options.may_grow || may_tie_rows()).then_some((column.index, true)),
                _ => Some((column.index, as_text)),
            }
        };
        let heading = Heading {
            names: columns.iter().map(|column| names[column.index].clone()).collect(),
            positions: columns
                .iter()
                .map(|column| column.index - usize::from(target.is_some_and(|target| target < column.index)))
                .collect(),
            roles: columns.iter().map(|column| column.role).collect(),
            has_header,
            target,
            delimiter: None,
            mark: None,
            encoding: None,
            has_units: false,
        };
        let to_read = |index: &usize| (!options.is_to_predict).then(|| (*index, names[*index].clone()));
        Ok(Self {
            heading: heading.into(),
            keeps_types: options.rules().keeps_types,
            picks: columns.iter().enumerate().map(pick).collect(),
            targets: targets.iter().filter_map(to_read).collect(),
            weight: weight.as_ref().and_then(to_read),
            has_lists: options.has_lists && targets.len() == 1,
            kept: options.config.keep_columns.iter().map(|name| lookup.find(name)).collect::<Result<_, _>>()?,
        })
    }

    pub fn heading_mut(&mut self) -> &mut Heading {
        Arc::get_mut(&mut self.heading).expect("no chunk has been made yet")
    }

    /// The indices of the columns that may hold numbers.
    pub fn numeric(&self) -> impl Iterator<Item = usize> {
        let features = self.picks.iter().flatten().filter(|(_, as_text)| !as_text).map(|&(index, _)| index);
        features.chain(self.targets.iter().filter(|_| !self.has_lists).map(|&(index, _)| index))
    }

    pub fn text_columns(&self) -> impl Iterator<Item = usize> {
        let features = self.picks.iter().flatten().filter(|(_, as_text)| *as_text).map(|&(index, _)| index);
        features
            .chain(self.targets.iter().chain(&self.weight).map(|&(index, _)| index))
            .chain(self.kept.iter().copied())
    }

    /// Does not read the columns that are ignored and `is_unreadable`.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code))]
    pub fn skip_ignored(&mut self, is_unreadable: impl Fn(usize) -> bool) {
        for (pick, &role) in self.picks.iter_mut().zip(&self.heading.roles) {
            pick.take_if(|(index, _)| role == Role::Ignored && is_unreadable(*index));
        }
    }

    /// Builds a chunk. `cells(index, as_text)` reads one column of the file.
    pub fn chunk(&self, rows: usize, cells: impl Fn(usize, bool) -> Result<Cells> + Sync) -> Result<Chunk> {
        let words = |index: usize| match cells(index, true)? {
            Cells::Words(words) => Ok(words),
            numbers => Ok(numbers.to_words().into_owned()),
        };
        let read = |(pick, role): (&Option<(usize, bool)>, &Role)| match *pick {
            Some((index, _)) if *role == Role::Ignored => Ok(words(index).map_or(Cells::Unread, Cells::Words)),
            Some((index, true)) => words(index).map(Cells::Words),
            Some((index, false)) => cells(index, false),
            None => Ok(Cells::Unread),
        };
        let columns =
            parallel::map(self.picks.iter().zip(&self.heading.roles), read).into_iter().collect::<Result<_>>()?;
        let kind =
            if self.heading.delimiter.is_some() || !self.keeps_types { LabelKind::Written } else { LabelKind::Typed };
        let labels = |(index, name): &(usize, String), kind| {
            Result::Ok(Labels { name: name.clone(), words: words(*index)?, kind })
        };
        let target = |target| labels(target, if self.has_lists { LabelKind::Lists } else { kind });
        let targets: Vec<Labels> = self.targets.iter().map(target).collect::<Result<_>>()?;
        let weights = self.weight.as_ref().map(|weight| labels(weight, kind)).transpose()?;
        let kept = self.kept.iter().map(|&index| words(index)).collect::<Result<_>>()?;
        let values = Values::Table(Table { heading: self.heading.clone(), columns });
        Ok(Chunk { kept, weights, ..Chunk::new(rows, values, None).with_labels(targets) })
    }
}

struct Column {
    index: usize,
    role: Role,
}

type Choice = (Option<usize>, Vec<Column>);

fn for_training(
    names: &[String],
    lookup: &ColumnNames,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Choice, String> {
    if let [only] = names {
        return Err(format!(
            "it has only one column, {}; separate the columns by commas, semicolons, tabs, bars or spaces, the same in each line",
            quoted(only)
        ));
    }
    let weight = options.weight().and_then(|name| lookup.position(name));
    let last = (0..names.len()).rfind(|&index| Some(index) != weight).ok_or("it has no columns")?;
    let named = options.targets(lookup).first().copied();
    let target = named.map_or(Ok(last), |name| lookup.find(name))?;
    if named.is_none() {
        let which = if last + 1 < names.len() { "the last column before the weights" } else { "the last column" };
        observer.say(&format!("{which}, {}, is the target; {TARGET} names another", quoted(&names[last])));
    }
    Ok((Some(target), with_roles(names, lookup, Some(target), options)?))
}

/// All columns but the target, with the roles that the user gave them.
fn with_roles(
    names: &[String],
    lookup: &ColumnNames,
    target: Option<usize>,
    options: &Options,
) -> Result<Vec<Column>, String> {
    let config = options.config;
    let mut roles = vec![if config.columns.is_empty() { Role::Open } else { Role::Ignored }; names.len()];
    for (wanted, role) in [
        (&config.columns, Role::Chosen),
        (&config.categorical, Role::Category),
        (&config.text, Role::Text),
        (&config.ignore, Role::Ignored),
    ] {
        for name in wanted {
            let index = lookup.find(name)?;
            if Some(index) == target {
                return Err(format!(
                    "{} is the target; name only the other columns, or choose the task with {TASK}",
                    quoted(name)
                ));
            }
            if role == Role::Chosen || roles[index] != Role::Ignored {
                roles[index] = role;
            }
        }
    }
    let columns = roles.into_iter().enumerate().filter(|&(index, _)| Some(index) != target);
    Ok(columns.map(|(index, role)| Column { index, role }).collect())
}

/// The columns besides the model's `own`. Those that its training left out stay out, unless they were constant.
fn beyond_model(
    own: &[Column],
    target: Option<usize>,
    names: &[String],
    lookup: &ColumnNames,
    options: &Options,
) -> Result<Vec<Column>, String> {
    let own: HashSet<usize> = own.iter().map(|column| column.index).collect();
    let declined = options.expected.iter().flat_map(|expected| &expected.declined);
    let declined: HashSet<usize> = declined.filter_map(|name| lookup.position(name)).collect();
    // Version 1 did not record what it left out, and without a header the names are only positions.
    let can_tell_new = options.dialect().is_some_and(|dialect| dialect.header);
    let mut others = with_roles(names, lookup, target, options)?;
    others.retain(|column| !own.contains(&column.index));
    for column in others.iter_mut().filter(|column| column.role == Role::Open) {
        let has_numbered_name = names[column.index] == (column.index + 1).to_string();
        if !can_tell_new || has_numbered_name || declined.contains(&column.index) {
            column.role = Role::Ignored;
        }
    }
    Ok(others)
}

fn for_model(
    names: &[String],
    lookup: &ColumnNames,
    has_header: bool,
    form: &Form,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Choice, String> {
    let wanted = options.expected_columns();
    let role = |column: &ExpectedColumn| match column {
        ExpectedColumn { is_text: true, .. } => Role::Text,
        _ if column.is_numeric || column.is_date => Role::Chosen,
        _ => Role::Category,
    };
    let named_target = options.targets(lookup).first().and_then(|name| lookup.position(name));
    let had_no_header = options.dialect().is_some_and(|dialect| !dialect.header);
    if has_header && !had_no_header && matches!(form, Form::Table { .. }) {
        let find = |name| lookup.find(name).map_err(|problem| format!("the model needs a column, but {problem}"));
        let columns = wanted.iter().map(|column| Ok(Column { index: find(&column.name)?, role: role(column) }));
        return Ok((named_target, columns.collect::<Result<_, String>>()?));
    }

    // Without a header, only the number of columns shows whether the target is present.
    let found = names.len();
    let width = options
        .expected_width()
        .ok_or("it is a table, but the model was trained on LIBSVM rows; give data of that form")?;
    let remembered_target = options.dialect().map(|dialect| dialect.target_position).filter(|&index| index < found);
    let target = if options.config.target.is_some() { named_target } else { remembered_target.or(named_target) };
    let target = target.filter(|_| found == width + 1);
    if found != width + usize::from(target.is_some()) {
        return Err(match form {
            Form::Table { .. } if !had_no_header => {
                let wanted = listing(wanted.iter().map(|column| &column.name));
                format!(
                    "it has {found} columns and no header, but the training file had {width}; add a header that names {wanted}"
                )
            }
            _ if options.targets(lookup).len() > 1 || options.weight().is_some() => format!(
                "it has {found} columns, but the model was trained on {}, without names; give them all in the same order, with those of the targets and weights empty if need be",
                width + 1
            ),
            _ => format!(
                "it has {found} columns, but the model was trained on {width} and the target, without names; give the same columns in the same order"
            ),
        });
    }
    if has_header && had_no_header {
        observer.say("the training file had no header, so the columns are taken by their places");
    }
    let index = |position: usize| position + usize::from(target.is_some_and(|target| target <= position));
    let columns = match form {
        Form::Table { .. } => {
            wanted.iter().map(|column| Column { index: index(column.position), role: role(column) }).collect()
        }
        _ => (0..width).map(|position| Column { index: index(position), role: Role::Chosen }).collect(),
    };
    Ok((target, columns))
}

//! Tags: lists of labels in a cell, or a column of 0s and 1s for each label. `docs/targets.md` states the rules.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{MAX_LABELS, Tags};
use crate::data::Task;
use crate::data::cell::name::{Lookup, identity};
use crate::data::cell::number::is_number;
use crate::data::read::{Cells, Chunk, LabelKind, Labelled, Options};
use crate::error::quoted;
use crate::message::key::{TARGET, TASK};

/// In the order of preference, since a tag may well have a comma in it.
const SEPARATORS: [char; 3] = ['|', ';', ','];

/// The tags of a cell such as `a|b`, or `['a', 'b']` as Python prints a list.
pub fn tags_in<'a>(cell: &'a str, separator: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let separator = separator.chars().next().unwrap_or(',');
    let inside = cell.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let quotes: &[char] = if inside.is_some() { &['\'', '"'] } else { &[] };
    inside
        .unwrap_or(cell)
        .split(separator)
        .map(move |tag| tag.trim().trim_matches(quotes))
        .filter(|tag| !tag.is_empty())
}

/// Each different cell that is not missing, with its number of rows.
fn cells<'a>(column: &Labelled<'a>, options: &Options) -> BTreeMap<&'a str, usize> {
    let mut cells = BTreeMap::new();
    for (_, labels) in column {
        let counted = labels.words.list.iter().zip(labels.words.counts());
        for (cell, rows) in counted.filter(|(cell, _)| !labels.is_missing(cell, &options.missing)) {
            *cells.entry(cell.as_str()).or_default() += rows;
        }
    }
    cells
}

/// The column's different tags, each in its most frequent spelling: numbers in order, and then words.
pub fn tags_of(column: &Labelled, separator: &str, options: &Options) -> Result<Vec<String>, String> {
    let mut spellings: HashMap<&str, usize> = HashMap::new();
    for (cell, rows) in cells(column, options) {
        tags_in(cell, separator).for_each(|tag| *spellings.entry(tag).or_default() += rows);
    }
    let mut spellings: Vec<(&str, usize)> = spellings.into_iter().collect();
    spellings.sort_unstable_by_key(|&(tag, rows)| (std::cmp::Reverse(rows), tag));
    let mut seen = HashSet::new();
    let mut tags: Vec<&str> =
        spellings.into_iter().map(|(tag, _)| tag).filter(|tag| seen.insert(identity(tag))).collect();
    tags.sort_by_cached_key(|&tag| (tag.parse().unwrap_or(u64::MAX), tag));
    match tags.len() {
        0 => Err(format!("no row has a tag; check {TARGET}")),
        1..=MAX_LABELS => Ok(tags.into_iter().map(String::from).collect()),
        count => Err(format!("the target has {count} different tags, and the limit is {MAX_LABELS}; drop the rarest")),
    }
}

/// `None` unless the cells are lists. Fails if they may be either lists or decimal numbers.
pub(super) fn learn(column: &Labelled, options: &Options) -> Result<Option<Tags>, String> {
    let first = column[0].1;
    let tags = |labels, separator| Tags { column: Some(first.name.clone()), labels, separator, threshold: 0.5 };
    if let LabelKind::Indicators(width) = first.kind {
        let is_one_hot = column.iter().flat_map(|(_, labels)| &labels.words.list).all(|cell| is_index(cell));
        let are_classes = is_one_hot && options.config.task != Some(Task::MultiLabel);
        return Ok((!are_classes).then(|| tags((0..width).map(|index| index.to_string()).collect(), ",".into())));
    }
    let Some(separator) = separator(column, options)? else { return Ok(None) };
    Ok(Some(tags(tags_of(column, &separator, options)?, separator)))
}

/// Whether a table's target has lists whose commas would pass for the file's decimal mark.
pub fn has_lists_with_commas(chunks: &[Chunk], options: &Options) -> bool {
    let [column] = &Chunk::label_columns(chunks)[..] else { return false };
    chunks[0].table().is_some()
        && separator(column, options).is_ok_and(|found| found.is_some_and(|found| found.starts_with(',')))
}

fn is_index(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

fn separator(column: &Labelled, options: &Options) -> Result<Option<String>, String> {
    let is_asked = options.config.task == Some(Task::MultiLabel);
    let all = || column.iter().flat_map(|(_, labels)| &labels.words.list);
    let occurs = |separator: char| all().any(|cell| cell.contains(separator));
    let with_its_space = |separator: char| {
        let spaced = format!("{separator} ");
        if all().any(|cell| cell.contains(&spaced)) { spaced } else { separator.into() }
    };
    let mut candidates = SEPARATORS.into_iter().filter(|&separator| occurs(separator)).map(with_its_space);
    if is_asked {
        return Ok(candidates.next().or(Some(if occurs(' ') { " " } else { "|" }.into())));
    }
    let (chunk, first) = column[0];
    if chunk.table().is_none()
        && first.kind == LabelKind::Stored
        && occurs(',')
        && all().all(|cell| cell.split(',').all(|tag| tag.is_empty() || is_index(tag)))
    {
        return match options.config.task {
            None => Ok(Some(",".into())),
            Some(_) => Err(format!("its rows have several labels each; leave out {TASK}")),
        };
    }
    if options.config.task.is_some() || first.kind.are_classes() || !SEPARATORS.into_iter().any(occurs) {
        return Ok(None);
    }
    let cells = cells(column, options);
    let are_bracketed = cells.keys().all(|cell| cell.starts_with('[') && cell.ends_with(']'));
    let Some(separator) =
        candidates.find(|separator| recombine(&cells, separator) || (are_bracketed && lengths_vary(&cells, separator)))
    else {
        return Ok(None);
    };
    let with_separator = || cells.keys().filter(|cell| cell.contains(','));
    let numbers = with_separator().filter(|cell| is_number(cell)).count();
    // Lists of two small numbers look like decimals, but those of three do not.
    if separator != "," || 20 * numbers <= 19 * with_separator().count() {
        return Ok(Some(separator));
    }
    match with_separator().next() {
        Some(cell) if options.config.decimal.is_none() && !are_decimals(&cells, chunk) => Err(format!(
            "the target {} may be the number {} or a list of tags; pass {} for numbers, or {} for tags",
            quoted(cell),
            cell.replace(',', "."),
            TASK.is("regression"),
            TASK.is("multi-label")
        )),
        _ => Ok(None),
    }
}

/// Whether most later parts of the cells also come first in some cell, as tags do and `Austin, TX` does not.
fn recombine(cells: &BTreeMap<&str, usize>, separator: &str) -> bool {
    let firsts: HashSet<String> =
        cells.keys().filter_map(|cell| tags_in(cell, separator).next()).map(identity).collect();
    let (mut later, mut also_first) = (0, 0);
    for (cell, rows) in cells {
        for tag in tags_in(cell, separator).skip(1) {
            later += rows;
            also_first += rows * usize::from(firsts.contains(&identity(tag)));
        }
    }
    // One odd cell is a typo.
    2 * also_first > later && 50 * later > cells.values().sum::<usize>().max(50)
}

fn lengths_vary(cells: &BTreeMap<&str, usize>, separator: &str) -> bool {
    cells.keys().map(|cell| tags_in(cell, separator).count()).collect::<HashSet<_>>().len() > 1
}

/// Whether something shows that cells such as `2,3` are no lists.
fn are_decimals(cells: &BTreeMap<&str, usize>, chunk: &Chunk) -> bool {
    let pairs = || cells.keys().filter_map(|cell| cell.split_once(','));
    let is_no_list = |(whole, fraction): (&str, &str)| {
        whole == fraction
            || !is_index(whole)
            || !is_index(fraction)
            || (fraction.len() > 1 && fraction.starts_with('0'))
    };
    let are_halves = pairs().all(|(_, fraction)| ["0", "5"].contains(&fraction));
    let has_fractions = |cells: &Cells| matches!(cells, Cells::Numbers(numbers) if numbers.iter().any(|number| number.fract().abs() > 0.0));
    let others_have_commas =
        chunk.table().is_some_and(|table| table.heading.mark == Some(',') && table.columns.iter().any(has_fractions));
    pairs().any(is_no_list) || are_halves || others_have_commas
}

/// For each row of a column of 0s and 1s, whether it has the label. `None` if the cell is missing.
pub fn ticks(column: &Labelled, options: &Options) -> Result<Vec<Option<bool>>, String> {
    let truths = Lookup::new(&["0".into(), "1".into()]);
    let mut rows = Vec::new();
    for (chunk, labels) in column {
        let tick = |(index, cell): (usize, &String)| match truths.same(cell).or_else(|| truths.alike(cell)) {
            None if cell.eq_ignore_ascii_case("x") => Ok(Some(true)),
            None if !labels.is_missing(cell, &options.missing) && cell != "NaN" => Err(format!(
                "{}: column {} has {}, and a column for a tag takes 0 or 1; correct it",
                chunk.place(labels.words.first_row_with(index)),
                quoted(&labels.name),
                quoted(cell)
            )),
            truth => Ok(truth.map(|truth| truth == 1)),
        };
        let ticks: Vec<Option<bool>> = labels.words.list.iter().enumerate().map(tick).collect::<Result<_, _>>()?;
        rows.extend(labels.words.per_row(&ticks));
    }
    // People tick a cell and leave the others blank.
    if !rows.contains(&Some(false)) {
        rows.iter_mut().for_each(|tick| *tick = tick.or(Some(false)));
    }
    Ok(rows)
}

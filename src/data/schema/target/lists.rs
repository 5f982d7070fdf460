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

/// What stands between the brackets of a list, a tuple or a set, as Python or PostgreSQL prints it.
fn inside_brackets(cell: &str, separator: char) -> Option<&str> {
    let inside = |(open, close): (char, char)| cell.strip_prefix(open)?.strip_suffix(close);
    match separator {
        ',' if cell == "set()" => Some(""),
        ',' => [('[', ']'), ('(', ')'), ('{', '}')].into_iter().find_map(inside),
        _ => inside(('[', ']')),
    }
}

/// The tags of a cell such as `a|b` or `['a', 'b']`. Quoted ones need no separator, since NumPy prints none.
pub fn tags_in<'a>(cell: &'a str, separator: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let separator = separator.chars().next().unwrap_or(',');
    let inside = inside_brackets(cell, separator);
    let mut rest = inside.unwrap_or(cell);
    let next_tag = move || {
        rest = rest.trim_start();
        let (text, end) = match rest.chars().next()? {
            quote @ ('\'' | '"') if inside.is_some() => (&rest[1..], quote),
            _ => (rest, separator),
        };
        let tag;
        (tag, rest) = text.split_once(end).unwrap_or((text, ""));
        Some(tag.trim())
    };
    std::iter::from_fn(next_tag).filter(|tag| !tag.is_empty())
}

/// The separators that occur in `column`, each with any space after it.
fn separators(column: &Labelled) -> impl Iterator<Item = String> {
    let occurs = |text: &str| column.iter().flat_map(|(_, labels)| &labels.words.list).any(|cell| cell.contains(text));
    let found =
        move |separator: char| [format!("{separator} "), separator.into()].into_iter().find(|text| occurs(text));
    SEPARATORS.into_iter().filter_map(found).chain(occurs("' '").then(|| ", ".into()))
}

/// The separator in new data for a model's `tags`. It is the model's, unless only another one occurs.
pub fn separator_in(column: &Labelled, tags: &Tags) -> String {
    let mark = |separator: &str| separator.chars().next().unwrap_or(',');
    let is_in_a_tag = |separator: &String| tags.labels.iter().any(|tag| tag.contains(mark(separator)));
    let has_own = separators(column).any(|separator| mark(&separator) == mark(&tags.separator));
    separators(column).find(|separator| !has_own && !is_in_a_tag(separator)).unwrap_or(tags.separator.clone())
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
        let not_one_hot = column.iter().find_map(|(chunk, labels)| {
            let cell = labels.words.list.iter().position(|cell| !is_index(cell))?;
            Some(chunk.place(labels.words.first_row_with(cell)))
        });
        return match (options.config.task, not_one_hot) {
            (Some(Task::Classification), Some(place)) => {
                Err(format!("{place}: a row of classes has a single 1; correct it, or leave out {TASK} to read tags"))
            }
            (None | Some(Task::Classification), None) => Ok(None),
            _ => Ok(Some(tags((0..width).map(|index| index.to_string()).collect(), ",".into()))),
        };
    }
    let Some(separator) = separator(column, options)? else { return Ok(None) };
    Ok(Some(tags(tags_of(column, &separator, options)?, separator)))
}

/// Whether a table's target has lists, whose commas must not pass for the file's decimal mark.
pub fn has_lists(chunks: &[Chunk], options: &Options) -> bool {
    let [column] = &Chunk::label_columns(chunks)[..] else { return false };
    chunks[0].table().is_some() && separator(column, options).is_ok_and(|found| found.is_some())
}

fn is_index(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

fn separator(column: &Labelled, options: &Options) -> Result<Option<String>, String> {
    let all = || column.iter().flat_map(|(_, labels)| &labels.words.list);
    let occurs = |separator: char| all().any(|cell| cell.contains(separator));
    let mut candidates = separators(column).peekable();
    if options.config.task == Some(Task::MultiLabel) {
        let are_quoted = all().any(|cell| cell.starts_with("['"));
        return Ok(candidates.next().or(Some(if occurs(' ') && !are_quoted { " " } else { "|" }.into())));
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
    if options.config.task.is_some() || first.kind.are_classes() || candidates.peek().is_none() {
        return Ok(None);
    }
    let cells = cells(column, options);
    let are_bracketed = cells.keys().all(|cell| inside_brackets(cell, ',').is_some());
    let may_be_lists = |separator: &String| {
        let is_unlike_prose = are_bracketed || (!separator.starts_with(',') && combine_freely(&cells, separator));
        recombine(&cells, separator) || (is_unlike_prose && lengths_vary(&cells, separator))
    };
    let Some(separator) = candidates.find(may_be_lists) else { return Ok(None) };
    let with_comma = || cells.keys().filter(|cell| cell.contains(','));
    let example = with_comma().next().copied().unwrap_or_default();
    let doubt = |reading: String, task: &str, things: &str| {
        let (example, task, for_tags) = (quoted(example), TASK.is(task), TASK.is("multi-label"));
        Err(format!(
            "the target {example} may be {reading} or a list of tags; pass {task} for {things}, or {for_tags} for tags"
        ))
    };
    // Lists of two small numbers look like decimals, but those of three do not.
    if separator == "," && 20 * with_comma().filter(|cell| is_number(cell)).count() > 19 * with_comma().count() {
        return match options.config.decimal.is_some() || are_decimals(&cells, chunk) {
            true => Ok(None),
            false => doubt(format!("the number {}", example.replace(',', ".")), "regression", "numbers"),
        };
    }
    if !lengths_vary(&cells, &separator) {
        // Such as the genotype `A|A`, or bins from `[0, 10]` on.
        if cells.keys().any(|cell| repeats_a_tag(cell, &separator)) || !combine_freely(&cells, &separator) {
            return Ok(None);
        }
        if separator.starts_with(',') && !are_bracketed {
            return doubt("one class".into(), "classification", "classes");
        }
    }
    Ok(Some(separator))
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

/// Whether the cells differ in their number of parts, beyond a few typos.
fn lengths_vary(cells: &BTreeMap<&str, usize>, separator: &str) -> bool {
    let mut rows_of_length: HashMap<usize, usize> = HashMap::new();
    for (cell, rows) in cells {
        *rows_of_length.entry(tags_in(cell, separator).count()).or_default() += rows;
    }
    50 * rows_of_length.into_values().max().unwrap_or(0) < 49 * cells.values().sum::<usize>()
}

/// Whether there are more different cells than parts, unlike in a chain of bins or the paths of a tree.
fn combine_freely(cells: &BTreeMap<&str, usize>, separator: &str) -> bool {
    cells.len() > cells.keys().flat_map(|cell| tags_in(cell, separator)).collect::<HashSet<_>>().len()
}

fn repeats_a_tag(cell: &str, separator: &str) -> bool {
    let mut seen = HashSet::new();
    !tags_in(cell, separator).all(|tag| seen.insert(tag))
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

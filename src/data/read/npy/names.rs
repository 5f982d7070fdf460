//! Pairs feature arrays with label arrays by their names.

use crate::data::read::format::is_test;
use crate::error::listing;

const VALUES: [&str; 8] = ["x", "features", "images", "inputs", "data", "samples", "imgs", "input"];
const LABELS: [&str; 5] = ["y", "labels", "label", "targets", "target"];

/// The name of a feature array, and of its label array if there is one.
pub type Pair = (String, Option<String>);

/// Splits a file name into lower-case words, without extensions. `Xtrain` has two words.
fn words(name: &str) -> Vec<String> {
    let name = name.to_lowercase().replace("train", "_train_").replace("test", "_test_");
    let stem = name.split(".npy").next().unwrap_or_default();
    stem.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(String::from).collect()
}

/// Finds the label array for a feature array: `y_train` for `X_train`, and `labels` for `data`.
pub fn labels_among<'a>(name: &str, others: &'a [String]) -> Option<&'a String> {
    let own = words(name);
    let with_labels_word = |label: &str| {
        let differs_in_it = |other: &&String| {
            let other = words(other);
            let differences: Vec<_> = own.iter().zip(&other).filter(|(own, other)| own != other).collect();
            other.len() == own.len()
                && matches!(differences[..], [(own, other)] if VALUES.contains(&own.as_str()) && other == label)
        };
        others.iter().filter(|other| other.to_lowercase().contains(".npy")).find(differs_in_it)
    };
    LABELS.into_iter().find_map(with_labels_word)
}

/// Picks an archive's training arrays, and its test arrays if it has any.
pub fn pair_up(arrays: &[String]) -> Result<(Pair, Option<Pair>), String> {
    let is_values = |name: &&String| words(name).iter().any(|word| VALUES.contains(&word.as_str()));
    let mut pairs: Vec<Pair> =
        arrays.iter().filter(is_values).map(|name| (name.clone(), labels_among(name, arrays).cloned())).collect();
    let is_for_testing = |(name, _): &&Pair| is_test(&words(name).join("_"));
    pairs.sort_by_key(|pair| (is_for_testing(&pair), pair.1.is_none(), !pair.0.to_lowercase().contains("train")));
    match (&pairs[..], arrays) {
        ([main @ (_, Some(_)), rest @ ..], _) => Ok((main.clone(), rest.iter().find(is_for_testing).cloned())),
        (_, [only]) => Ok(((only.clone(), None), None)),
        (_, [first, second]) if first == "arr_0.npy" => Ok(((first.clone(), Some(second.clone())), None)),
        ([main, rest @ ..], _) if rest.iter().all(|pair| is_for_testing(&pair)) => {
            Ok((main.clone(), rest.first().cloned()))
        }
        (_, []) => Err("this archive holds no NumPy arrays and is no workbook; unpack it".into()),
        _ => Err(format!(
            "its arrays are {}; name them x and y, or x_train, y_train, x_test and y_test",
            listing(arrays)
        )),
    }
}

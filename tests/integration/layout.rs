//! The source keeps to the order of modules in `docs/development.md`.

use std::collections::BTreeSet;
use std::path::Path;

use crate::common::source;

/// A module may use only those before it.
const ORDER: &str = "message bounds error files memory random observer cluster tensor_file kernel threads fw solve spec gpu \
    device graph data objective model export nn optim methods presets trainer store search train report";
const FIRST_WITH_BURN: &str = "nn";

/// The code of a module, without its comments and its tests.
fn code_of(path: &Path) -> String {
    if path.is_dir() {
        let files = std::fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
        return files.filter(|file| !file.ends_with("tests.rs")).map(|file| code_of(&file)).collect();
    }
    let text = std::fs::read_to_string(path).unwrap_or_default();
    let before_tests = text.split("\nmod tests {").next().unwrap();
    before_tests.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("//")).collect()
}

/// The first names of the paths that start with `root::`.
fn used_under<'a>(root: &str, code: &'a str) -> BTreeSet<&'a str> {
    let is_name = |c: char| c.is_alphanumeric() || c == '_';
    let names = |path: &'a str| match path.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap().split(|c| !is_name(c)).collect(),
        None => vec![path.split(|c| !is_name(c)).next().unwrap()],
    };
    code.split(&format!("{root}::")).skip(1).flat_map(names).collect()
}

#[test]
fn modules_use_only_those_before_them_and_the_early_ones_no_burn() {
    let order: Vec<&str> = ORDER.split_whitespace().collect();
    for (place, module) in order.iter().enumerate() {
        let code = code_of(&source(&format!("src/{module}"))) + &code_of(&source(&format!("src/{module}.rs")));
        assert!(!code.is_empty(), "there is no module `{module}`");
        let used = used_under("crate", &code);
        for later in &order[place + 1..] {
            assert!(!used.contains(later), "`{module}` uses `{later}`");
        }
        let may_use_burn = order[..=place].contains(&FIRST_WITH_BURN);
        assert!(may_use_burn || used_under("burn", &code).is_empty(), "`{module}` uses burn");
    }
}

#[test]
fn every_module_has_its_place() {
    for entry in std::fs::read_dir(source("src")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        assert!(ORDER.split_whitespace().chain(["cli", "lib", "main", "testing"]).any(|known| known == name), "{name}");
    }
}

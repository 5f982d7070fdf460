//! The rules of version 2 models. Their files store no rules, so these are the default on loading.

use super::Rules;

pub fn rules() -> Rules {
    Rules {
        version: 2,
        keeps_local_time: false,
        scales_percent: false,
        keeps_types: false,
        skips_extra_rows: false,
        guesses_encoding: false,
        hides_rare_values: false,
        ..Rules::NEWEST
    }
}

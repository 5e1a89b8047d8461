//! The types with which wildcards and untyped config values reach a function, and where those lose something.

use super::document::{is_json_number, json_string, truth};
use crate::action::JobValue;
use crate::error::Error;

/// The JSON of a text that is a number or a boolean if it reads as one there. So `007` stays text.
pub fn inferred(text: &str) -> String {
    if matches!(text, "true" | "false") || is_json_number(text) { text.into() } else { json_string(text) }
}

/// A warning if the function is given something that differs from what was written, as `1.1` does from the id `1.10`.
pub fn loss(param: &str, value: &JobValue) -> Option<Error> {
    let is_array = value.json.starts_with('[');
    let is_a_number = |text: &str| match is_array {
        true => value.json.split(['[', ']', ',', ' ']).any(|item| item == text),
        false => value.json == text,
    };
    let changed = |text: &str| {
        let number: f64 = text.parse().ok().filter(|_| text.contains(['.', 'e', 'E']))?;
        // Nobody spells an id as `1e-3`, `1e+3` or `0.50`.
        let is_quantity = text.contains(['-', '+']) || text.starts_with("0.");
        Some(format!("{number:?}")).filter(|shown| shown != text && !is_quantity && is_a_number(text))
    };
    let mut words = value.words.iter().filter_map(|word| str::from_utf8(word).ok());
    let (text, number) = words.find_map(|text| Some((text, changed(text)?)))?;
    let warning = Error::new(format!("the param `{param}` turns `{text}` into the number {number}"));
    Some(warning.hint("to keep it as text, end its placeholder in `:q`, or put the value in quotes in its file"))
}

/// A warning if YAML's `no` or `off` reaches a function, where a text counts as true.
pub fn unclear_word(param: &str, word: &str) -> Option<Error> {
    let warning = Error::new(format!("the param `{param}` is the text `{word}`, and not the boolean {}", truth(word)?));
    Some(warning.hint("write `true` or `false` for a boolean, or put the word in quotes"))
}

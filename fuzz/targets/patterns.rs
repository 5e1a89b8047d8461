//! A pattern matches as a naive search does, what it matches fills it back in, and its glob misses no match.
#![no_main]

use bstr::ByteSlice;
use ox_fuzz::Dice;
use ox_fuzz::workflow::lookup::Sources;
use ox_fuzz::workflow::{Pattern, Site};
use ox_fuzz::workspace::{Glob, path};
use regex::Regex;
use std::sync::LazyLock;

static CONSTRAINTS: LazyLock<[(&str, Regex); 2]> =
    LazyLock::new(|| [("d", Regex::new("^[0-9]+$").unwrap()), ("p", Regex::new("^(?s:.*)$").unwrap())]);

fn constraint(name: &str) -> Option<&'static Regex> {
    CONSTRAINTS.iter().find(|(known, _)| *known == name).map(|(_, regex)| regex)
}

/// Tries every length, the longest first. In `shape`, a NUL and an index stand for a wildcard.
fn naive<'a>(shape: &[u8], names: &[String], text: &'a [u8], values: &[&'a [u8]]) -> Option<Vec<&'a [u8]>> {
    match *shape {
        [] => text.is_empty().then(|| values.to_vec()),
        [0, index, ref rest @ ..] => match values.get(usize::from(index)) {
            Some(value) => naive(rest, names, text.strip_prefix(*value)?, values),
            None => (0..=text.len()).rev().map(|length| text.split_at(length)).find_map(|(value, after)| {
                let fits = match constraint(&names[usize::from(index)]) {
                    Some(regex) => regex.is_match(&value.to_str_lossy()),
                    None => !value.is_empty() && !value.contains(&b'/'),
                };
                fits.then(|| naive(rest, names, after, &[values, &[value]].concat()))?
            }),
        },
        [byte, ref rest @ ..] => naive(rest, names, text.strip_prefix(&[byte])?, values),
    }
}

fn fill(pattern: &Pattern, values: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut filled = Vec::new();
    pattern.fill(&mut filled, |index| values[index].as_ref());
    filled
}

fn check_match(pattern: &Pattern, file: &[u8], base: &[u8]) {
    let (names, found) = (pattern.wildcards(), pattern.capture(file, &constraint));
    let shape = fill(pattern, &Vec::from_iter((0..names.len()).map(|index| [0, index as u8])));
    assert_eq!(found, naive(&shape, names, file, &[]));
    assert_eq!(pattern.splits(file, &constraint).first(), found.as_ref());
    let Some(values) = found else { return };
    // An absolute value may replace the base.
    if base == b"." || values.iter().all(|value| !path::is_absolute(value)) {
        assert_eq!(fill(pattern, &values).as_bstr(), file.as_bstr());
    }
    let is_plain = path::normalize(file) == file && !path::is_outside(file) && file.is_utf8();
    if is_plain && !names.is_empty() && names.iter().all(|name| constraint(name).is_none()) && Dice(file).is_one_in(8) {
        assert!(Glob::new(&pattern.to_glob(), &[]).unwrap().matches(file));
    }
}

/// From any folder, a path as a command gets it leads to the same file, and is no option.
fn check_spelling(pattern: &Pattern, file: &[u8], folder: &[u8]) {
    let (file, folder) = (path::normalize(file), path::normalize(folder));
    assert_eq!(path::normalize(&file), file);
    let (root, spelt) = (b"/ws", pattern.spell(&file, &folder, b"/ws"));
    assert_eq!(path::join(&path::join(root, &folder), &spelt), path::join(root, &file));
    assert!(!spelt.starts_with(b"-"));
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut dice = Dice(data);
    let config = ox_fuzz::config("v/w");
    let site = Site {
        invocation: ox_fuzz::invocation(),
        root: b"/ws",
        base: dice.pick(&[".", "sub", "a*[b"]).as_bytes(),
        sources: Sources::of(&config),
    };
    let text = dice.text();
    let _ = Pattern::parse_glob(&text, site);
    let Ok(pattern) = Pattern::parse(&text, site) else { return };
    if !pattern.lookups().is_empty() {
        return;
    }
    // The naive search takes exponential time.
    let (file, count) = (dice.bytes(), pattern.wildcards().len());
    let is_small = |file: &[u8]| count <= 5 && file.len() <= if count <= 2 { 200 } else { 32 };
    let values: Vec<_> = (0..count).map(|_| dice.bytes()).collect();
    for file in [file, &fill(&pattern, &values)].into_iter().filter(|file| is_small(file)) {
        check_match(&pattern, file, site.base);
    }
    check_spelling(&pattern, file, dice.bytes());
});

//! Names that are written as GCC writes them come back as they were. Any other text is read or refused by its line.
#![no_main]

use bstr::{BString, ByteSlice};
use ox_fuzz::Dice;
use ox_fuzz::engine::depfile::parse;

/// A name that Make's syntax can hold.
fn name(dice: &mut Dice) -> BString {
    let name = dice.bytes().replace("\n", "").replace("\r", "");
    let is_ambiguous = name.is_empty() || name == b"|" || name.ends_with(b"\\") || name.ends_with(b"\x1a");
    if is_ambiguous || name.contains_str(r"\:") { "a.h".into() } else { name.into() }
}

fn escape(name: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    for (at, &byte) in name.iter().enumerate() {
        match byte {
            b' ' | b'\t' => text.extend(b"\\".repeat(1 + name[..at].iter().rev().take_while(|&&b| b == b'\\').count())),
            b'#' => text.push(b'\\'),
            b'$' => text.push(b'$'),
            _ => {}
        }
        text.push(byte);
    }
    text
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    match parse(data) {
        Ok(entries) => {
            assert!(entries.iter().all(|entry| !entry.is_empty() && entry.find_byteset(b"\0\r\n").is_none()));
            assert!(entries.iter().map(Vec::len).sum::<usize>() <= data.len());
        }
        Err(line) => assert!((1..=2 + data.iter().filter(|byte| b"\r\n".contains(byte)).count()).contains(&line)),
    }

    let (mut dice, mut text, mut expected) = (Dice(data), Vec::new(), Vec::new());
    for _ in 0..=dice.below(3) {
        let (targets, entries) = ([vec![name(&mut dice)], dice.up_to(1, name)].concat(), dice.up_to(4, name));
        // A colon at the end of a target would end them all.
        text.extend(bstr::join("x ", targets.iter().map(|target| escape(target))));
        text.push(b':');
        for entry in &entries {
            text.extend(dice.pick(&[" ", "\t", " \\\n ", " \\\r\n  "]).bytes().chain(escape(entry)));
        }
        text.extend(dice.pick(&["\n", "\r\n", "\n\n", " # note: x\n"]).bytes());
        expected.extend(entries);
    }
    let found = parse(&text).map(|entries| Vec::from_iter(entries.into_iter().map(BString::from)));
    assert_eq!(found, Ok(expected), "in {:?}", text.as_bstr());
});

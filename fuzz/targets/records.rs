//! A record survives its encoding and its seal, a damaged seal yields nothing new, and no sound record writes astray.
#![no_main]

use bstr::ByteSlice;
use ox_fuzz::key::{Part, Parts, Tag, Value};
use ox_fuzz::made_up::{self, Disk};
use ox_fuzz::remote::{pack, safe_paths, seal::Sealed, trust::Trust};
use ox_fuzz::store::{Read, Record, Written};
use ox_fuzz::{Dice, workspace::tree};

fn encode(record: &Record) -> Vec<u8> {
    postcard::to_stdvec(record).unwrap()
}

fn open(sealed: &[u8], name: &str) -> Option<Vec<u8>> {
    Sealed::decode(sealed, name)?.open(&Trust, "dev").ok().map(|(record, _)| encode(&record))
}

fn check_use(record: &Record) {
    let (bytes, key) = (encode(record), record.parts.key());
    assert_eq!(encode(&postcard::from_bytes(&bytes).unwrap()), bytes);
    assert!(record.parts.changes_since(&record.parts).is_empty());
    let declared = record.parts.clone().without(&[Tag::Discovered, Tag::Listing]);
    assert_eq!(record.declared_key() == key, declared == record.parts);
    record.parts.changes_since(&Parts::default()).iter().for_each(|change| assert!(!change.to_string().is_empty()));
    if !record.is_sound_for(&key) {
        return;
    }
    record.outputs.iter().for_each(|output| Disk::default().restore(b"out", output));
    let mut disk = Disk::default();
    for Written { output, .. } in &record.written {
        let is_reserved = |name: &[u8]| {
            [".git", ".oxymake", "..", ""].contains(&&*name.to_ascii_lowercase().to_str_lossy())
                || name.starts_with(tree::STAGED.as_bytes())
        };
        assert!(!output.path.split_str("/").any(is_reserved));
        if !output.entries.is_empty() {
            disk.restore(&output.path, output);
        }
    }
    if safe_paths::is_harmless(record, |_| false) {
        let paths = record.all_outputs().map(|output| &output.path);
        assert!(paths.into_iter().all(|path| !path.contains(&0) && !ox_fuzz::workspace::path::is_outside(path)));
    }
}

fn check_seal(record: &Record, dice: &mut Dice) {
    let mut sealed = Sealed::encode(record, "dev/a", None).unwrap();
    assert_eq!(open(&sealed, "dev/a"), Some(encode(record)));
    assert_eq!(open(&sealed, "main/a"), None);
    let at = (dice.below(256) << 8 | dice.below(256)) % sealed.len();
    assert_eq!(open(&sealed[..at], "dev/a"), None);
    sealed[at] ^= 1 + dice.below(255) as u8;
    assert!(open(&sealed, "dev/a").is_none_or(|opened| opened == encode(record)));
}

fn record(dice: &mut Dice) -> Record {
    let part = |dice: &mut Dice| Part::new(dice.pick(&[Tag::Input, Tag::Listing]), "a", Value::text(dice.bytes()));
    let output = |dice: &mut Dice| {
        let at = made_up::path(dice);
        made_up::output(dice, at)
    };
    let mut record: Record = postcard::from_bytes(&[0; 64]).unwrap();
    record.written = dice.up_to(4, |dice| Written { output: output(dice), was_seen: false, was_created: false });
    (record.outputs, record.parts) = (dice.up_to(2, output), Parts::new(dice.up_to(2, part)));
    record
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // No digest can be hit upon by chance.
    assert!(Sealed::decode(data, "dev/a").is_none() && Sealed::decode(&pack(data).unwrap(), "dev/a").is_none());
    let _ = postcard::from_bytes::<Vec<Vec<Read>>>(data);
    let mut dice = Dice(data);
    let record = postcard::from_bytes(data).unwrap_or_else(|_| record(&mut dice));
    check_use(&record);
    check_seal(&record, &mut dice);
});

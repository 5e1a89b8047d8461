//! A release may add a field at the end of a row. Earlier and later releases still read and keep each other's rows.

#[path = "../../../host/src/store/row.rs"]
mod row;

use crate::support::Workspace;
use row::decode;
use std::fs;

#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
struct Old {
    job: String,
    sizes: Vec<u64>,
}

#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
struct New {
    job: String,
    sizes: Vec<u64>,
    #[serde(default)]
    host: String,
}

#[test]
fn a_row_can_gain_a_field_at_its_end_and_cannot_end_anywhere_else() {
    let old = Old { job: "a".into(), sizes: vec![300] };
    let new = |host: &str| New { job: "a".into(), sizes: vec![300], host: host.into() };
    let (old_row, new_row) = (postcard::to_stdvec(&old).unwrap(), postcard::to_stdvec(&new("bc")).unwrap());
    assert_eq!((decode(&old_row), decode(&new_row)), (Some(new("")), Some(new("bc"))));
    assert_eq!(decode(&new_row), Some(old));
    for end in (0..new_row.len()).filter(|end| *end != old_row.len()) {
        assert_eq!(decode::<New>(&new_row[..end]), None, "{end}");
    }
    assert_eq!(decode::<Vec<New>>(&[&[1], &old_row[..]].concat()), None);
}

/// Adds a field to each row of these tables in a database's journal, and says how many rows that was.
fn lengthen(ws: &Workspace, database: &str, tables: &[u8]) -> usize {
    let file = ws.path(format!("{database}/journal"));
    let (journal, mut frame, mut count) = (fs::read(&file).unwrap(), Vec::new(), 0);
    let mut frames = &journal[16..];
    while let Some(length) = frames.first_chunk() {
        let mut changes;
        (changes, frames) = frames[16..].split_at(u64::from_le_bytes(*length) as usize);
        while let Ok(((key, mut row), rest)) = postcard::take_from_bytes::<(Vec<u8>, Option<Vec<u8>>)>(changes) {
            if let Some(row) = row.as_mut().filter(|_| tables.contains(&key[0])) {
                row.extend(postcard::to_stdvec("a later field").unwrap());
                count += 1;
            }
            frame.extend(postcard::to_stdvec(&(key, row)).unwrap());
            changes = rest;
        }
    }
    let [all, length] = [frame.len() + 16, frame.len()].map(|length| (length as u64).to_le_bytes());
    fs::write(file, [&journal[..8], &all, &length, &blake3::hash(&frame).as_bytes()[..8], &frame].concat()).unwrap();
    count
}

#[test]
fn rows_with_a_further_field_are_read_and_outlast_gc() {
    let ws = Workspace::new("[rule.copy]\ninput = 'in'\noutput = 'out'\nshell = 'cp in out'");
    // The rows of a first run move into RocksDB, and those of the second stay in the journal.
    for text in ["one", "two"] {
        ws.write("in", text);
        ws.ox("run").assert_ran(["copy"]);
    }
    assert_eq!(lengthen(&ws, ".oxymake/cache/index", b"r"), 1);
    assert!(lengthen(&ws, ".oxymake/state", b"fj") > 0);

    ws.ox("gc").assert_says("Nothing to remove").assert_silent_on("warning");
    ws.sh("mv .oxymake/cache aside");
    ws.ox("run").assert_ran_nothing().assert_silent_on("warning");
    ws.sh("rm -rf out .oxymake/cache .oxymake/state; mv aside .oxymake/cache");
    ws.ox("run").assert_restored(["copy"]).assert_silent_on("warning");
    assert_eq!(ws.read("out"), "two");
}

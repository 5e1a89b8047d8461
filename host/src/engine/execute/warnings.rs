//! The warnings that a job leaves for the user, who is not shown what a successful job prints.
//!
//! They are in the file `.warnings` of its scratch folder: a message and a hint for each, both ended by a NUL. Only
//! built-in executors write it. It is no part of the plugin interface.

use crate::action::Job;
use crate::engine::round::Round;
use crate::error::Error;
use crate::workspace::{Kind, path};
use bstr::ByteSlice;
use std::io::Read;

const MOST_BYTES: u64 = 64 * 1024;
const MOST_WARNINGS: usize = 10;

pub fn pass_on(round: &Round, job: Job) {
    let (file, mut bytes) = (path::join(&job.scratch(), b".warnings"), Vec::new());
    let about = |message: &str| Error::new(format!("job `{}`: {message}", job.id()));
    // A job can put anything there, and a pipe would hold up the run.
    if !round.files.disk.stat(&file).is_ok_and(|stat| stat.kind == Kind::File) {
        return;
    }
    if let Err(error) = round.files.disk.open(&file).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes)) {
        return round.run.warn(about(&format!("cannot read its warnings: {error}")));
    }
    let fields: Vec<_> = bytes.split_str("\0").collect();
    // The last field has no NUL, so it is empty or cut short.
    let warnings = fields[..fields.len().saturating_sub(1)].chunks_exact(2);
    let has_more = warnings.len() > MOST_WARNINGS || bytes.len() as u64 == MOST_BYTES;
    for warning in warnings.take(MOST_WARNINGS) {
        round.run.warn(about(&printable(warning[0])).hint(printable(warning[1])));
    }
    if has_more {
        round.run.warn(about("it has more warnings, which are not shown"));
    }
}

fn printable(text: &[u8]) -> String {
    text.chars().map(|char| if char.is_control() { ' ' } else { char }).collect()
}

//! What a loose job may have read that is no file: the clock, and variables. Its programs and its texts give that away.

use crate::action::Job;
use crate::engine::keying::{ALL_VARIABLES, is_volatile};
use crate::engine::mentions::Mentions;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::process::trace::{Trace, is_compiler, tool_name};
use crate::store::{Aspect, Read};
use crate::sync::lock;
use crate::workspace::{Kind, Stat};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::sync::Arc;

/// Programs whose results depend on no variable but those that a command or a script names.
const PLAIN_PROGRAMS: &str = "sh dash bash cp mv rm ln mkdir rmdir touch chmod cat echo printf cmp basename dirname true \
    test head tail wc cut tr sed grep sleep mktemp readlink realpath";

pub struct Unseen {
    /// Where the job has the time from, if it takes that.
    pub clock: Option<String>,
    pub variables: Vec<Read>,
}

pub fn unseen(round: &Round, job: Job, trace: &Trace) -> Result<Unseen> {
    let (command, programs) = (job.program(None)?.code, &trace.counted_programs);
    let has_compiled = programs.iter().any(|program| is_compiler(program));
    let own = Arc::new(Mentions::of(&command[..]).context(|| "cannot search the command".into())?);
    let mut texts = vec![(b"its command".as_bstr(), own)];
    for (file, usage) in trace.paths.iter().filter(|(_, usage)| usage.was_read && usage.before.kind == Kind::File) {
        texts.extend(mentions(round, file, &usage.before).map(|found| (file.as_bstr(), found)));
    }
    let with_macro = texts.iter().filter(|(_, found)| has_compiled && found.has_clock).map(|(file, _)| file).min();
    let date = programs.iter().any(|program| tool_name(program) == "date").then(|| "it ran `date`".into());
    let clock = with_macro.map(|file| format!("{file} names `__DATE__` or `__TIME__`")).or(date);

    let has_word =
        |word: &str| command.fields().any(|field| field == word.as_bytes() || field.ends_with_str(format!("/{word}")));
    let is_plain = |program: &BString| match tool_name(program) {
        // A script's first line may name it, and then it prints nothing.
        "env" => !has_word("env"),
        "cmake" => has_word("-E") && !has_word("-P"),
        // The interpreter of a script counts as a program of its own.
        name => {
            is_compiler(program)
                || PLAIN_PROGRAMS.split(' ').any(|plain| plain == name)
                || round.files.disk.is_script(program)
        }
    };
    let names = match programs.iter().all(is_plain) {
        true => BTreeSet::from_iter(
            texts.iter().flat_map(|(_, found)| &found.variables).filter(|name| !is_volatile(name)).cloned(),
        ),
        false => [ALL_VARIABLES.into()].into(),
    };
    Ok(Unseen { clock, variables: names.into_iter().map(|path| Read { path, aspect: Aspect::Variable }).collect() })
}

/// A file that cannot be read here could not be read by the job either, or has changed since.
fn mentions(round: &Round, file: &BString, stat: &Stat) -> Option<Arc<Mentions>> {
    let memo = &round.run.memo.mentions;
    if let Some((_, known)) = lock(memo).get(file).filter(|(stamp, _)| *stamp == stat.stamp) {
        return Some(known.clone());
    }
    let found = Arc::new(round.files.disk.open(file).and_then(Mentions::of).ok()?);
    lock(memo).insert(file.clone(), (stat.stamp, found.clone()));
    Some(found)
}

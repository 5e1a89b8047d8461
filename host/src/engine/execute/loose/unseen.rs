//! What a loose job may have read beyond the content of files: the clock, variables, and the times of files. Its programs and its
//! texts give that away.

use crate::action::Job;
use crate::engine::keying::{ALL_VARIABLES, is_volatile};
use crate::engine::mentions::Mentions;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::process::trace::{Trace, is_compiler, tool_name};
use crate::store::{Aspect, Read};
use crate::sync::lock;
use crate::workspace::{Kind, Stat, path};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::sync::Arc;

/// Programs whose results depend on no variable but those that a command or a script names.
const PLAIN_PROGRAMS: &str = "sh dash bash cp mv rm ln mkdir rmdir touch chmod cat echo printf cmp basename dirname true \
    test head tail wc cut tr sed grep sleep mktemp readlink realpath";

/// Those programs, and compilers, follow the locale all the same.
const LOCALE: [&str; 7] = ["LANG", "LANGUAGE", "LC_ALL", "LC_COLLATE", "LC_CTYPE", "LC_MESSAGES", "LC_NUMERIC"];

pub struct Unseen {
    /// Where the job has the time from, if it takes that.
    pub clock: Option<String>,
    pub reads: Vec<Read>,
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
    let are_plain = programs.iter().all(is_plain);
    let may_be_script = |file: &[u8]| match path::extension(file) {
        b"sh" | b"bash" => true,
        b"" => !has_compiled || round.files.disk.is_script(file),
        _ => false,
    };
    let in_scripts = |test: fn(&Mentions) -> bool| {
        test(&texts[0].1) || texts[1..].iter().any(|(file, found)| test(found) && may_be_script(file))
    };
    let mut names = BTreeSet::from([BString::from(ALL_VARIABLES)]);
    if are_plain && !in_scripts(|found| found.is_indirect) {
        names =
            texts.iter().flat_map(|(_, found)| &found.variables).filter(|name| !is_volatile(name)).cloned().collect();
        names.extend(LOCALE.into_iter().chain(in_scripts(|found| found.has_tilde).then_some("HOME")).map(Into::into));
    }
    let mut timed = Vec::new();
    if has_compiled && is_dated_header(round, job, &command) {
        let files = trace.paths.iter().filter(|(_, usage)| usage.before.kind == Kind::File && !usage.was_written);
        timed.extend(files.filter(|(_, usage)| usage.was_read).map(|(file, _)| file.clone()));
        timed.sort();
    } else if !are_plain {
        // An empty input that the job does not even look at is there to be touched.
        let is_trigger = |file: &&[u8]| {
            !trace.paths.contains_key(file.as_bstr()) && round.files.stat(file).is_ok_and(|it| is_stamp(&it))
        };
        timed.extend(job.inputs().filter(is_trigger).map(BString::from));
    }
    let read = |aspect| move |path| Read { path, aspect };
    let reads = names.into_iter().map(read(Aspect::Variable)).chain(timed.into_iter().map(read(Aspect::Time)));
    Ok(Unseen { clock, reads: reads.collect() })
}

pub fn is_stamp(stat: &Stat) -> bool {
    stat.kind == Kind::File && !stat.is_link && stat.stamp.size == 0
}

/// Whether Clang has precompiled headers. It notes their times, and refuses its own output once one of those has moved.
fn is_dated_header(round: &Round, job: Job, command: &[u8]) -> bool {
    let has_flag = |flag: &str| command.fields().any(|word| word == flag.as_bytes());
    let is_header = |file: &&[u8]| {
        matches!(path::extension(file), b"pch" | b"gch") || has_flag("-emit-pch") || has_flag("-emit-module")
    };
    job.outputs().filter(is_header).any(|file| round.files.disk.begins_with(file, b"CPCH"))
        && !has_flag("-fno-pch-timestamp")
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

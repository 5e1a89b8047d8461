//! What a loose job may have read beyond the content of files: the clock, variables, the times of files, and the workspace's
//! path. Its programs and its texts give that away.

use crate::action::Job;
use crate::engine::keying::{ALL_VARIABLES, is_set_by_shell};
use crate::engine::mentions::Mentions;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::process::trace::{Trace, is_compiler, tool_name};
use crate::store::{Aspect, Read};
use crate::sync::lock;
use crate::workspace::{Kind, Stat, path};
use bstr::{BStr, BString, ByteSlice};
use std::collections::BTreeSet;
use std::sync::Arc;

/// Programs whose results depend on no variable but those that a command or a script names.
const PLAIN_PROGRAMS: &str = "sh dash bash cp mv rm ln mkdir rmdir touch chmod cat echo printf cmp basename dirname true \
    test head tail wc cut tr sed grep sleep mktemp readlink realpath";

/// Programs that can pass a path on, but make nothing else of it.
const MOVERS: &str = "cp mv rm ln mkdir rmdir touch chmod cat true";

/// Plain programs and compilers follow the locale all the same.
const LOCALE: [&str; 7] = ["LANG", "LANGUAGE", "LC_ALL", "LC_COLLATE", "LC_CTYPE", "LC_MESSAGES", "LC_NUMERIC"];

/// What stands for a path where a message is about the command.
const COMMAND: &str = "its command";

pub struct Unseen {
    /// Where the job has the time from, if it takes that.
    pub clock: Option<String>,
    pub reads: Vec<Read>,
}

/// What a job has run, and what the texts that it has read mention.
struct Evidence<'a> {
    round: &'a Round<'a>,
    command: BString,
    trace: &'a Trace,
    has_compiled: bool,
    /// The command comes first.
    texts: Vec<(&'a BStr, Arc<Mentions>)>,
}

pub fn unseen(round: &Round, job: Job, trace: &Trace) -> Result<Unseen> {
    let command = job.program(None)?.code;
    let own = Arc::new(Mentions::of(&command[..]).context(|| "cannot search the command".into())?);
    let mut texts = vec![(COMMAND.as_bytes().as_bstr(), own)];
    for (file, usage) in trace.paths.iter().filter(|(_, usage)| usage.was_read && usage.before.kind == Kind::File) {
        texts.extend(mentions(round, file, &usage.before).map(|found| (file.as_bstr(), found)));
    }
    let has_compiled = trace.counted_programs.iter().any(|program| is_compiler(program));
    let evidence = Evidence { round, command, trace, has_compiled, texts };
    let are_plain = trace.counted_programs.iter().all(|program| evidence.is_plain(program));
    let read = |aspect| move |path| Read { path, aspect };
    let variables = evidence.variables(are_plain).into_iter().map(read(Aspect::Variable));
    let times = evidence.timed_files(job, are_plain).into_iter().map(read(Aspect::Time));
    let is_local = round.run.options.base_folder.is_some() && evidence.may_transform_paths();
    let location = is_local.then(|| read(Aspect::Location)(COMMAND.into()));
    Ok(Unseen {
        clock: evidence.clock(),
        reads: variables.chain(times).chain(location).chain(evidence.ccache_settings()).collect(),
    })
}

impl Evidence<'_> {
    fn clock(&self) -> Option<String> {
        let with_macro = self.texts.iter().filter(|(_, found)| self.has_compiled && found.has_clock);
        let date = self.trace.counted_programs.iter().any(|program| tool_name(program) == "date");
        let file = with_macro.map(|(file, _)| file).min();
        file.map(|file| format!("{file} names `__DATE__` or `__TIME__`")).or(date.then(|| "it ran `date`".into()))
    }

    fn may_be_script(&self, file: &[u8]) -> bool {
        let is_shell = |word: &[u8]| matches!(tool_name(word), "sh" | "dash" | "bash") || word == b".";
        match path::extension(file) {
            b"sh" | b"bash" => true,
            b"" => !self.has_compiled || self.round.files.disk.is_script(file),
            _ => !self.has_compiled && self.command.fields().any(is_shell),
        }
    }

    /// Whether `test` holds for the command, or for a file that a shell may have run.
    fn in_scripts(&self, test: fn(&Mentions) -> bool) -> bool {
        test(&self.texts[0].1) || self.texts[1..].iter().any(|(file, found)| test(found) && self.may_be_script(file))
    }

    /// Whether the program is CMake, used as one of its small tools.
    fn is_cmake_tool(&self, program: &[u8]) -> bool {
        let has_word = |word: &str| self.command.fields().any(|field| field == word.as_bytes());
        tool_name(program) == "cmake" && has_word("-E") && !has_word("-P")
    }

    /// Whether a program reads only the variables that the texts name.
    fn is_plain(&self, program: &[u8]) -> bool {
        match tool_name(program) {
            // A script's first line may name it, and then it prints nothing.
            "env" => !self.in_scripts(|found| found.has_env),
            // The interpreter of a script counts as a program of its own.
            name => {
                is_compiler(program)
                    || self.is_cmake_tool(program)
                    || PLAIN_PROGRAMS.split(' ').any(|plain| plain == name)
                    || self.round.files.disk.is_script(program)
            }
        }
    }

    /// The variables that the job may have read. `are_plain` says whether all its programs are.
    fn variables(&self, are_plain: bool) -> BTreeSet<BString> {
        let named = self.texts.iter().flat_map(|(_, found)| &found.variables).filter(|name| !is_set_by_shell(name));
        let is_any = !are_plain || self.in_scripts(|found| found.is_indirect);
        let further = [(is_any, ALL_VARIABLES), (self.in_scripts(|found| found.has_tilde), "HOME")];
        let further = further.into_iter().filter_map(|(is_read, name)| is_read.then_some(name));
        named.cloned().chain(further.chain(LOCALE).map(Into::into)).collect()
    }

    /// If the job has run ccache: its variables, and its files of settings in folders that a trace ignores.
    fn ccache_settings(&self) -> Vec<Read> {
        let (disk, variables) = (self.round.files.disk, &self.round.run.invocation.variables);
        let is_ccache = |program: &BString| disk.real_path(program).is_some_and(|real| tool_name(&real) == "ccache");
        if !self.trace.counted_programs.iter().any(is_ccache) {
            return Vec::new();
        }
        let places = [("CCACHE_DIR", "ccache.conf"), ("HOME", ".ccache/ccache.conf")];
        let files = places.iter().filter_map(|(name, rest)| Some(path::join(variables.get(name)?, rest.as_bytes())));
        let files = BTreeSet::from_iter(files.flat_map(|file| disk.real_path(&file).into_iter().chain([file])));
        let reads = files.into_iter().map(|path| Read { path, aspect: Aspect::Entry });
        reads.chain([Read { path: "CCACHE_*".into(), aspect: Aspect::Variable }]).collect()
    }

    /// Whether an output may depend on the workspace's path without holding it, as it may through `basename`.
    fn may_transform_paths(&self) -> bool {
        let is_known = |program: &BString| {
            let is_mover = MOVERS.split(' ').any(|mover| mover == tool_name(program));
            program == "/bin/sh" || is_mover || is_compiler(program) || self.is_cmake_tool(program)
        };
        self.command.find_byteset("$`").is_some()
            || !self.trace.counted_programs.iter().all(is_known)
            || self.texts[1..].iter().any(|(file, found)| !found.variables.is_empty() && self.may_be_script(file))
    }

    /// The files whose times may have mattered to the job.
    fn timed_files(&self, job: Job, are_plain: bool) -> Vec<BString> {
        let Self { round, trace, .. } = self;
        if self.has_compiled && is_dated_header(round, job, &self.command) {
            let files = trace.paths.iter().filter(|(_, usage)| usage.before.kind == Kind::File && !usage.was_written);
            let read = files.filter(|(_, usage)| usage.was_read).map(|(file, _)| file.clone());
            return BTreeSet::from_iter(read).into_iter().collect();
        }
        // An empty input that the job does not even look at is there to be touched.
        let is_trigger = |file: &&[u8]| {
            !trace.paths.contains_key(file.as_bstr()) && round.files.stat(file).is_ok_and(|it| is_stamp(&it))
        };
        job.inputs().filter(|file| !are_plain && is_trigger(file)).map(BString::from).collect()
    }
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

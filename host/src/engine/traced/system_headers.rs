//! Tracing GCC in brief, without missing a link among the system's headers.
//!
//! GCC calls `realpath` on each path where it looks for a system header. Holding those calls would take longer than the
//! compilation, so they pass unseen. Where the real path is shorter, GCC then opens that, and the trace shows no link.
//! So each link in those folders is looked at afterwards, and counts if it leads to something that was read.

use crate::action::{Job, Share};
use crate::engine::round::Round;
use crate::engine::run::Links;
use crate::error::Result;
use crate::process::trace::{Surroundings, Trace, tool_name};
use crate::store::{Aspect, Read};
use crate::sync::lock;
use crate::workspace::{Kind, path};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;

/// With one of these, a compiler may have further folders of system headers, or start other programs.
const OPAQUE_FLAGS: [&str; 10] =
    ["@", "-idirafter", "-iprefix", "-iwith", "-Wp,-i", "-Xpreprocessor", "-specs", "--specs", "-fplugin", "-wrapper"];

/// If the job is loose and is one plain call of a compiler: the folders of system headers that its command names.
pub fn system_folders(round: &Round, job: Job) -> Option<Vec<BString>> {
    let command = job.def.is_loose().then(|| job.program(Some(Share::default())).ok())??.code;
    let words = shlex::bytes::split(&command).filter(|_| command.find_byteset(b";&|`$*?\n").is_none())?;
    let (program, disk) = (words.first()?, round.files.disk);
    let is_opaque = |word: &Vec<u8>| OPAQUE_FLAGS.iter().any(|flag| word.starts_with_str(flag));
    let is_plain = matches!(tool_name(program), "cc" | "c++" | "gcc" | "g++")
        && words.iter().any(|word| word == b"-c")
        && !words.iter().any(is_opaque)
        && !job.def.envs.iter().any(|name| name.ends_with("_INCLUDE_PATH"))
        && !disk.is_script(&disk.find_program(b".", program)?);
    let named = words.iter().zip(1..).filter_map(|(word, next)| match word.strip_prefix(b"-isystem")? {
        b"" => words.get(next).map(|folder| folder[..].into()),
        folder => Some(folder.into()),
    });
    is_plain.then(|| named.collect())
}

/// The paths by which a job that was traced in brief may have come to the files that it has read.
pub fn ways_through_links(round: &Round, job: Job, trace: &Trace) -> Result<Vec<Read>> {
    let Some(named) = system_folders(round, job) else { return Ok(Vec::new()) };
    let (disk, base) = (round.files.disk, round.run.options.base_folder.as_ref());
    // The compiler examines each of its own folders when it starts. Those that `-I` names are not the system's.
    let command = job.program(Some(Share::default()))?.code;
    let examined =
        trace.paths.iter().filter(|(file, usage)| usage.before.kind == Kind::Folder && file.contains_str("/include"));
    let own = examined
        .map(|(file, _)| file)
        .filter(|folder| path::is_outside(folder) && !command.contains_str([b"-I", &folder[..]].concat()));
    let mut folders = Vec::from_iter(named.iter().chain(own).filter_map(|folder| disk.real_path(folder)));
    folders.sort_by(|a, b| b.cmp(a));

    let (mut links, mut seen) = (Vec::new(), HashSet::<BString>::default());
    while let Some(folder) = folders.pop() {
        if !path::with_ancestors(&folder).any(|above| seen.contains(above.as_bstr())) {
            let found = links_below(round, &folder);
            folders.extend(
                found
                    .iter()
                    .map(|(_, target)| target.clone())
                    .filter(|target| target.ends_with(b"/"))
                    .map(|it| path::join(&it, b".")),
            );
            links.push(found);
            seen.insert(folder);
        }
    }
    let opened = trace.paths.iter().filter(|(_, usage)| usage.was_read && usage.before.kind == Kind::File);
    let mut ways: std::collections::BTreeSet<_> = opened.map(|(file, _)| path::join(disk.root(), file)).collect();
    let mut reads = Vec::new();
    // A link that was found behind another comes first, since it gives a further way for that one to lead to.
    for (link, target) in links.iter().rev().flat_map(|found| found.iter()) {
        let behind = ways.range(target.clone()..).map_while(|way| way.strip_prefix(&target[..]));
        let behind = behind.filter(|rest| rest.is_empty() || target.ends_with(b"/"));
        let new = Vec::from_iter(behind.map(|rest| path::join(link, rest)));
        reads.extend(
            new.iter().map(|way| Read { path: Surroundings::name(base, disk.root(), way), aspect: Aspect::Content }),
        );
        ways.extend(new.into_iter().filter(|_| !link.starts_with(target)));
    }
    Ok(reads)
}

/// The links below a real folder, each with its real target. That of a link to a folder ends with a slash.
fn links_below(round: &Round, folder: &BString) -> Links {
    let (disk, memo) = (round.files.disk, &round.run.memo.links_below);
    let follow = |link: BString| {
        let (target, is_folder) = (disk.real_path(&link)?, disk.stat(&link).ok()?.kind == Kind::Folder);
        Some((link, [&target[..], if is_folder { b"/" } else { b"" }].concat().into()))
    };
    let find = || disk.links_below(folder).into_iter().filter_map(follow).collect();
    // Other jobs may make links in the workspace.
    match path::below(disk.root(), folder) {
        Some(_) => find(),
        None => lock(memo).entry(folder.clone()).or_insert_with(find).clone(),
    }
}

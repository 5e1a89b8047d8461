//! What a job read without declaring it. Nothing made the job wait for those files, nor had them put in place for it.

use super::depfile;
use crate::action::Job;
use crate::engine::files::{Disk, FileCache, Moment, Probe, Strictness};
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::limits;
use crate::store::{Aspect, Read};
use crate::workspace::decode::evident_encoding;
use crate::workspace::{Kind, Stat, path};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::collections::BTreeSet;

/// What the job read beyond what it declares: the entries of its depfile, and `reads`.
pub fn discovered(round: &Round, job: Job, mut reads: BTreeSet<Read>) -> Result<Vec<Read>> {
    let (graph, disk) = (job.graph, round.files.disk);
    if let Some(index) = job.def.depfile {
        let files = read_depfile(disk, job.output(index), &job.folder());
        let files = files.map_err(|error| error.at(&job.def.outputs[index].span))?;
        reads.extend(files.into_iter().map(|path| Read { path, aspect: Aspect::Content }));
    }
    if reads.is_empty() {
        return Ok(Vec::new());
    }
    let twins = reads.iter().filter(|_| !job.def.policy.is_relocatable).filter_map(|read| relative_twin(disk, read));
    reads.extend(Vec::from_iter(twins));
    let own: HashSet<_> = job.inputs().chain(job.outputs()).collect();
    let is_own = |Read { path: file, aspect }: &Read| {
        *aspect != Aspect::Listing
            && (own.contains(&file[..]) || graph.output_above(file).is_some_and(|(_, producer)| producer == job.index))
    };
    // A link counts by its text, and what it leads to as a read of its own, since that may be another job's output.
    let mut all = BTreeSet::new();
    for mut read in reads {
        for _ in 0..path::MOST_LINKS {
            let is_followed = read.aspect == Aspect::Content && !is_own(&read);
            let Some(target) = is_followed.then(|| link_target(&round.files, &read.path)).flatten() else { break };
            all.insert(Read { path: std::mem::replace(&mut read.path, target), aspect: Aspect::Entry });
        }
        all.extend(Some(read).filter(|read| !is_own(read)));
    }
    Ok(all.into_iter().collect())
}

/// An absolute path near the workspace may have been worked out from the workspace's own, as `$PWD/../lib` is. Another
/// checkout would then read its own file, so the path counts in its relative spelling too.
fn relative_twin(disk: Disk, read: &Read) -> Option<Read> {
    let top = path::with_ancestors(disk.root()).filter(|above| *above != b"/").last()?;
    path::below(top, &read.path).filter(|_| path::is_absolute(&read.path))?;
    Some(Read { path: path::relative(disk.root(), &read.path), aspect: read.aspect })
}

/// The entries of a depfile as normal paths. `folder` is where its job ran.
pub fn read_depfile(disk: Disk, file: &[u8], folder: &[u8]) -> Result<Vec<BString>> {
    let text = disk.read(file, limits::DEPFILE).map_err(|error| error.within("the depfile"))?;
    // A depfile's names are bytes, unless it shows an encoding.
    let decoded = evident_encoding(&text, None).filter(|encoding| *encoding != encoding_rs::UTF_8);
    let decoded = decoded.map(|encoding| encoding.decode(&text).0);
    let text =
        decoded.as_ref().map_or(text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text), |text| text.as_bytes());
    let entries = depfile::parse(text).map_err(|line| {
        let error =
            Error::new(format!("{}:{line}: this line of the depfile has no `:`, or is not text", file.as_bstr()));
        error.hint("a depfile holds Make rules, such as `main.o: main.c util.h`")
    })?;
    // After a link, `..` does not lead where the text suggests.
    let mut turns = foldhash::HashMap::<BString, Option<BString>>::default();
    let resolve = |entry: &Vec<u8>| {
        let turn = entry.rfind("../").map(|start| entry.split_at(start + 3)).and_then(|(up, rest)| {
            let real = turns.entry(up.into()).or_insert_with(|| {
                let real = disk.real_path(path::bytes(&path::os(folder).join(path::os(up))))?;
                (disk.real_path(&path::join(folder, up)).as_ref() != Some(&real)).then_some(real)
            });
            Some(path::join(real.as_ref()?, rest.trim_start_with(|c| c == '/')))
        });
        turn.unwrap_or_else(|| path::join(folder, entry))
    };
    // The user may have come into the workspace through a link, and the job then spells it that way.
    let mut real_folders = foldhash::HashMap::<BString, Option<BString>>::default();
    let localize = |file: BString| {
        let (folder, name) = path::split(&file);
        let inside = || Some(path::below(disk.root(), &disk.real_path(folder)?)?.into());
        let is_outside = path::is_absolute(&file) && path::below(disk.root(), &file).is_none();
        let real = is_outside.then(|| real_folders.entry(folder.into()).or_insert_with(inside).as_ref()).flatten();
        real.map(|real| path::join(real, name)).unwrap_or_else(|| disk.localize(&file))
    };
    Ok(entries.iter().map(resolve).map(localize).collect())
}

/// Where a link leads, if both ends are in the workspace and no linked folder is in play.
fn link_target(files: &FileCache, link: &[u8]) -> Option<BString> {
    let (disk, folder) = (files.disk, path::split(link).0);
    let is_link = !path::is_outside(link) && files.stat(link).ok()?.is_link;
    let text = is_link.then(|| disk.link_text(link).ok())?.filter(|text| !disk.stands_for_file(link, text))?;
    let target = disk.localize(&path::join(folder, &text));
    // `..` leaves the real folder, which need not be the one that the path names.
    let by_kernel = disk.real_path(path::bytes(path::os(folder).join(path::os(&text)).parent()?));
    (!path::is_outside(&target) && by_kernel == disk.real_path(path::split(&target).0)).then_some(target)
}

/// Whether the job may have seen something else at one of these paths than what counts for it now: an output that is
/// deferred or that its job has worked on meanwhile, or a file that has gone.
pub fn has_misread(round: &Round, job: Job, reads: &[Read], start: Moment) -> Result<bool> {
    let (earlier, mut probe) = (round.results.row(job).reads, Probe::new(Strictness::Strict));
    for read in reads.iter().filter(|read| matches!(read.aspect, Aspect::Content | Aspect::Entry)) {
        let watched = match job.graph.output_above(&read.path) {
            Some(_) if round.files.deferred(&read.path).is_some() => return Ok(true),
            Some((_, producer)) if producer == job.index || job.node.deps.contains(&producer) => continue,
            Some((output, _)) => job.path(output),
            None if round.files.stat(&read.path)?.kind == Kind::Absent && earlier.contains(read) => &read.path,
            None => continue,
        };
        // A file that is renamed or linked into place may be old. Only its own entry tells when it came.
        let mut stat = Stat::default();
        stat.stamp.ctime = round.files.disk.entry_ctime(watched).unwrap_or(i64::MAX);
        probe.stats.push((watched.into(), stat));
    }
    Ok(round.files.changed_since(start, &probe)?.is_some())
}

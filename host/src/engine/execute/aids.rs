//! A job's aids: the response file that it is given, and the depfile or the lines in which it says what it has read.

use super::undeclared::read_depfile;
use crate::action::{Job, Report};
use crate::engine::round::Round;
use crate::error::Result;
use crate::process::trace::Surroundings;
use crate::store::{Aspect, Read};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::HashSet;

/// Gets the aids ready. Says whether the command prints what it reads.
pub fn prepare(round: &Round, job: Job) -> Result<bool> {
    let aids = job.aids();
    if let Some((file, content)) = &aids.response {
        round.materializer().write_scratch(&file.path, content)?;
    }
    if let Some(Report::Depfile(file)) = &aids.report {
        round.materializer().make_folders_above(&file.path)?;
    }
    Ok(matches!(aids.report, Some(Report::Lines(_))))
}

/// Takes the lines that name a file out of what the command has printed. Gives the rest, and those files.
pub fn sift(job: Job, printed: &[u8]) -> (Vec<u8>, Vec<BString>) {
    let (mut rest, mut files) = (Vec::new(), Vec::new());
    let Some(Report::Lines(prefix)) = (!printed.is_empty()).then(|| job.aids().report).flatten() else {
        return (rest, files);
    };
    for line in printed.lines() {
        // Microsoft's compiler first repeats the name of its source.
        let is_source =
            ["c", "cc", "cxx", "cpp", "c++"].iter().any(|it| path::extension(line).eq_ignore_ascii_case(it.as_bytes()));
        match line.strip_prefix(&prefix[..]) {
            Some(file) => files.push(path::join(b".", file.trim_start())),
            None if files.is_empty() && is_source => {}
            None => rest.extend(line.iter().chain(b"\n")),
        }
    }
    (rest, files)
}

/// Gives what a job that has succeeded says it has read, in its own order, and removes the aids that are not to stay.
pub fn finish(round: &Round, job: Job, mut files: Vec<BString>) -> Result<Vec<Read>> {
    let (aids, disk) = (job.aids(), round.files.disk);
    if let Some(Report::Depfile(file)) = &aids.report
        && disk.exists(&file.path)
    {
        files = read_depfile(disk, &file.path, &job.folder())?;
    }
    for file in aids.files().filter(|file| !file.is_kept) {
        round.materializer().discard(&file.path)?;
    }
    let base = round.run.options.base_folder.as_ref();
    let spell =
        |file: BString| if path::is_absolute(&file) { Surroundings::name(base, disk.root(), &file) } else { file };
    let mut seen: HashSet<BString> = job.outputs().filter(|_| !files.is_empty()).map(Into::into).collect();
    let files = files.into_iter().map(spell).filter(|file| seen.insert(file.clone()));
    Ok(files.map(|path| Read { path, aspect: Aspect::Content }).collect())
}

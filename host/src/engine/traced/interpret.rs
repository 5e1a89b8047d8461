//! Telling from a trace which paths were a job's inputs, and which its outputs.

use super::accesses::{Accesses, is_in_git_folder};
use super::incremental::is_earlier_output;
use super::loose;
use super::system_headers::ways_through_links;
use crate::action::Job;
use crate::engine::files::Strictness::Strict;
use crate::engine::round::Round;
use crate::engine::toolchain::Toolchain;
use crate::error::Result;
use crate::process::trace::{Trace, Usage};
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, path};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;

/// What a path is to a job.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    None,
    Input,
    Output,
    /// An output of an earlier run, which the job looked at and left alone.
    Kept,
    /// An input that the job changed or removed.
    Consumed,
}

fn role(round: &Round, job: Job, file: &[u8], usage: &Usage) -> Result<Role> {
    let (before, now, old) = (&usage.before, round.files.stat(file)?, usage.old_content.as_deref().copied());
    let (content, made) = (|| round.files.at(file, Strict), || round.results.made_by(job, file));
    if file == b"." || !(before.is_there() || now.is_there()) {
        return Ok(if usage.was_examined && file != b"." { Role::Input } else { Role::None });
    }
    // A write that failed has left a file as it was, and so has a `mkdir` of a folder that was there.
    let is_folder = before.is_real_folder() && now.is_real_folder();
    let stays_folder = is_folder && !usage.was_created;
    let is_unchanged = old.is_none() && *before == now && now.kind == Kind::File && !now.is_link;
    if !usage.was_written || is_unchanged || (stays_folder && usage.was_consulted) {
        // What lies outside the workspace is never a loose job's output, and most of its reads lie there.
        let may_be_own = now.is_there() && !path::is_outside(file) || !job.def.is_loose();
        let is_kept = may_be_own && !is_in_git_folder(file) && is_earlier_output(round, job, file)?;
        return Ok(if is_kept { Role::Kept } else { Role::Input });
    }
    if path::is_outside(file) {
        return Ok(match old {
            Some(old) if old == content()? && made()?.is_none() => Role::Input,
            Some(_) if old != made()? => Role::Consumed,
            _ if !is_in_git_folder(file) => Role::Output,
            _ if stays_folder => Role::Input,
            _ => Role::Consumed,
        });
    }
    if !before.is_there() || is_folder {
        return Ok(Role::Output);
    }
    let made = made()?;
    Ok(match old {
        _ if made.is_some() && (old.is_none() || old == made) => Role::Output,
        Some(old) if old == content()? => Role::Input,
        None if now.is_there() && !usage.was_read => Role::Output,
        _ => Role::Consumed,
    })
}

pub fn interpret(round: &Round, job: Job, toolchain: &Toolchain, mut trace: Trace) -> Result<Accesses> {
    let own: Vec<_> = job.own_files().collect();
    let declared = own.iter().flat_map(|file| path::with_ancestors(file)).map(Into::into).collect();
    let mut this = Accesses { declared, ..Accesses::default() };
    let is_inside_own = |file: &[u8]| own.iter().any(|output| path::below(output, file).is_some());
    if job.def.is_loose() {
        loose::note_looks(round, &own, &trace, &mut this);
    }
    trace.listings.retain(|folder, _| !is_inside_own(folder));
    trace
        .paths
        .retain(|file, _| !(this.declared.contains(file) || is_inside_own(file) || toolchain.pinned.contains(file)));
    trace.paths.retain(|file, usage| usage.was_written || job.files_of_values().all(|params| params != file));
    if job.def.is_loose() {
        loose::narrow(round, job, &mut trace, &mut this)?;
    }

    for (file, usage) in &mut trace.paths {
        let role = role(round, job, file, usage)?;
        if role == Role::Kept || (role == Role::Output && (usage.was_consulted || usage.has_old_traits)) {
            this.earlier.push(file.clone());
        }
        match role {
            Role::None => {}
            Role::Output | Role::Kept if !path::is_outside(file) => this.writes.push(file.clone()),
            Role::Consumed => this.consumed.push(file.clone()),
            // Nothing is restored outside the workspace. So an output there counts as an input, as it is now.
            Role::Input | Role::Output | Role::Kept => {
                this.outside.extend((role != Role::Input).then(|| file.clone()));
                if usage.was_written {
                    usage.renew(round.files.stat(file)?, || round.files.disk.link_text(file));
                }
                this.reads.insert(Read { path: file.clone(), aspect: Aspect::Entry });
            }
        }
    }
    add_used_folders(round, job, &trace, &mut this)?;
    add_unused_outputs(round, job, &trace, &mut this)?;
    this.consumed.sort();
    // The earlier outputs were made from what the job read then, whether or not its tool remembers that.
    let mut forgotten =
        if this.earlier.is_empty() { Vec::new() } else { round.results.reads(&round.results.row(job)).into_owned() };
    forgotten.retain(|Read { path: file, aspect }| {
        let is_met = trace.paths.contains_key(file) || this.declared.contains(file);
        *aspect == Aspect::Entry && !is_met && this.writes.binary_search(file).is_err()
    });
    this.reads.extend(forgotten);

    let (disk, read) = (round.files.disk, |path: &[u8], aspect| Read { path: path.into(), aspect });
    this.reads.extend(trace.listings.keys().map(|folder| read(folder, Aspect::Listing)));
    let unlisted = this.writes.iter().chain(&this.declared).chain(&trace.excluded);
    let unlisted = unlisted.filter(|file| trace.listings.contains_key(path::split(file).0.as_bstr()));
    this.reads.extend(unlisted.map(|file| read(file, Aspect::Unlisted)));
    if job.def.is_loose() {
        this.reads.extend(loose::programs(round, job, &trace)?);
        this.reads.extend(ways_through_links(round, job, &trace)?);
        return Ok(Accesses { trace, ..this });
    }
    this.reads.extend(trace.programs.iter().map(|program| match path::split(program).1 {
        name if disk.find_program(b".", name).as_ref() == Some(program) => read(name, Aspect::Program),
        _ => read(program, Aspect::Content),
    }));
    // These programs count as files already, but `PATH` may lead to others next time.
    for program in &trace.counted_programs {
        let is_own = trace.paths.get(&disk.localize(program)).is_some_and(|usage| usage.was_written);
        let name = path::split(program).1;
        if !is_own && disk.find_program(b".", name).is_some_and(|found| path::join(disk.root(), &found) == *program) {
            this.reads.insert(read(name, Aspect::Program));
        }
    }
    Ok(Accesses { trace, ..this })
}

/// A write needs its folder. If an earlier run made that, and this one did not, the write would fail in a clean tree.
fn add_used_folders(round: &Round, job: Job, trace: &Trace, this: &mut Accesses) -> Result<()> {
    let is_left = |file: &&BString| round.files.stat(file).is_ok_and(|stat| stat.is_there());
    let folders =
        BTreeSet::from_iter(this.writes.iter().filter(is_left).map(|file| BString::from(path::split(file).0)));
    for folder in folders {
        if !trace.paths.contains_key(&folder)
            && !this.declared.contains(&folder)
            && is_earlier_output(round, job, &folder)?
        {
            this.earlier.push(folder.clone());
            this.writes.push(folder);
        }
    }
    Ok(())
}

/// A listing shows a job its earlier outputs too, and an incremental result includes those that the job did not touch.
fn add_unused_outputs(round: &Round, job: Job, trace: &Trace, this: &mut Accesses) -> Result<()> {
    let is_unused = |file: &BString| -> Result<bool> {
        Ok(!trace.paths.contains_key(file) && !this.declared.contains(file) && is_earlier_output(round, job, file)?)
    };
    let mut unused = Vec::new();
    this.writes.sort();
    for (folder, listing) in &trace.listings {
        for member in listing.consulted.iter().flatten().map(|name| path::join(folder, name)) {
            if this.writes.binary_search(&member).is_ok() {
                this.earlier.push(member);
            } else if is_unused(&member)? {
                this.earlier.push(member.clone());
                unused.extend((!path::is_outside(&member)).then_some(member));
            }
        }
    }
    for (file, _) in if this.earlier.is_empty() { Vec::new() } else { round.results.row(job).written } {
        unused.extend(is_unused(&file)?.then_some(file));
    }
    this.writes.extend(unused);
    for list in [&mut this.writes, &mut this.earlier] {
        list.sort();
        list.dedup();
    }
    Ok(())
}

//! Which jobs are traced, and what a trace means: what the job read, what it wrote, and whether that can be cached.

mod audit;
mod incremental;
mod order;
mod written;

use super::decide::recipe::Recipe;
use super::files::{Look, Rigor};
use super::round::Round;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::key::Content;
use crate::process::find_program;
use crate::process::trace::{self, Scope, Trace, Tracer, Usage, WriteLog};
use crate::store::{Aspect, Read};
use crate::workflow::Caching;
use crate::workspace::{Kind, Stat, path, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::collections::BTreeSet;

/// A trace, sorted out.
#[derive(Default)]
pub struct Observed {
    pub trace: Trace,
    pub reads: BTreeSet<Read>,
    /// Its outputs, sorted, those that it removed included.
    pub writes: Vec<BString>,
    /// Its outputs outside the workspace. They are among its reads.
    pub outside: Vec<BString>,
    /// What it changed or removed, although that was an input.
    pub consumed: Vec<BString>,
    /// What it looked at before it wrote there, or left alone although an earlier run had made it. Sorted.
    pub earlier: Vec<BString>,
    /// The files that its rule has it write, and the folders above them.
    declared: HashSet<BString>,
}

impl Observed {
    pub fn all_reads(&self) -> impl Iterator<Item = Read> {
        let consumed = self.consumed.iter().map(|file| Read { path: file.clone(), aspect: Aspect::Entry });
        self.reads.iter().cloned().chain(consumed)
    }

    /// What binds its result to this workspace.
    pub fn bonds(&self, job: Facts) -> Vec<Read> {
        let is_file =
            |file: &&BString| self.trace.paths.get(*file).is_none_or(|usage| usage.before.kind != Kind::Folder);
        let example = self.earlier.iter().find(is_file).or(self.earlier.first());
        let earlier = example.into_iter().chain(BTreeSet::from_iter(&self.trace.doubtful_bytecode));
        let effect = self.trace.side_effect.iter().filter(|_| job.rule.is_task() && self.writes.is_empty());
        let read = |aspect| move |file: &BString| Read { path: file.clone(), aspect };
        earlier.map(read(Aspect::Earlier)).chain(effect.map(read(Aspect::SideEffect))).collect()
    }

    pub fn lost(error: Error) -> Self {
        Self { trace: Trace { gap: Some(error.to_string()), ..Trace::default() }, ..Self::default() }
    }
}

/// What a path is to a job.
enum Role {
    None,
    Input,
    Output,
    /// An output of an earlier run that it looked at and left alone.
    Kept,
    Consumed,
}

fn is_in_git(file: &[u8]) -> bool {
    file.split_str("/").any(|name| name == b".git" || (path::is_outside(file) && name.ends_with(b".git")))
}

impl Round<'_> {
    /// Whether its work is done by processes that `ox` starts itself.
    fn is_in_sight(&self, job: Facts) -> bool {
        let runs_elsewhere = |name| self.run.project.plugins.abilities(name).is_ok_and(|plugin| plugin.runs_elsewhere);
        self.run.is_local(job.rule) && job.rule.environment.as_ref().is_none_or(|(name, _)| !runs_elsewhere(name))
    }

    /// Whether its result is keyed on a trace. Where none can be had, a rule falls back on the files that it declares.
    pub fn is_traced(&self, job: Facts) -> bool {
        job.rule.is_traced()
            && self.is_in_sight(job)
            && !(self.run.judges_by_time || self.run.no_cache || job.rule.caching == Caching::Off)
            && (job.rule.is_blind() || trace::probe().is_ok())
    }

    /// Whether what it uses is compared with what it declares.
    pub fn is_checked(&self, job: Facts) -> bool {
        !job.rule.is_blind() && job.rule.tracing.is_chosen.unwrap_or(self.run.options.audits) && self.is_in_sight(job)
    }

    pub fn tracer(&self, job: Facts) -> Result<Option<Tracer>> {
        if job.rule.tracing.is_chosen == Some(true) && !self.is_in_sight(job) {
            self.invocation().warn(format!(
                "rule `{}` is not traced: a container, a scheduler or a plugin does its work",
                job.rule.name
            ));
        }
        if !self.is_traced(job) && !self.is_checked(job) {
            return Ok(None);
        }
        if let Err(why) = trace::probe() {
            self.invocation().warn(format!(
                "jobs cannot be traced, as {why}\nhint: until they can, only declared inputs are cached on"
            ));
            self.count_finding();
            return Ok(None);
        }
        let project = self.run.project;
        let modules = project.workflow.modules.iter().map(|module| module.base.clone()).filter(|base| base != ".");
        let folders = [".".into(), (*job.folder()).into()].into_iter().chain(modules).collect();
        let real = project.caches.iter().filter_map(|cache| cache.dir().canonicalize().ok());
        let caches = real.map(|folder| path::bytes(&folder).into()).collect();
        let log = WriteLog::open(&project.workspace, &job.identity()).inspect_err(|error| log::debug!("{error}")).ok();
        let counted = job.rule.tracing.counted()?;
        Ok(Some(Tracer::new(Scope { invocation: project.invocation.clone(), counted, folders, caches, log })))
    }

    fn role(&self, job: Facts, file: &[u8], usage: &Usage) -> Result<Role> {
        let (before, now) = (&usage.before, self.files.stat(file)?);
        let content = || self.files.at(file, &mut Look::new(Rigor::Sure));
        let is_folder = |stat: &Stat| stat.is_real_folder();
        let old = usage.old_content.as_deref().copied();
        if file == b"." || !(before.is_there() || now.is_there()) {
            return Ok(if usage.was_examined && file != b"." { Role::Input } else { Role::None });
        }
        // A write that failed has left a file as it was, and so has `mkdir` a folder.
        let stays_folder = is_folder(before) && is_folder(&now) && !usage.was_created;
        let is_unchanged = old.is_none() && *before == now && now.kind == Kind::File && !now.is_link;
        if !usage.was_written || is_unchanged || (stays_folder && usage.was_consulted) {
            let is_kept = !is_in_git(file) && self.is_earlier_output(job, file)?;
            return Ok(if is_kept { Role::Kept } else { Role::Input });
        }
        if path::is_outside(file) {
            return Ok(match old {
                Some(old) if old == content()? && self.made_by(job, file)?.is_none() => Role::Input,
                Some(_) if old != self.made_by(job, file)? => Role::Consumed,
                _ if is_in_git(file) => {
                    if stays_folder {
                        Role::Input
                    } else {
                        Role::Consumed
                    }
                }
                _ => Role::Output,
            });
        }
        if !before.is_there() || (is_folder(before) && is_folder(&now)) {
            return Ok(Role::Output);
        }
        let made = self.made_by(job, file)?;
        Ok(match old {
            _ if made.is_some() && (old.is_none() || old == made) => Role::Output,
            Some(old) if old == content()? => Role::Input,
            None if now.is_there() && !usage.was_read => Role::Output,
            _ => Role::Consumed,
        })
    }

    pub fn observe(&self, job: Facts, recipe: &Recipe, mut trace: Trace) -> Result<Observed> {
        let mut observed = Observed::default();
        let own: Vec<_> = job.own_files().collect();
        observed.declared =
            own.iter().flat_map(|file| path::ancestors(file).chain([&file[..]])).map(Into::into).collect();
        let is_inside_own = |file: &[u8]| own.iter().any(|output| path::below(output, file).is_some());
        trace.listings.retain(|folder, _| !is_inside_own(folder));
        trace.paths.retain(|file, _| {
            !(observed.declared.contains(file) || is_inside_own(file) || recipe.pinned.contains(file))
        });

        for (file, usage) in &mut trace.paths {
            let role = self.role(job, file, usage)?;
            let is_felt = usage.was_consulted || usage.has_old_traits;
            if matches!(role, Role::Kept) || (is_felt && matches!(role, Role::Output)) {
                observed.earlier.push(file.clone());
            }
            match role {
                Role::None => {}
                Role::Output | Role::Kept if !path::is_outside(file) => observed.writes.push(file.clone()),
                Role::Consumed => observed.consumed.push(file.clone()),
                // Nothing is restored outside the workspace. So an output there counts as an input, as it is now.
                Role::Input | Role::Output | Role::Kept => {
                    observed.outside.extend((!matches!(role, Role::Input)).then(|| file.clone()));
                    if usage.was_written {
                        usage.renew(self.workspace(), file, self.files.stat(file)?);
                    }
                    observed.reads.insert(Read { path: file.clone(), aspect: Aspect::Entry });
                }
            }
        }
        self.add_unused_outputs(job, &trace, &mut observed)?;
        observed.consumed.sort();
        // Its earlier outputs were made from what it read then, whether or not its tool remembers that.
        let last = self.last(job).filter(|_| !observed.earlier.is_empty());
        let is_forgotten = |read: &Read| {
            read.aspect == Aspect::Entry
                && !trace.paths.contains_key(&read.path)
                && !observed.declared.contains(&read.path)
                && observed.writes.binary_search(&read.path).is_err()
        };
        let forgotten: Vec<_> = last.into_iter().flat_map(|last| last.row.reads).filter(is_forgotten).collect();
        observed.reads.extend(forgotten);

        let read = |path: &[u8], aspect| Read { path: path.into(), aspect };
        observed.reads.extend(trace.listings.keys().map(|folder| read(folder, Aspect::Listing)));
        let unlisted = observed.writes.iter().chain(&observed.declared).chain(&trace.excluded);
        let unlisted = unlisted.filter(|file| trace.listings.contains_key(path::split(file).0.as_bstr()));
        observed.reads.extend(unlisted.map(|file| read(file, Aspect::Unlisted)));
        observed.reads.extend(trace.programs.iter().map(|program| match path::split(program).1 {
            name if find_program(self.invocation(), b".", name).as_ref() == Some(program) => {
                read(name, Aspect::Program)
            }
            _ => read(program, Aspect::Content),
        }));
        // These count as files already. But `PATH` may lead to another next time.
        for program in &trace.counted_programs {
            let (name, file) = (path::split(program).1, self.run.project.workspace.localize(program));
            let is_own = trace.paths.get(file.as_bstr()).is_some_and(|usage| usage.was_written);
            if !is_own
                && find_program(self.invocation(), b".", name)
                    .is_some_and(|found| path::join(job.root, &found) == *program)
            {
                observed.reads.insert(read(name, Aspect::Program));
            }
        }
        Ok(Observed { trace, ..observed })
    }

    /// A listing shows a job its earlier outputs too. And an incremental result includes those that it did not touch.
    fn add_unused_outputs(&self, job: Facts, trace: &Trace, observed: &mut Observed) -> Result<()> {
        let mut unused = Vec::new();
        observed.writes.sort();
        for (folder, listing) in &trace.listings {
            for member in listing.consulted.iter().flatten().map(|name| path::join(folder, name)) {
                if observed.writes.binary_search(&member).is_ok() {
                    observed.earlier.push(member);
                } else if !trace.paths.contains_key(&member)
                    && !observed.declared.contains(&member)
                    && self.is_earlier_output(job, &member)?
                {
                    observed.earlier.push(member.clone());
                    unused.extend((!path::is_outside(&member)).then_some(member));
                }
            }
        }
        let last = self.last(job).filter(|_| !observed.earlier.is_empty()).map(|last| last.row.written);
        for (file, _) in last.into_iter().flatten().filter(|(file, _)| !trace.paths.contains_key(file)) {
            if !observed.declared.contains(&file) && self.is_earlier_output(job, &file)? {
                unused.push(file);
            }
        }
        observed.writes.extend(unused);
        for list in [&mut observed.writes, &mut observed.earlier] {
            list.sort();
            list.dedup();
        }
        Ok(())
    }

    /// Something that the job read, and that is no longer as it was then.
    pub fn moved_in_trace(&self, observed: &Observed) -> Result<Option<BString>> {
        let Observed { trace, reads, .. } = observed;
        for Read { path: file, aspect } in reads {
            let has_moved = match (aspect, trace.paths.get(file), trace.listings.get(file)) {
                (Aspect::Entry, Some(usage), _) => {
                    usage.has_moved || !usage.is_same(self.workspace(), file, &self.workspace().stat(file)?)
                }
                (Aspect::Listing, _, Some(listing)) => {
                    let now: Vec<_> = self.workspace().list(file)?.into_iter().map(|(name, _)| name).collect();
                    let is_foreign = |name: &&BString| {
                        let member = path::join(file, name);
                        let is_written = trace.paths.get(&member).is_some_and(|usage| usage.was_written);
                        let is_apart = trace.excluded.contains(&member) || observed.declared.contains(&member);
                        !(is_written || is_apart || tree::is_ignored(name))
                    };
                    !listing.names.iter().filter(is_foreign).eq(now.iter().filter(is_foreign))
                        || listing.unsteady.iter().any(|name| is_foreign(&name))
                }
                _ => false,
            };
            if has_moved {
                return Ok(Some(file.clone()));
            }
        }
        Ok(None)
    }

    /// Whether a result may rest on this trace. If not, it says why.
    pub fn may_rest_on(&self, job: Facts, observed: &Observed) -> bool {
        let Observed { trace, writes, consumed, .. } = observed;
        let is_special = |file: &&BString| self.files.stat(file).is_ok_and(|stat| stat.kind == Kind::Special);
        let opened = trace.paths.iter().filter(|(_, usage)| usage.was_read).map(|(file, _)| file);
        let is_left = |file: &&BString| self.files.at(file, &mut Look::new(Rigor::Usual)).ok() != Some(Content::Absent);
        let exclude = "if that is only a tool's scratch, name it in `trace = { exclude = [...] }`";
        let (why, hint) = if let Some(gap) = &trace.gap {
            (gap.clone(), "with `trace = false` it runs untraced, and is cached on the inputs that it declares")
        } else if let Some(peer) = trace.peer.as_ref().filter(|_| job.rule.tracing.is_chosen.is_none()) {
            (format!("it connected to {peer}"), "if its result does not depend on that, set `trace = true`")
        } else if let Some(file) = &trace.contested {
            (
                format!("another job wrote `{file}` at the same time"),
                "give each its own file, or order them with `needs`",
            )
        } else if let Some(file) = consumed.iter().find(is_left) {
            let follows_step = job.job.extra().tasks.iter().any(|&task| job.other(task).rule.step_of.is_some());
            let whole = "if an earlier step writes that too, put the command in parentheses to keep it whole";
            (format!("it changed `{file}`, which it also read"), if follows_step { whole } else { exclude })
        } else if let Some(file) = writes.iter().chain(consumed).find(|file| is_in_git(file)) {
            (format!("it wrote `{file}`"), "for a task that is to run every time, set `cache = false`")
        } else if let Some(file) = opened.chain(writes).find(is_special) {
            (format!("`{file}` is a pipe, a socket or a device"), exclude)
        } else {
            // Removing what others made is the whole purpose of some tasks, and no cause for a warning.
            let removed = consumed.first().or(trace.taken.as_ref());
            return removed.inspect(|file| log::debug!("{} is not cached: it removed {file}", job.id())).is_none();
        };
        let warning = Error::new(format!("job `{}` is not cached: {why}", job.id())).hint(hint);
        (self.run.observe)(super::Event::Warning(&warning));
        false
    }
}

//! One client's use of a workspace: opening it, handing each request to its handler, and leaving it tidy.

use super::calls::{self, CallStore};
use super::files::Files;
use super::past;
use super::request::{self, HexPath, Request, Settings, VERSION};
use super::wire::{LARGEST_INLINE, Reply};
use crate::engine::StoreSettings;
use crate::error::{Error, ErrorKind, Result};
use crate::project::{Location, Project};
use crate::remote::{PublicKey, check_scope};
use crate::store::{Access, Calls, Ending, History, RunEntry, Step, now};
use crate::workflow::{Options, Side};
use crate::workspace::path;
use bstr::BString;
use serde_json::{Value, json};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

/// A session that never pauses is tidied after so many requests, or once it has stored so many bytes.
const TIDY_AFTER: (usize, u64) = (20_000, 256 << 20);

/// The history keeps so many steps of a session, and ten times as many if they are failures. Its counts are whole.
const MOST_STEPS: usize = 1_000;

pub struct Session {
    project: Project,
    /// The module that the client's folder lies in.
    module: usize,
    /// A client that names its own folder for the cache leaves no history in the workspace.
    has_own_cache: bool,
    files: Files,
    /// The inode of the cache's journal, once there is one.
    journal: Option<u64>,
    /// The requests, and the bytes stored, since it was last tidied.
    untidy: (usize, u64),
    start: Instant,
    run: RunEntry,
    steps: Vec<Step>,
}

impl Session {
    pub fn open(location: Location, settings: &Settings) -> Result<Self> {
        if settings.version != VERSION {
            let error = Error::new("the Python package does not fit this `ox`").of_kind(ErrorKind::Unsupported);
            return Err(error.hint("install both from one wheel, with `pip install --force-reinstall ox-build`"));
        }
        let scopes = settings.trusted_scopes.as_ref().map(|all| all.iter().map(|name| check_scope(name)).collect());
        let scopes: Option<Vec<_>> = scopes.transpose()?;
        let read_keys = |(scope, keys): (&String, &Vec<String>)| {
            Ok((check_scope(scope)?, keys.iter().map(|key| PublicKey::parse(key)).collect::<Result<_>>()?))
        };
        let keys: Vec<_> = settings.trusted_keys.iter().map(read_keys).collect::<Result<_>>()?;
        let dir = settings.dir.as_ref().map(|dir| location.resolve(path::os(&dir.0)));
        let adjust = |store: &mut StoreSettings| {
            dir.iter().for_each(|dir| store.dir = dir.clone());
            scopes.iter().for_each(|scopes| store.sharing.trust.also_read = scopes.clone());
            store.sharing.trust.keys.extend(keys.iter().cloned());
        };
        let options = Options {
            remote: settings.remote.as_deref(),
            remote_mode: settings.remote_mode.as_deref(),
            trust_scope: settings.trust_scope.as_deref(),
            may_be_absent: true,
            ..Options::default()
        };
        let project = Project::open_with(location, options, Access::Write, adjust)?;
        let around = project.workflow.modules.iter().enumerate();
        let around = around.filter(|(_, module)| path::below(&module.base, &project.location.start).is_some());
        let module = around.max_by_key(|(_, module)| (module.base != ".", module.base.len())).map_or(0, |(at, _)| at);
        if options.remote.is_some_and(|address| !address.is_empty()) && project.stores.all[module].remote.is_none() {
            let error = Error::invalid(format!("`{}` allows no remote here", project.location.file));
            return Err(error.hint("remove `remote = false` or `cache = false` from it, or use a `DiskCache`"));
        }
        let (files, journal, untidy, run, steps) = Default::default();
        Ok(Self {
            project,
            module,
            has_own_cache: dir.is_some(),
            files,
            journal,
            untidy,
            start: Instant::now(),
            run,
            steps,
        })
    }

    fn store(&self) -> CallStore<'_> {
        let salt = self.project.workflow.modules[self.module].cache.salt.as_deref();
        CallStore { project: &self.project, store: &self.project.stores.all[self.module], salt }
    }

    pub fn greeting(&self) -> Reply {
        let is_off = self.project.workflow.modules[self.module].cache.is_off;
        json!({ "is_off": is_off, "largest_inline": LARGEST_INLINE }).into()
    }

    /// Whether the user has deleted the cache under this session. Its rows must then go nowhere.
    pub fn has_lost_cache(&mut self) -> bool {
        let inode = Calls(&self.store().store.cache).lock_path().metadata().ok().map(|journal| journal.ino());
        self.journal = self.journal.or(inode);
        self.journal != inode
    }

    pub fn answer(&mut self, request: Request, payload: &[u8]) -> Result<Reply> {
        // This comes before the request, so that a value is not evicted between being stored and being loaded.
        if self.untidy.0 > TIDY_AFTER.0 || self.untidy.1 > TIDY_AFTER.1 {
            self.tidy();
        }
        self.untidy.0 += 1;
        if matches!(request, Request::Prepare {} | Request::Save { .. } | Request::Fail { .. }) && !self.has_own_cache {
            self.project.workspace.claim();
        }
        let store = self.store();
        let value = match request {
            Request::Find { shared, calls, with_values } => {
                let (reply, hits) = store.find(&shared, &calls, with_values)?;
                self.untidy.0 += hits.len();
                hits.into_iter().for_each(|step| self.note(step));
                return Ok(reply);
            }
            Request::Load { key, hash } => return store.load(&key.0, &hash.0),
            Request::Prepare {} => store.prepare()?,
            Request::Save { call, notes, file, is_reusable } => {
                let (saved, step) = store.save(call, notes, (file.as_ref(), payload), is_reusable)?;
                self.untidy.1 += saved["size"].as_u64().unwrap_or(0);
                self.note(step);
                saved
            }
            Request::Fail { call, error } => {
                let step = store.fail(call, error)?;
                self.note(step);
                Value::Null
            }
            Request::Hash { paths } => self.files.hash(&self.project, &paths)?,
            Request::List { name, prefix, has_failed, limit } => {
                past::list(&store, name.as_deref(), prefix.as_deref(), has_failed, limit)?
            }
            Request::Stats {} => past::stats(&store)?,
            Request::Measures { size, age } => past::measures(size.as_deref(), age.as_deref())?,
            Request::Gc { max_size, older_than, dry_run } => past::gc(&store, max_size, older_than, dry_run)?,
            Request::Format { path } => self.format(&path.0)?,
            Request::Key { parts } => store.parts(&parts)?.key().to_string().into(),
            Request::Digest { file } => calls::digest(&self.project, file.as_ref(), payload)?.to_string().into(),
            Request::Compare { old, new } => past::compare(&request::parts(&old)?, &request::parts(&new)?),
            Request::Close {} => Value::Null,
        };
        self.has_lost_cache();
        Ok(value.into())
    }

    /// The `format` of an output, if it has one, and the folder of its rule's module.
    fn format(&self, typed: &BString) -> Result<Value> {
        let (project, file) = (&self.project, self.project.location.resolve(path::os(typed)));
        let graph = project.plan(std::slice::from_ref(&file))?;
        let stated = |job| {
            let job = project.rule_job(&graph, job);
            let (_, entry) = job.declared(Side::Output).find(|(output, _)| job.path(*output) == file)?;
            let folder = HexPath(project.workspace.absolute(&project.workflow.module(job.rule).base));
            Some(json!({ "format": entry.format.as_ref()?, "folder": folder }))
        };
        Ok(project.find(&graph, &file).unwrap_or_default().into_iter().find_map(stated).into())
    }

    fn note(&mut self, mut step: Step) {
        let (run, now) = (&mut self.run, self.start.elapsed().as_micros() as u64);
        match step.outcome {
            Ending::Restored => {
                (run.skipped, run.restored) = (run.skipped + 1, run.restored + 1);
                run.saved_ms += std::mem::take(&mut step.duration_us) / 1000;
            }
            Ending::Failed => run.failed += 1,
            _ => run.succeeded += 1,
        }
        if run.targets.len() < 20 && !run.targets.contains(&step.rule) {
            run.targets.push(step.rule.clone());
        }
        if self.steps.len() < if step.outcome == Ending::Failed { 10 * MOST_STEPS } else { MOST_STEPS } {
            self.steps.push(Step { start_us: now.saturating_sub(step.duration_us), ..step });
        }
    }

    /// Writes which results were used, and keeps the cache within its size.
    pub fn tidy(&mut self) {
        if std::mem::take(&mut self.untidy).0 == 0 || self.has_lost_cache() {
            return;
        }
        if let Err(error) = self.project.stores.trim(&self.project.state) {
            self.project.invocation.warn(&error.within("cannot shrink the cache"));
        }
    }

    pub fn finish(mut self) {
        if self.has_lost_cache() {
            // Closing a database would move its journal into whatever folder now has that name.
            return std::mem::forget(self);
        }
        self.project.stores.remotes.iter().for_each(|remote| remote.finish());
        self.tidy();
        if self.run.did_something() && !self.has_own_cache {
            let (project, duration): (_, Duration) = (&self.project, self.start.elapsed());
            let started = now().saturating_sub(duration).as_secs();
            let run = RunEntry {
                run_id: format!("{started}-{}", std::process::id()),
                started,
                duration_ms: duration.as_millis() as u64,
                folder: project.location.start.to_string(),
                note: Some(RunEntry::OF_CALLS.into()),
                ..self.run
            };
            // A workspace that cannot be written can still have hits.
            if let Err(error) = History(&project.workspace).append(&run, &self.steps) {
                log::debug!("{error}");
            }
        }
        self.project.close();
    }
}

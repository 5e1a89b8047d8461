//! Asking executors for fingerprints. An answer is remembered with what the executor looked at, so a run with nothing
//! to do loads no executor.

use super::programs::program;
use crate::action::Job;
use crate::engine::executors::consult;
use crate::engine::files::{Probe, Strictness};
use crate::engine::round::Round;
use crate::engine::toolchain::{Answer, Step};
use crate::error::{Error, Result};
use crate::key::{Content, Digest, Frame, Purpose, Value};
use crate::plugin::{self, Kind, Origin, RuleView, Spec};
use crate::store::{Aspect, Read, Snapshot};
use crate::sync::lock;
use bstr::BString;
use std::sync::Arc;

/// Gives the executor that wraps the job's commands, if there is one, and the digest of what that adds to the key.
type Environment<'a> = &'a (dyn Fn(&mut Probe) -> Result<(Option<Step>, Digest)> + Sync);

pub struct Question<'a> {
    pub job: Job<'a>,
    pub spec: &'a Spec,
    /// The digest of the plugin's file. A built-in plugin has none.
    pub identity: Option<Digest>,
    pub rule: &'a RuleView,
    pub environment: Environment<'a>,
}

/// The files that executors have looked at for any rule, such as the modules of a Python function.
pub fn files_behind_answers(snapshot: &Snapshot) -> impl Iterator<Item = BString> {
    snapshot.answers::<Answer>().flat_map(|answer| answer.files).map(|(read, _)| read.path)
}

impl Question<'_> {
    /// The plugin's remembered answer if that still holds, and otherwise a new one.
    pub fn answer(&self, round: &Round, probe: &mut Probe) -> Result<Arc<Answer>> {
        let digest = self.digest(round.files.disk.root());
        let slot = lock(&round.run.memo.answers).entry(digest).or_default().clone();
        let mut slot = lock(&slot);
        let is_lasting = |answer: &Answer| answer.fingerprint.as_ref().is_none_or(|found| !found.is_volatile);
        let stored = || round.results.snapshot.answer(&digest).filter(is_lasting).map(Arc::new);
        if let Some(answer) = slot.clone().transpose()?.or_else(stored)
            && self.still_holds(round, &answer, probe)?
        {
            *slot = Some(Ok(answer.clone()));
            return Ok(answer);
        }
        probe.may_block()?;
        let answer = self.ask(round).map(Arc::new);
        if let Some(answer) = answer.as_deref().ok().filter(|answer| is_lasting(answer)) {
            round.results.pending.add().answer(&digest, answer);
        }
        slot.insert(answer).clone()
    }

    fn digest(&self, root: &[u8]) -> Digest {
        let (Self { spec, rule, .. }, def, mut frame) = (self, self.job.def, Frame::new(Purpose::Check));
        frame.field(env!("CARGO_PKG_VERSION")).field(plugin::BUILTIN_SOURCES).field(root);
        frame.field(&spec.name).list([self.identity, spec.pin].map(|digest| digest.unwrap_or_default().0));
        frame.list(&spec.grants.run).list(&spec.grants.read).list(&spec.grants.env);
        if rule.environment.is_none() {
            // A worker that the executor asks runs in these surroundings.
            frame.field(postcard::to_stdvec(&(&def.environment, &def.pass_through, &def.envs)).unwrap_or_default());
        }
        frame.field(postcard::to_stdvec(rule).unwrap_or_default()).finish()
    }

    fn still_holds(&self, round: &Round, answer: &Answer, probe: &mut Probe) -> Result<bool> {
        if answer.environment.is_some() && answer.environment != Some((self.environment)(probe)?.1) {
            return Ok(false);
        }
        for (read, content) in &answer.files {
            if round.files.read(read, probe)? != *content {
                return Ok(false);
            }
        }
        for (name, found) in &answer.programs {
            if program(&round.files, &self.rule.folder, name, probe)? != *found {
                return Ok(false);
            }
        }
        let variables = &round.run.invocation.variables;
        Ok(answer.variables.iter().all(|(name, value)| Value::secret(variables.get(name)) == *value))
    }

    fn ask(&self, round: &Round) -> Result<Answer> {
        let (plugins, name) = (&round.run.runtime.plugins, &self.spec.name);
        // A plugin whose file is deferred cannot be loaded yet, so it gets an answer that holds for no file.
        if let Origin::Path(file) = &self.spec.origin
            && round.files.deferred(file).is_some()
        {
            let files = vec![(Read { path: file.clone(), aspect: Aspect::Content }, Content::Special)];
            return Ok(Answer { fingerprint: Some(Arc::default()), files, ..Answer::default() });
        }
        let plugin = plugins.any(name, Kind::Executor)?;
        if self.identity.is_some_and(|identity| identity != plugin.digest) {
            return Err(Error::new(format!("plugin `{name}` changed after it was loaded")).hint("run again"));
        }
        if plugin.kind == Kind::Scheduler {
            return Ok(Answer::default());
        }
        // An executor may run programs, and those may write.
        let (writer, mut environment) = (round.files.writer(), None);
        let (fingerprint, looked) = plugins.get(name, Kind::Executor)?.fingerprint(self.rule, |worker, payload| {
            let (step, digest) = (self.environment)(&mut Probe::new(Strictness::Strict))?;
            environment = Some(digest);
            consult(round, self.job, step.as_ref(), (worker, payload), self.spec.limits.time)
        })?;
        let (start, probe) = (writer.finish(), &mut Probe::new(Strictness::Strict));
        let files = looked.files.into_iter().map(|read| round.files.read(&read, probe).map(|content| (read, content)));
        let mut files = files.collect::<Result<Vec<_>>>()?;
        // The plugin did not see what a deferred file will hold. If a file changed meanwhile, nobody knows what it saw.
        // No file matches `Special`, so such an answer is not used again.
        let has_changed = round.files.changed_since(start, probe)?.is_some();
        let unread = files.iter_mut().filter(|(read, _)| has_changed || round.files.deferred(&read.path).is_some());
        unread.for_each(|(_, content)| *content = Content::Special);
        let find = |name: BString| program(&round.files, &self.rule.folder, &name, probe).map(|found| (name, found));
        let programs = looked.programs.into_iter().map(find).collect::<Result<_>>()?;
        let value = |name: BString| (name.clone(), Value::secret(round.run.invocation.variables.get(name)));
        let variables = looked.variables.into_iter().map(value).collect();
        Ok(Answer { fingerprint: Some(Arc::new(fingerprint)), environment, files, programs, variables })
    }
}

//! Asking executors for fingerprints. An answer is remembered with what it looked at, so a run with nothing to do loads
//! no executor.

use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::key::{Content, Digest, Frame, Purpose, Value};
use crate::plugin::{self, Fingerprint, Kind, RuleView, Spec};
use crate::store::Read;
use crate::sync::lock;
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Mutex};

/// What a plugin said, and what that rests on.
#[derive(Default, Serialize, Deserialize)]
pub struct Answer {
    /// None if the plugin is a scheduler.
    pub fingerprint: Option<Arc<Fingerprint>>,
    pub files: Vec<(Read, Content)>,
    variables: Vec<(BString, Value)>,
    pub programs: Vec<(BString, Option<(BString, Content)>)>,
    /// The digest of the rule's environment, if it asked a worker in there.
    environment: Option<Digest>,
}

/// By the digest of a question. Whoever asks holds the inner lock, so equal questions are asked once.
pub type Answers = Mutex<foldhash::HashMap<Digest, Arc<Mutex<Option<Result<Arc<Answer>>>>>>>;

/// The files that executors have looked at for any rule, such as the modules of a Python function.
pub fn files_behind_answers(snapshot: &crate::store::Snapshot) -> impl Iterator<Item = BString> {
    snapshot.answers::<Answer>().flat_map(|answer| answer.files).map(|(read, _)| read.path)
}

impl Round<'_> {
    /// The plugin's remembered answer if that still holds, and otherwise a new one.
    pub fn answer(
        &self,
        job: Facts,
        spec: &Spec,
        identity: Option<Digest>,
        rule: &RuleView,
        look: &mut Look,
    ) -> Result<Arc<Answer>> {
        let mut frame = Frame::new(Purpose::Check);
        frame.field(env!("CARGO_PKG_VERSION")).field(plugin::BUILTIN_SOURCES).field(&self.run.project.workspace.root);
        frame.field(&spec.name).list([identity, spec.pin].map(|digest| digest.unwrap_or_default().0));
        frame.list(&spec.grants.run).list(&spec.grants.read).list(&spec.grants.env);
        if rule.environment.is_none() {
            // A worker that it asks is in these surroundings.
            let surroundings = (&job.rule.environment, &job.rule.pass_through, &job.rule.envs);
            frame.field(postcard::to_stdvec(&surroundings).unwrap_or_default());
        }
        let question = frame.field(postcard::to_stdvec(rule).unwrap_or_default()).finish();

        let slot = lock(&self.run.answers).entry(question).or_default().clone();
        let mut slot = lock(&slot);
        let is_lasting =
            |answer: &Answer| answer.fingerprint.as_ref().is_none_or(|fingerprint| !fingerprint.is_volatile);
        let known =
            slot.clone().transpose()?.or_else(|| self.snapshot.answer(&question).filter(is_lasting).map(Arc::new));
        if let Some(answer) = known
            && self.still_holds(&answer, job, rule, look)?
        {
            *slot = Some(Ok(answer.clone()));
            return Ok(answer);
        }
        look.take_time()?;
        let answer = self.ask(job, spec, identity, rule).map(Arc::new);
        if let Some(answer) = answer.as_deref().ok().filter(|answer| is_lasting(answer)) {
            lock(&self.files.news).answer(&question, answer);
        }
        slot.insert(answer).clone()
    }

    fn still_holds(&self, answer: &Answer, job: Facts, rule: &RuleView, look: &mut Look) -> Result<bool> {
        if answer.environment.is_some() && answer.environment != Some(self.environment(job, rule, look)?.1) {
            return Ok(false);
        }
        for (read, content) in &answer.files {
            if self.files.read(read, look)? != *content {
                return Ok(false);
            }
        }
        for (name, found) in &answer.programs {
            if self.program(&rule.folder, name, look)? != *found {
                return Ok(false);
            }
        }
        Ok(answer.variables.iter().all(|(name, value)| Value::secret(self.invocation().variables.get(name)) == *value))
    }

    fn ask(&self, job: Facts, spec: &Spec, identity: Option<Digest>, rule: &RuleView) -> Result<Answer> {
        let plugins = &self.run.project.plugins;
        let plugin = plugins.any(&spec.name, Kind::Executor)?;
        if identity.is_some_and(|identity| identity != plugin.digest) {
            return Err(Error::new(format!("plugin `{}` changed after it was loaded", spec.name)).hint("run again"));
        }
        if plugin.kind == Kind::Scheduler {
            return Ok(Answer::default());
        }
        let start = self.files.begin();
        let mut environment = None;
        let (fingerprint, looked) = plugins.get(&spec.name, Kind::Executor)?.fingerprint(rule, |worker, payload| {
            let (step, digest) = self.environment(job, rule, &mut Look::new(Rigor::Sure))?;
            environment = Some(digest);
            self.consult(job, step.as_ref(), worker, payload, spec.limits.time)
        })?;
        self.files.disturb();
        let look = &mut Look::new(Rigor::Sure);
        let mut files = looked
            .files
            .into_iter()
            .map(|read| Ok((read.clone(), self.files.read(&read, look)?)))
            .collect::<Result<Vec<_>>>()?;
        // If a file moved meanwhile, nobody knows which content the plugin saw. Nothing matches `Special`.
        if self.files.moved_since(start, look)?.is_some() {
            files.iter_mut().for_each(|(_, content)| *content = Content::Special);
        }
        let programs =
            looked.programs.into_iter().map(|name| Ok((name.clone(), self.program(&rule.folder, &name, look)?)));
        Ok(Answer {
            fingerprint: Some(Arc::new(fingerprint)),
            environment,
            files,
            programs: programs.collect::<Result<_>>()?,
            variables: looked
                .variables
                .into_iter()
                .map(|name| (name.clone(), Value::secret(self.invocation().variables.get(&name))))
                .collect(),
        })
    }
}

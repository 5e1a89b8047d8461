//! Calls into executors.

use super::guest::{Looked, Question, Response, Scope, fault};
use super::sandbox::{Exports, Plugin, lend, wrong_kind};
use super::wit::{Fingerprint, Lent, RuleView, executor};
use crate::process::{Command, Stream};
use std::sync::mpsc;
use wasmtime::Result;

pub enum Answer {
    Spawn(Command),
    Request(Command, Vec<u8>),
    Done,
}

impl Plugin {
    /// `respond` serves the plugin's requests to workers.
    pub fn fingerprint(
        &self,
        rule: &RuleView,
        mut respond: impl FnMut(Command, &[u8]) -> Response + Send,
    ) -> crate::error::Result<(Fingerprint, Looked)> {
        // An instance outlives the call, so it cannot borrow `respond`. It gets a channel, which ends with the call.
        let (questions, asked) = mpsc::channel::<Question>();
        std::thread::scope(|threads| {
            threads.spawn(move || {
                asked.iter().for_each(|(worker, payload, back)| drop(back.send(respond(worker, &payload))))
            });
            self.call_fingerprint(
                rule,
                Scope { folder: rule.folder.clone(), questions: Some(questions), ..Scope::default() },
            )
        })
    }

    fn call_fingerprint(&self, rule: &RuleView, scope: Scope) -> crate::error::Result<(Fingerprint, Looked)> {
        log::debug!("asking plugin {} for a fingerprint", self.spec.name);
        let reply = self.call(scope, |store, exports| {
            let Exports::Executor(plugin) = exports else { return Err(wrong_kind()) };
            let ((answer, fingerprint), _) = lend(store, rule.clone(), |store, rule| {
                lend(store, Fingerprint::default(), |store, key| plugin.call_fingerprint(store, rule, key))
            })?;
            Ok(answer.map(|()| fingerprint))
        });
        Ok((reply.value?, reply.looked))
    }

    /// What the plugin prints goes to `sink`.
    pub fn prepare(&self, lent: Lent, sink: &mut dyn FnMut(Stream, &[u8])) -> crate::error::Result<(Answer, Looked)> {
        let is_hermetic = lent.fingerprint.is_hermetic;
        let scope = Scope {
            folder: lent.rule.folder.clone(),
            job: Some(lent.job.clone()),
            is_hermetic,
            may_list_reads: !self.abilities.has_complete_fingerprint
                || (lent.inner.is_none() && lent.fingerprint.code.is_some()),
            deadline: lent.job.deadline,
            questions: None,
        };
        let reply = self.call(scope, |store, exports| {
            let Exports::Executor(plugin) = exports else { return Err(wrong_kind()) };
            let (answer, lent) = lend(store, lent, |store, job| plugin.call_prepare(store, job))?;
            let guest = store.data_mut();
            let mut take = |command| -> Result<Command> {
                let command = guest.table.delete(command)?;
                guest.reach().check_command(&command, lent.inner.as_ref())?;
                Ok(command)
            };
            let misstep = |what| Err(fault(what).into());
            Ok(Ok(match answer {
                Err(error) => return Ok(Err(error)),
                Ok(executor::Answer::Spawn(command)) => Answer::Spawn(take(command)?),
                Ok(executor::Answer::Request(request)) if lent.job.may_use_worker => {
                    Answer::Request(take(request.worker)?, request.payload)
                }
                Ok(executor::Answer::Request(_)) => {
                    return misstep("it asked for a worker, which this job may not use");
                }
                Ok(executor::Answer::Done) if is_hermetic && lent.inner.is_none() => Answer::Done,
                Ok(executor::Answer::Done) => {
                    return misstep("it answered `done`, but its fingerprint is not hermetic");
                }
            }))
        });
        sink(Stream::Stdout, &reply.printed[0]);
        sink(Stream::Stderr, &reply.printed[1]);
        Ok((reply.value?, reply.looked))
    }
}

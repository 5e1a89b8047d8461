//! The adapter for schedulers.

use super::ValueView;
use super::guest::{Guest, Scope, fault};
use super::sandbox::{Exports, Plugin, wrong_kind};
use super::wit::{queue, scheduler, types};
use bstr::BString;
use wasmtime::component::Resource;
use wasmtime::{Result, Store};

pub use scheduler::Progress;

#[derive(Clone)]
pub struct Submission {
    pub job: String,
    pub rule: String,
    /// Absolute.
    pub script: BString,
    pub resources: Vec<ValueView>,
    pub settings: Vec<ValueView>,
}

impl Plugin {
    /// Calls the scheduler, and checks that it answers once for each of `count` things.
    fn schedule<T>(
        &self,
        count: usize,
        act: impl FnOnce(&mut Store<Guest>, &scheduler::Guest) -> Result<Result<Vec<T>, types::Error>>,
    ) -> crate::error::Result<Vec<T>> {
        let reply = self.call(Scope::default(), |store, exports| {
            let Exports::Scheduler(plugin) = exports else { return Err(wrong_kind()) };
            match act(store, plugin)? {
                Ok(answers) if answers.len() != count => {
                    Err(fault(format!("it gave {} answers for {count} jobs", answers.len())).into())
                }
                answers => Ok(answers),
            }
        });
        reply.value
    }

    /// One ticket for each.
    pub fn submit(&self, submissions: Vec<Submission>) -> crate::error::Result<Vec<String>> {
        self.schedule(submissions.len(), |store, plugin| {
            let table = &mut store.data_mut().table;
            let handles =
                submissions.into_iter().map(|submission| table.push(submission)).collect::<Result<Vec<_>, _>>()?;
            plugin.call_submit(store, &handles)
        })
    }

    /// Fails inwardly if the plugin reports an error, which may pass, and outwardly if it is broken.
    pub fn poll(&self, tickets: &[String]) -> crate::error::Result<crate::error::Result<Vec<Progress>>> {
        let mut is_reported = false;
        let answers = self.schedule(tickets.len(), |store, plugin| {
            plugin.call_poll(store, tickets).inspect(|answers| is_reported = answers.is_err())
        });
        if is_reported { Ok(answers) } else { answers.map(Ok) }
    }

    pub fn cancel(&self, tickets: &[String]) -> crate::error::Result<()> {
        self.schedule(0, |store, plugin| Ok(plugin.call_cancel(store, tickets)?.map(|()| Vec::<()>::new()))).map(drop)
    }
}

impl queue::Host for Guest {}

impl queue::HostSubmission for Guest {
    fn job_id(&mut self, this: Resource<Submission>) -> Result<String> {
        Ok(self.table.get(&this)?.job.clone())
    }
    fn rule_name(&mut self, this: Resource<Submission>) -> Result<String> {
        Ok(self.table.get(&this)?.rule.clone())
    }
    fn script(&mut self, this: Resource<Submission>) -> Result<Vec<u8>> {
        Ok(self.table.get(&this)?.script.to_vec())
    }
    fn resources(&mut self, this: Resource<Submission>) -> Result<Vec<ValueView>> {
        Ok(self.table.get(&this)?.resources.clone())
    }
    fn settings(&mut self, this: Resource<Submission>) -> Result<Vec<ValueView>> {
        Ok(self.table.get(&this)?.settings.clone())
    }
    fn drop(&mut self, this: Resource<Submission>) -> Result<()> {
        self.discard(this)
    }
}

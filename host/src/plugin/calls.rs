//! Calls into validators, checkout modes and schedulers.

use super::Placement;
use super::guest::{Guest, Scope, fault};
use super::sandbox::{Exports, Plugin, lend, wrong_kind};
use super::wit::scheduler::{self, Progress};
use super::wit::{Batch, Submission, Times, files, types, validator};
use crate::error::Error;
use crate::workspace::Stamp;
use wasmtime::{Result, Store};

fn lent(stamp: &Stamp) -> files::Stamp {
    files::Stamp { size: stamp.size, mtime: stamp.mtime, ctime: stamp.ctime, inode: stamp.inode }
}

impl Plugin {
    /// Asks a validator whether the old digest of each path may be trusted, given its old and its new stamp.
    pub fn trusts<'a>(
        &self,
        files: impl IntoIterator<Item = (&'a [u8], Stamp, Stamp)>,
    ) -> crate::error::Result<Vec<bool>> {
        let mut batch = Batch { changes: Vec::new(), paths: Vec::new() };
        for (path, old, new) in files {
            batch.changes.push(files::Change { old: lent(&old), new: lent(&new) });
            batch.paths.extend_from_slice(path);
            batch.paths.push(0);
        }
        let count = batch.changes.len();
        if count == 0 {
            return Ok(Vec::new());
        }
        let reply = self.call(Scope::default(), |store, exports| {
            let Exports::Validator(plugin) = exports else { return Err(wrong_kind()) };
            match lend(store, batch, |store, batch| plugin.call_check(store, batch))?.0 {
                Ok(verdicts) if verdicts.len() != count => {
                    Err(fault(format!("it gave {} verdicts for {count} files", verdicts.len())).into())
                }
                answer => Ok(answer),
            }
        });
        Ok(reply.value?.into_iter().map(|verdict| verdict == validator::Verdict::Trust).collect())
    }

    pub fn is_fresh(&self, inputs: &[Stamp], outputs: &[Stamp]) -> crate::error::Result<bool> {
        let times = Times([inputs, outputs].map(|stamps| stamps.iter().map(lent).collect()));
        let reply = self.call(Scope::default(), |store, exports| {
            let Exports::Validator(plugin) = exports else { return Err(wrong_kind()) };
            Ok(lend(store, times, |store, times| plugin.call_is_fresh(store, times))?.0)
        });
        reply.value
    }

    /// Asks a checkout mode to place a file, and says whether it did. The caller checks the bytes.
    pub fn place(&self, placement: &mut Placement) -> crate::error::Result<bool> {
        let reply = self.call(Scope::default(), |store, exports| {
            let Exports::Checkout(plugin) = exports else { return Err(wrong_kind()) };
            match lend(store, placement.clone(), |store, placement| plugin.call_place(store, placement))? {
                (Ok(true), Placement { is_placed: false, target, .. }) => {
                    let error = Error::new(format!("it said that it placed `{target}`, but placed nothing"));
                    Err(error.hint("this is a fault in the plugin; use another checkout mode").into())
                }
                (Ok(false), Placement { is_placed: true, stage, .. }) => Ok(Ok(stage.remove().map(|()| false)?)),
                (answer, lent) => {
                    placement.seen = lent.seen.filter(|_| matches!(answer, Ok(true)));
                    Ok(answer)
                }
            }
        });
        reply.value
    }

    /// Calls the scheduler, and checks that it answers once for each of `count` things. The answer comes with the lines
    /// that a built-in one has printed, which say what the interface has no place for.
    fn schedule<T>(
        &self,
        count: usize,
        act: impl FnOnce(&mut Store<Guest>, &scheduler::Guest) -> Result<Result<Vec<T>, types::Error>>,
    ) -> (crate::error::Result<Vec<T>>, Vec<String>) {
        let reply = self.call(Scope::default(), |store, exports| {
            let Exports::Scheduler(plugin) = exports else { return Err(wrong_kind()) };
            match act(store, plugin)? {
                Ok(answers) if answers.len() != count => {
                    Err(fault(format!("it gave {} answers for {count} jobs", answers.len())).into())
                }
                answers => Ok(answers),
            }
        });
        let printed = String::from_utf8_lossy(if self.spec.is_builtin() { &reply.printed[0] } else { b"" });
        (reply.value, printed.lines().map(String::from).collect())
    }

    /// Hands jobs to a scheduler, which gives one ticket for each. After the inner error, the call may be repeated.
    pub fn submit(&self, submissions: Vec<Submission>) -> crate::error::Result<crate::error::Result<Vec<String>>> {
        let (tickets, said) = self.schedule(submissions.len(), |store, plugin| {
            let table = &mut store.data_mut().table;
            let handles =
                submissions.into_iter().map(|submission| table.push(submission)).collect::<Result<Vec<_>, _>>()?;
            plugin.call_submit(store, &handles)
        });
        if said == ["again"] { Ok(tickets) } else { tickets.map(Ok) }
    }

    /// Gives the progress of each job, and the reasons for which some wait. The inner error is one that the scheduler
    /// reported, and may be temporary. The outer means that it is broken.
    pub fn poll(&self, tickets: &[String]) -> crate::error::Result<crate::error::Result<(Vec<Progress>, Vec<String>)>> {
        let mut is_reported = false;
        let (answers, reasons) = self.schedule(tickets.len(), |store, plugin| {
            plugin.call_poll(store, tickets).inspect(|answers| is_reported = answers.is_err())
        });
        let answers = answers.map(|answers| (answers, reasons));
        if is_reported { Ok(answers) } else { answers.map(Ok) }
    }

    pub fn cancel(&self, tickets: &[String]) -> crate::error::Result<()> {
        self.schedule(0, |store, plugin| Ok(plugin.call_cancel(store, tickets)?.map(|()| Vec::<()>::new()))).0.map(drop)
    }
}

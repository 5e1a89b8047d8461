//! What a run asks of Snakemake beside its plan and its jobs: handlers, environments, and resources that are late.

use super::interpreter::Interpreter;
use super::plan::{Attempt, Job, Plan};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::process::{End, Launch, Worker, gather};
use crate::sync::lock;
use bstr::ByteSlice;
use foldhash::HashMap;
use serde_json::{Value, json};
use std::sync::{Arc, Mutex, OnceLock};

/// The file that handlers are given as their `log`.
const LOG: &str = "snakemake/log";

pub struct Services {
    pub invocation: Arc<Invocation>,
    pub python: Arc<Interpreter>,
    /// Which workflow is meant, and with which flags.
    pub question: Value,
    started: OnceLock<Result<()>>,
    deployed: Mutex<HashMap<String, Arc<OnceLock<Result<()>>>>>,
    worker: Mutex<Option<Worker>>,
}

impl Services {
    pub fn new(invocation: Arc<Invocation>, python: Arc<Interpreter>, question: Value) -> Self {
        let (started, deployed, worker) = Default::default();
        Self { invocation, python, question, started, deployed, worker }
    }

    pub fn request(&self, action: &str, plan: &Plan, job: &Job, attempt: u32) -> Value {
        let code = job.code.and_then(|code| plan.codes.get(code)).filter(|_| action == "run");
        json!({ "action": action, "question": self.question, "job": job.job, "code": code, "attempt": attempt })
    }

    /// Calls `onstart`, the first time. Whoever comes meanwhile waits for it.
    pub fn start(&self, plan: &Plan) -> Result<()> {
        self.started.get_or_init(|| self.python.unpack().and_then(|()| self.handle(plan, "onstart", ""))).clone()
    }

    /// Calls a handler, if the workflow has it. Its log holds `text`.
    pub fn handle(&self, plan: &Plan, handler: &str, text: &str) -> Result<()> {
        if !plan.handlers.iter().any(|known| known == handler) {
            return Ok(());
        }
        let log = self.invocation.workspace.own_place(LOG)?;
        log.write(text.as_bytes())?;
        let log = self.invocation.workspace.absolute(&log.path).to_string();
        let request = json!({ "action": "handle", "question": self.question, "handler": handler, "log": log });
        self.python.ask(&request, None).map_err(|error| error.within(format!("`{handler}` failed")))
    }

    /// Has the job's image pulled and its conda environment created, on this machine and once in a run.
    pub fn deploy(&self, plan: &Plan, job: &Job) -> Result<()> {
        let Some(environment) = &job.environment else { return Ok(()) };
        let once = lock(&self.deployed).entry(environment.clone()).or_default().clone();
        let deploy = || self.python.ask(&self.request("deploy", plan, job, 1), None);
        once.get_or_init(|| deploy().map_err(|error| error.within("cannot set up its environment"))).clone()
    }

    /// What an attempt at the job takes, with its inputs as they are now.
    pub fn attempt(&self, plan: &Plan, job: &Job, attempt: u32) -> Result<Attempt> {
        if let Some(attempts) = &job.attempts {
            let known = attempts.get(attempt as usize - 1).or(attempts.last());
            return known.cloned().ok_or_else(|| Error::new("its plan has no attempt"));
        }
        let (launch, mut slot) = (Launch::new(&self.invocation, b".", None), lock(&self.worker));
        let command = Interpreter::command(self.python.words(), &[b"--serve"]);
        let start = || self.python.unpack().and_then(|()| Worker::unwatched(&command, launch));
        let (mut worker, mut output) = (slot.take().map_or_else(start, Ok)?, [Vec::new(), Vec::new()]);
        let request = self.request("attempt", plan, job, attempt).to_string();
        let end = worker.serve(request.as_bytes(), launch, &mut gather(&mut output, 1 << 20));
        let answer = serde_json::from_slice(&output[0]).ok().filter(|_| matches!(end, Ok(End::Code(0))));
        match answer {
            Some(_) => *slot = Some(worker),
            None => worker.retire(&self.invocation),
        }
        answer.ok_or_else(|| Error::new("cannot work out its resources").note(output[1].trim().to_str_lossy()))
    }
}

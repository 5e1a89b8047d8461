//! Showing a job to its executor plugins, and serving what they ask of workers while they make a fingerprint.

use super::round::Round;
use super::toolchain::Step;
use crate::action::{Job, Program, Share};
use crate::error::{Error, Result};
use crate::plugin::{Answer, JobView, Kind, Lent, Response};
use crate::process::{Command, Environment, Launch, gather};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::sync::Arc;
use std::time::{Duration, Instant};

const LARGEST_RESPONSE: usize = 64 << 20;

/// Describes one attempt at a job to its executors, with no worker and no deadline. `ox` sets the variables in `own`.
pub fn view(round: &Round, job: Job, share: Option<Share>, own: &[(BString, BString)]) -> Result<JobView> {
    let Program { code, files, groups, params, resources, logs, .. } = job.program(share)?;
    let [inputs, outputs] = files.map(|files| files.into_iter().map(|(_, view)| view).collect());
    let mut readable: Vec<_> = job.inputs().map(BString::from).collect();
    readable.sort();
    let patterns = job.def.pass_through.as_ref().unwrap_or(&job.def.envs);
    let declared = Environment::select(&round.run.invocation.variables, patterns);
    let declared = declared.iter().filter(|(_, value)| value.is_some()).map(|(name, _)| BString::from(*name));
    Ok(JobView {
        id: job.id(),
        code,
        inputs,
        outputs,
        groups,
        wildcards: job.wildcards().map(|(name, value)| (name.into(), value.into())).collect(),
        params,
        resources,
        logs,
        variables: declared.chain(own.iter().map(|(name, _)| name.clone())).collect(),
        may_use_worker: false,
        token: crate::sys::random_token(),
        deadline: None,
        readable,
        writable: job.outputs().map(BString::from).collect(),
        scratch: job.scratch(),
    })
}

pub fn lend(step: &Step, job: &Arc<JobView>, inner: Option<Command>) -> Lent {
    Lent { job: job.clone(), rule: step.rule.clone(), fingerprint: step.fingerprint.clone(), inner }
}

/// What the job's outermost command inherits. `outermost` is the executor that made it, if that may be an environment.
pub fn inherited<'a>(job: Job<'a>, outermost: Option<&Step>) -> Environment<'a> {
    let is_filtered = outermost.is_some_and(|step| step.rule.environment.is_some() && step.abilities.filters_variables);
    Environment { only: job.def.pass_through.as_deref().filter(|_| !is_filtered) }
}

/// Sends a request to a worker that is wrapped in `environment`, as the job's own command will be.
pub fn consult(
    round: &Round,
    job: Job,
    environment: Option<&Step>,
    (worker, payload): (Command, &[u8]),
    limit: Duration,
) -> Response {
    let (folder, (worker, token)) = (job.folder(), wrap(round, job, environment, worker)?);
    let environment = inherited(job, environment);
    let launch = Launch { environment, ..Launch::new(round.run.invocation, &folder, Some(Instant::now() + limit)) };
    let mut output = [Vec::new(), Vec::new()];
    let exit =
        round.run.supervisor()?.request(&worker, &token, payload, launch, &mut gather(&mut output, LARGEST_RESPONSE));
    let end = exit.map_err(|error| error.note(output[1].trim().to_str_lossy()))?.end;
    Ok((end, output))
}

/// Wraps a command in the job's `environment`, and sets up what it needs. It comes with the token of its job's view.
pub fn wrap(round: &Round, job: Job, environment: Option<&Step>, mut command: Command) -> Result<(Command, String)> {
    let folder = job.folder();
    // The job's folder may be one that is made for its outputs.
    if !round.files.disk.exists(&folder) {
        job.outputs().try_for_each(|output| round.materializer().make_folders_above(output))?;
    }
    let view = Arc::new(view(round, job, None, &[])?);
    if let Some(step) = environment {
        let plugin = round.run.runtime.plugins.get(&step.plugin, Kind::Executor)?;
        let (Answer::Spawn(wrapped), _) = plugin.prepare(lend(step, &view, Some(command)), &mut |_, _| ())? else {
            return Err(Error::new(format!("plugin `{}` did not wrap the command", step.plugin)));
        };
        command = wrapped;
    }
    if !command.setups.is_empty() {
        round.run.supervisor()?.set_up(&command)?;
    }
    Ok((command, view.token.clone()))
}

/// The variable `PATH` for a job whose rule has folders that come before the user's.
pub fn search_path(round: &Round, job: Job) -> Option<(BString, BString)> {
    let own = job.def.search_path.iter().map(|folder| path::join(round.files.disk.root(), folder));
    let all = own.chain(round.run.invocation.variables.get("PATH").map(Into::into));
    (!job.def.search_path.is_empty()).then(|| ("PATH".into(), bstr::join(":", all).into()))
}

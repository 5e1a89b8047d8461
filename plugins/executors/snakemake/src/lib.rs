//! The `snakemake` executor: the jobs of a Snakefile that are more than a shell command.
//!
//! The front end keys these jobs. It gives the words that start its worker as the rule's source, with a NUL between
//! them, and each job's request as a param.

use ox_plugin_sdk::{About, Answer, ByteSlice, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule};

/// Raise this when the same job would give another result.
const KEY_VERSION: &str = "1";

pub struct Snakemake;

impl Plugin for Snakemake {
    fn about() -> About {
        About::new("snakemake", "Runs a Snakefile's `run`, `script` and `wrapper` jobs in a warm Snakemake")
            .program("*")
    }
}

impl Executor for Snakemake {
    fn fingerprint(_: &dyn Host, _: &Rule) -> Result<Fingerprint> {
        // `ox` takes a list of further reads only from an executor that has a say in what counts as the code.
        Ok(Fingerprint::new().replace_code(KEY_VERSION))
    }

    fn prepare(_: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let (rule, request) = (job.rule(), job.params().pop());
        let Some(request) = request.filter(|_| rule.mode.is_empty()).map(|request| request.json) else {
            return Err(Error::new("this executor is only for the jobs of a Snakefile").hint("leave out `executor`"));
        };
        let payload = [&job.reads_file()[..], request.as_bytes()].join(&0);
        // With a fixed seed, a set has the order that it had for the planner.
        let start = Command::default().args(rule.source.split_str("\0")).variable("PYTHONHASHSEED", "0");
        Ok(match job.may_use_worker() {
            true => Answer::Request { worker: start.arg("--serve"), payload },
            false => start.arg(job.scratch_file("request", &payload)?).into(),
        })
    }
}

ox_plugin_sdk::declare_abilities!(runs_locally, has_complete_fingerprint);
ox_plugin_sdk::export_executor!(Snakemake);

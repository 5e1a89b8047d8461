//! What a run is asked for, and that has no effect on it.

use super::Args;
use crate::error::Error;
use crate::project::{Goal, Project};
use crate::workflow::Rule;

pub fn warnings(project: &Project, args: &Args, goal: &Goal, scheduler: &str) -> Vec<Error> {
    let (workflow, mut warnings) = (&project.workflow, Vec::new());
    let mut warn = |what: String, hint: &str| warnings.push(Error::new(what).hint(hint));
    args.accepted.names().for_each(|flag| warn(format!("`{flag}` has no effect in ox"), "leave it out"));

    if scheduler == "local" && args.jobs.is_some() && args.jobs != goal.options.jobs {
        warn("`-j` has no effect beside `--cores` on a local run".into(), "leave one of them out");
    }

    let is_placed = |rule: &Rule| rule.executor_key.as_ref().is_some_and(|name| name != "local");
    let may_submit = scheduler != "local" || workflow.rules.iter().any(is_placed);
    let flags = goal.options.scheduler_settings.iter().map(|(name, _)| format!("`--{name}`"));
    let keys = workflow.profile.scheduler_settings.iter().map(|(name, _)| format!("the profile's `{name}`"));
    for setting in flags.chain(keys).filter(|_| !may_submit) {
        warn(format!("{setting} has no effect on a local run"), "add `--executor slurm`");
    }

    for (name, _) in
        goal.options.limits.iter().filter(|(name, _)| !(name == "cpu" && may_submit) && project.snakefile.is_none())
    {
        let asks = |rule: &Rule| {
            rule.resources.iter().any(|resource| resource.name == *name) || (name == "cpu" && rule.threads.is_some())
        };
        if !workflow.rules.iter().any(asks) {
            let hint = "give rules `resources` of that name; `-j` limits the number of jobs";
            warn(format!("`--resources {name}` has no effect: no rule asks for it"), hint);
        }
    }

    if args.workflow.remote_mode.is_some() && args.workflow.cache_remote.is_none() && project.stores.remotes.is_empty()
    {
        warn("`--remote-mode` has no effect: there is no remote".into(), "name one with `--cache-remote`");
    }

    let default = workflow.default_rule.map(|id| workflow.rule(id)).filter(|_| goal.targets.is_empty());
    let has_targets =
        |rule: &Rule| !rule.is_blind() || rule.needs.iter().any(|(id, _)| workflow.rule(*id).step_of.is_none());
    if let Some(Rule { name, .. }) = default.filter(|rule| rule.is_task() && has_targets(rule)) {
        warn(
            format!("a plain run builds what task `{name}` needs, but does not run its command"),
            &format!("for that, use `ox run {name}`"),
        );
    }
    warnings
}

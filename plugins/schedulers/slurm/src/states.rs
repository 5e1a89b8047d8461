//! What Slurm's job states mean. They are those under JOB STATE CODES in the manuals of `squeue` and `sacct`.

use ox_plugin_sdk::Progress;

/// None unless the job is over. `sacct` may add to a state, as in `CANCELLED by 1000`.
pub fn ending(id: &str, state: &str) -> Option<Progress> {
    let state = state.split(' ').next()?;
    let why = match state {
        "COMPLETED" | "FAILED" => return Some(Progress::Ended),
        // The exit code may be 0 even so, if the process that was killed was not the last.
        "OUT_OF_MEMORY" => "ran out of memory; raise `mem` in the rule's `resources`",
        "TIMEOUT" => "reached its time limit; raise `time` in the rule's `resources`",
        "CANCELLED" => "was cancelled",
        "DEADLINE" => "missed its deadline",
        "NODE_FAIL" | "BOOT_FAIL" => "lost its node; `retries` would submit it again",
        "PREEMPTED" => "had to make way for another; `retries` would submit it again",
        _ => return None,
    };
    Some(Progress::Failed(format!("job {id} ({state}) {why}")))
}

/// What `squeue` says of a job.
pub struct Row<'a> {
    state: &'a str,
    reason: &'a str,
    partitions: &'a str,
}

impl<'a> Row<'a> {
    pub fn of(text: &'a str) -> Self {
        let mut fields = text.split('|');
        let [state, reason, partitions] = [(); 3].map(|()| fields.next().unwrap_or_default());
        Self { state, reason, partitions }
    }

    pub fn progress(&self, id: &str) -> Progress {
        let Self { state, reason, partitions } = self;
        // With several partitions, the reason may hold for only one.
        if *state == "PENDING" && is_for_good(reason) && !partitions.contains(',') {
            let advice = "compare the rule's `resources` with the limits of the partition and the account";
            return Progress::Failed(format!("job {id} can never start in `{partitions}` ({reason}); {advice}"));
        }
        in_queue(id, state)
    }

    /// Why it waits, in words that are the same for all such jobs.
    pub fn wait(&self) -> Option<String> {
        let meaning = match self.reason {
            _ if self.state != "PENDING" => return None,
            "" | "None" => return None,
            "Priority" => " (others are ahead of them)",
            "Resources" => " (they are next, but the nodes are busy)",
            "PartitionNodeLimit" => " (the partition has too few nodes that are up)",
            reason if reason.starts_with("JobHeld") => " (`scontrol release` lets them start)",
            reason if reason.starts_with("ReqNodeNotAvail") => {
                " (the nodes are down or reserved; a shorter `time` may fit)"
            }
            _ => "",
        };
        Some(format!("jobs are pending in `{}`: {}{meaning}", self.partitions, self.reason))
    }
}

/// Whether a job that is pending for this reason asks for what it can never have. The reasons are under JOB REASON CODES
/// in the manual of `squeue`. Limits for a user or a group are not among them: other jobs may end.
fn is_for_good(reason: &str) -> bool {
    const REASONS: [&str; 7] = [
        "PartitionTimeLimit",
        "PartitionConfig",
        "BadConstraints",
        "DependencyNeverSatisfied",
        "AccountNotAllowed",
        "QOSNotAllowed",
        "MaxMemPerLimit",
    ];
    let is_limit = reason.starts_with("QOSMax") || reason.starts_with("AssocMax");
    REASONS.contains(&reason)
        || reason.starts_with("QOSMin")
        || is_limit && ["PerJob", "PerNode"].iter().any(|it| reason.contains(it))
}

pub fn in_queue(id: &str, state: &str) -> Progress {
    ending(id, state).unwrap_or(match state {
        // While it is completing, some of its processes may be alive.
        "RUNNING" | "COMPLETING" | "RESIZING" | "SIGNALING" | "STAGE_OUT" => Progress::Running,
        // Pending, configuring, held, requeued, suspended, stopped, moved within a federation, or newer than this
        // table. No job stays in the queue for long after its end.
        _ => Progress::Waiting,
    })
}

//! Finding out what a round's pool has to give: from the options, the machine, and the limits of the process.

use super::pool::Capacity;
use crate::action::{Placement, RuleId};
use crate::engine::round::Round;
use crate::engine::throttle::Throttle;
use crate::process::{Jobserver, room_for_jobs, room_for_queued_jobs};
use crate::sys;
use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;

/// How many jobs wait in a scheduler's queue at once, unless `-j` says.
const SUBMITTED_AT_ONCE: usize = 256;
/// How many threads submit and collect those jobs, beside one for each core.
const SUBMITTING_THREADS: usize = 8;

/// How many jobs may wait for a token of a jobserver that does not tell its size.
const WIDTH_UNDER_JOBSERVER: usize = 64;

/// This also sets up the round's throttle.
pub fn capacity(round: &Round, has_open_jobs: bool) -> Capacity {
    let (options, elsewhere) =
        (round.run.options, if has_open_jobs { placed_elsewhere(round) } else { HashSet::default() });
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let mut resources: BTreeMap<_, _> = round.graph.limits.iter().chain(&options.limits).cloned().collect();
    let mut gpus = Vec::new();
    if !elsewhere.is_empty() || round.graph.definitions().iter().any(|def| !def.amounts.is_empty() || def.has_threads) {
        gpus = gpu_ids(round, resources.get("gpu").copied());
        resources.insert("gpu".into(), gpus.len() as f64);
        resources.entry("cpu".into()).or_insert_with(|| cores() as f64);
        resources.entry("mem".into()).or_insert_with(|| sys::memory_size() as f64);
    }
    let (chosen, room) =
        (options.jobs.map(|jobs| jobs.max(1) as usize), room_for_jobs(0).min(sys::memory::room_for_threads()));
    let outer = (has_open_jobs && chosen.is_none()).then(|| Jobserver::join(&round.run.invocation.variables));
    let outer = outer.and_then(|joined| joined.map_err(|error| round.run.warn(error)).ok()?);
    let usual = || outer.as_ref().map_or_else(cores, |outer| outer.size.unwrap_or(WIDTH_UNDER_JOBSERVER));
    let (width, threads) = match resources.get("cpu").filter(|_| !elsewhere.is_empty()) {
        None => [chosen.unwrap_or_else(usual).min(room); 2].into(),
        Some(&cpu) => {
            let width = chosen.unwrap_or(SUBMITTED_AT_ONCE).min(room_for_queued_jobs());
            // Resuming or stopping what a killed run has left takes a thread for as long as the scheduler needs.
            let helpers = SUBMITTING_THREADS + round.run.past.orphans.min(SUBMITTED_AT_ONCE);
            (width, width.min(room_for_jobs(width).min(room)).min((cpu as usize).saturating_add(helpers)))
        }
    };
    let lookups = round.run.runtime.stores.lookups_at_once();
    let given = |name| options.limits.iter().find(|(known, _)| known == name).map(|(_, limit)| *limit as usize);
    let cores = match elsewhere.is_empty() {
        true => width.min(given("cpu").unwrap_or(usize::MAX)),
        false => resources.get("cpu").map_or(1, |cpu| *cpu as usize),
    };
    let is_asked = || has_open_jobs && round.graph.definitions().iter().any(|def| def.policy.wants_jobserver);
    let own = || is_asked().then(|| Jobserver::new(cores).map_err(|error| round.run.warn(error)).ok())?;
    round.throttle.get_or_init(|| Throttle::new(outer.or_else(own), options.most_load));
    Capacity { width, lookups, threads: threads + lookups, resources, gpus, cores, elsewhere }
}

/// The ids of the GPUs that `ox` may use.
fn gpu_ids(round: &Round, limit: Option<f64>) -> Vec<String> {
    let mut ids: Vec<_> = match round.run.invocation.variables.get("CUDA_VISIBLE_DEVICES") {
        Some(ids) => ids.to_str_lossy().split(',').map(|id| id.trim().to_owned()).collect(),
        None => (0..limit.map_or_else(sys::gpu_count, |limit| limit.min(4096.0) as usize))
            .map(|id| id.to_string())
            .collect(),
    };
    ids.retain(|id| !id.is_empty() && id != "-1");
    ids.truncate(limit.map_or(usize::MAX, |limit| limit as usize));
    ids
}

/// The rules whose jobs a scheduler places on other machines. Even a fresh job counts: it may have to make an input.
fn placed_elsewhere(round: &Round) -> HashSet<RuleId> {
    let (mut rules, mut known) = (HashSet::from_iter(round.graph.jobs.iter().map(|job| job.rule)), HashMap::default());
    rules.retain(|&rule| {
        let def = &round.graph.definitions()[rule];
        match &def.placement {
            Placement::Local => false,
            _ if round.run.options.scheduler.is_some() => true,
            Placement::Plugin(name) => {
                def.executor.is_some()
                    && *known.entry(name).or_insert_with(|| round.run.runtime.plugins.is_scheduler(name))
            }
            Placement::Anywhere => false,
        }
    });
    rules
}

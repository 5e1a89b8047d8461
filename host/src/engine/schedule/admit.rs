//! Admitting jobs against `-j` and the machine's resources.
//!
//! Rules that ask for the same amounts form a class. A job that does not fit reserves what it asks for, so smaller
//! ones behind it cannot keep it waiting.

use crate::engine::round::Round;
use crate::invocation::Variables;
use crate::workflow::{Rule, RuleId};
use bstr::ByteSlice;
use foldhash::HashMap;
use std::collections::{BTreeMap, BTreeSet};

/// How many jobs wait in a scheduler's queue at once, unless `-j` says.
const SUBMITTED_AT_ONCE: usize = 256;

/// The class of the jobs that have yet to be looked up in the cache, and that of those that ask for nothing.
const LOOKUP: usize = 0;
const MODEST: usize = 1;

pub struct Pool {
    width: usize,
    /// The room for look-ups beside `width`, and how many are under way.
    lookups: (usize, usize),
    running: usize,
    /// By resource.
    free: Vec<f64>,
    classes: Vec<Class>,
    by_rule: Vec<usize>,
    free_gpus: Vec<String>,
    is_taken_whole: bool,
}

#[derive(Default, PartialEq)]
struct Class {
    amounts: Vec<f64>,
    gpus: usize,
    /// It asks for more than there is, and so runs alone.
    is_oversized: bool,
}

pub struct Claim {
    class: usize,
    pub gpus: Vec<String>,
}

/// The ids of the GPUs that `ox` may use.
fn gpu_ids(variables: &Variables, limit: Option<f64>) -> Vec<String> {
    let mut ids: Vec<_> = match (variables.get("CUDA_VISIBLE_DEVICES"), limit) {
        (Some(ids), _) => ids
            .to_str_lossy()
            .split(',')
            .map(str::trim)
            .filter(|id| !id.is_empty() && *id != "-1")
            .map(str::to_owned)
            .collect(),
        (None, Some(limit)) => (0..limit.min(4096.0) as usize).map(|id| id.to_string()).collect(),
        (None, None) => (0..crate::sys::gpu_count()).map(|id| id.to_string()).collect(),
    };
    ids.truncate(limit.map_or(usize::MAX, |limit| limit as usize));
    ids
}

/// The rules whose jobs a scheduler places. Those use another machine.
fn placed_elsewhere(round: &Round, fresh: &[bool]) -> BTreeSet<RuleId> {
    let (project, mut known) = (round.run.project, HashMap::default());
    // Once any job is open, a fresh one may have to make an input for it.
    let jobs = round.graph.ids().take(if fresh.contains(&false) { fresh.len() } else { 0 });
    let mut rules: BTreeSet<_> = jobs.map(|job| round.graph[job].rule).collect();
    rules.retain(|&rule| {
        let rule = project.workflow.rule(rule);
        match rule.executor_key.as_ref().map(|(name, _)| name.as_str()) {
            Some("local") => false,
            _ if round.run.scheduler.is_some() => true,
            Some(name) => {
                rule.code.is_some() && *known.entry(name).or_insert_with(|| project.plugins.is_scheduler(name))
            }
            None => false,
        }
    });
    rules
}

impl Pool {
    pub fn new(round: &Round, fresh: &[bool]) -> Self {
        let (run, elsewhere) = (round.run, placed_elsewhere(round, fresh));
        let has_scheduler = !elsewhere.is_empty();
        let (workflow, options) = (&run.project.workflow, run.options);
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let usual = || if has_scheduler { SUBMITTED_AT_ONCE } else { cores() };
        let width = options.jobs.or(workflow.profile.jobs).map_or_else(usual, |jobs| jobs.max(1) as usize);
        let width = width.min(crate::process::room_for_jobs()).min(crate::memory::room_for_threads());

        let mut limits: BTreeMap<_, _> = options.limits.iter().map(|(name, limit)| (&**name, *limit)).collect();
        let mut free_gpus = Vec::new();
        if has_scheduler || workflow.rules.iter().any(|rule| !rule.resources.is_empty()) {
            free_gpus = gpu_ids(&round.invocation().variables, limits.get("gpu").copied());
            limits.insert("gpu", free_gpus.len() as f64);
            limits.entry("cpu").or_insert_with(|| cores() as f64);
            limits.entry("mem").or_insert_with(|| crate::sys::memory_size() as f64);
        }
        let mut classes =
            Vec::from([LOOKUP, MODEST].map(|_| Class { amounts: vec![0.0; limits.len()], ..Class::default() }));
        let class = |(id, rule): (RuleId, &Rule)| {
            if elsewhere.contains(&id) || (rule.resources.is_empty() && !has_scheduler) {
                return MODEST;
            }
            // Beside a scheduler the width is the queue's, so a job that stays here takes at least one core.
            let least = |name: &str| f64::from(u8::from(name == "cpu" && has_scheduler));
            let amounts: Vec<_> = limits.keys().map(|name| rule.amount(name).max(least(name))).collect();
            let is_oversized = amounts.iter().zip(limits.values()).any(|(amount, limit)| amount > limit);
            let class = Class { amounts, gpus: rule.amount("gpu").ceil() as usize, is_oversized };
            classes.iter().rposition(|known| *known == class).unwrap_or_else(|| {
                classes.push(class);
                classes.len() - 1
            })
        };
        let by_rule = workflow.rules.iter().enumerate().map(class).collect();
        Self {
            width,
            lookups: (run.project.sharing.lookups_at_once(), 0),
            running: 0,
            free: limits.into_values().collect(),
            classes,
            by_rule,
            free_gpus,
            is_taken_whole: false,
        }
    }

    /// How many turns there can be at once.
    pub fn width(&self) -> usize {
        self.width + self.lookups.0
    }

    /// For when more is known of the remotes.
    pub fn limit_lookups(&mut self, room: usize) {
        self.lookups.0 = self.lookups.0.min(room);
    }

    pub fn classes(&self) -> usize {
        self.classes.len()
    }

    pub fn is_idle(&self) -> bool {
        self.running == 0
    }

    /// The class in which a job waits for its turn.
    pub fn class(&self, rule: RuleId, must_run: bool) -> usize {
        let class = self.by_rule[rule];
        let is_direct = self.classes[class].is_oversized || class == MODEST;
        if must_run || (is_direct && self.lookups.0 == 0) { class } else { LOOKUP }
    }

    /// The first of `waiting` that may start now.
    pub fn choose(&self, waiting: impl Iterator<Item = usize>) -> Option<usize> {
        let mut left = self.free.clone();
        for index in waiting.take_while(|_| !self.is_taken_whole) {
            let class = &self.classes[index];
            let (room, under_way) = self.lookups;
            if room > 0 && if index == LOOKUP { under_way >= room } else { self.running - under_way == self.width } {
                continue;
            }
            // Sums of fractions are not exact.
            let fits = class.amounts.iter().zip(&left).all(|(amount, left)| *amount == 0.0 || *amount <= left + 1e-6);
            if self.is_idle() || (fits && !class.is_oversized && class.gpus <= self.free_gpus.len()) {
                return Some(index);
            }
            if class.is_oversized {
                break;
            }
            left.iter_mut().zip(&class.amounts).for_each(|(left, amount)| *left -= amount);
        }
        None
    }

    /// Lets in a job that waited in `class`. A look-up gets no claim.
    pub fn enter(&mut self, class: usize) -> Option<Claim> {
        self.running += 1;
        self.lookups.1 += usize::from(class == LOOKUP);
        let asked = &self.classes[class];
        self.is_taken_whole = asked.is_oversized;
        self.free
            .iter_mut()
            .zip(&asked.amounts)
            .filter(|_| !asked.is_oversized)
            .for_each(|(free, amount)| *free -= amount);
        let gpus = self.free_gpus.drain(..asked.gpus.min(self.free_gpus.len())).collect();
        (class != LOOKUP).then_some(Claim { class, gpus })
    }

    pub fn leave(&mut self, claim: Option<Claim>) {
        (self.running, self.is_taken_whole) = (self.running - 1, false);
        self.lookups.1 -= usize::from(claim.is_none());
        if let Some(Claim { class, gpus }) = claim {
            let asked = &self.classes[class];
            self.free
                .iter_mut()
                .zip(&asked.amounts)
                .filter(|_| !asked.is_oversized)
                .for_each(|(free, amount)| *free += amount);
            self.free_gpus.extend(gpus);
        }
    }
}

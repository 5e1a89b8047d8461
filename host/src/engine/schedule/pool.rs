//! Admitting jobs against `-j` and the machine's resources.
//!
//! Jobs that ask for the same amounts form a class. A job that does not fit holds back what it asks for, so smaller
//! ones behind it cannot keep it waiting.

use crate::action::{Job, RuleId};
use crate::engine::outcome::Reservation;
use foldhash::HashSet;
use std::collections::BTreeMap;

/// The class of the jobs that have yet to be looked up in the cache, and that of those that ask for nothing.
const LOOKUP: usize = 0;
const NO_RESOURCES: usize = 1;

/// Past so many classes, amounts are rounded up, so that jobs with amounts of their own still share classes.
const EXACT_CLASSES: usize = 64;

#[derive(Default)]
pub struct Capacity {
    /// How many jobs may be under way at once, here or in a scheduler's queue.
    pub width: usize,
    /// How many may be looked up in a remote beside those.
    pub lookups: usize,
    /// How many threads it takes to use all of that.
    pub threads: usize,
    pub resources: BTreeMap<String, f64>,
    pub gpus: Vec<String>,
    /// The most threads that a job on this machine gets.
    pub cores: usize,
    /// The rules whose jobs use another machine's resources.
    pub elsewhere: HashSet<RuleId>,
}

pub struct Pool {
    /// The limits. The list of GPUs in there shrinks while jobs hold some.
    pub capacity: Capacity,
    classes: Vec<Class>,
    /// How much of each resource is free, in the order of `Capacity::resources`.
    free: Vec<f64>,
    /// How many places the turns under way take, and how many of those are look-ups.
    turns: usize,
    lookups: usize,
    is_taken_whole: bool,
}

#[derive(Default, PartialEq)]
struct Class {
    amounts: Vec<f64>,
    gpus: usize,
    /// The threads that each of its jobs is given, and how many places in the width it takes beyond its own.
    threads: u32,
    extra_places: usize,
    /// The class asks for more than there is, so each of its jobs runs alone.
    is_oversized: bool,
}

impl Pool {
    pub fn new(capacity: Capacity) -> Self {
        let free: Vec<_> = capacity.resources.values().copied().collect();
        let classes = [LOOKUP, NO_RESOURCES]
            .map(|_| Class { amounts: vec![0.0; free.len()], threads: 1, ..Class::default() })
            .into();
        Self { capacity, classes, free, turns: 0, lookups: 0, is_taken_whole: false }
    }

    pub fn is_idle(&self) -> bool {
        self.turns == 0
    }

    /// The class in which a job waits for its turn. One that may be cached is first looked up without its resources.
    pub fn class(&mut self, job: Job, attempt: u32, must_run: bool) -> usize {
        let class = self.class_to_run(job, attempt);
        let is_direct = self.classes[class].is_oversized || class == NO_RESOURCES;
        if must_run || (is_direct && self.capacity.lookups == 0) { class } else { LOOKUP }
    }

    fn class_to_run(&mut self, job: Job, attempt: u32) -> usize {
        let Capacity { resources, elsewhere, cores, .. } = &self.capacity;
        let (is_elsewhere, wanted) = (elsewhere.contains(&job.node.rule), job.threads());
        if wanted.is_none() && (is_elsewhere || (job.def.amounts.is_empty() && elsewhere.is_empty())) {
            return NO_RESOURCES;
        }
        let threads = wanted.map_or(1, |wanted| if is_elsewhere { wanted } else { wanted.min(*cores as u32).max(1) });
        let amount = |(name, &limit): (&String, &f64)| match job.amount(name, attempt) {
            _ if is_elsewhere => 0.0,
            // If `-j` is above the number of cores, it alone limits threads.
            _ if name == "cpu" && wanted.is_some() => {
                if *cores as f64 <= limit {
                    threads.into()
                } else {
                    0.0
                }
            }
            // Beside a scheduler the width is that of its queue, so a job that stays here takes at least one core.
            amount if name == "cpu" && !elsewhere.is_empty() => amount.max(1.0),
            amount if self.classes.len() > EXACT_CLASSES && amount <= limit => rounded_up(amount).min(limit),
            amount => amount.min(limit + 1.0),
        };
        let amounts: Vec<_> = resources.iter().map(amount).collect();
        let is_oversized = amounts.iter().zip(resources.values()).any(|(amount, limit)| amount > limit);
        let gpus = if is_elsewhere { 0 } else { job.amount("gpu", attempt).ceil() as usize };
        let extra_places = if elsewhere.is_empty() { threads as usize - 1 } else { 0 };
        let class = Class { amounts, gpus, threads, extra_places, is_oversized };
        self.classes.iter().rposition(|known| *known == class).unwrap_or_else(|| {
            self.classes.push(class);
            self.classes.len() - 1
        })
    }

    /// The first of the classes in `waiting` of which a job may start now.
    pub fn choose(&self, waiting: impl Iterator<Item = usize>) -> Option<usize> {
        let (Capacity { width, lookups, gpus, .. }, mut left) = (&self.capacity, self.free.clone());
        let mut places = width.saturating_sub(self.turns - if *lookups == 0 { 0 } else { self.lookups });
        let is_apart = |class: usize| class == LOOKUP && *lookups > 0;
        let has_room = |&class: &usize| {
            if is_apart(class) {
                self.lookups < *lookups
            } else {
                self.turns - self.lookups * usize::from(*lookups > 0) < *width
            }
        };
        for index in waiting.take_while(|_| !self.is_taken_whole).filter(has_room) {
            let class = &self.classes[index];
            // Sums of fractions are not exact.
            let fits = class.amounts.iter().zip(&left).all(|(amount, left)| *amount == 0.0 || *amount <= left + 1e-6);
            let fits = fits && (is_apart(index) || class.extra_places < places);
            if self.is_idle() || (fits && !class.is_oversized && class.gpus <= gpus.len()) {
                return Some(index);
            }
            if class.is_oversized {
                break;
            }
            left.iter_mut().zip(&class.amounts).for_each(|(left, amount)| *left -= amount);
            places = places.saturating_sub(if class.extra_places > 0 { class.extra_places + 1 } else { 0 });
        }
        None
    }

    /// Lets in a job that waited in `class`. A look-up gets no reservation.
    pub fn enter(&mut self, class: usize) -> Option<Reservation> {
        (self.turns, self.is_taken_whole) =
            (self.turns + 1 + self.classes[class].extra_places, self.classes[class].is_oversized);
        self.lookups += usize::from(class == LOOKUP);
        self.add_free(class, -1.0);
        let free = &mut self.capacity.gpus;
        let gpus = free.drain(..self.classes[class].gpus.min(free.len())).collect();
        (class != LOOKUP).then_some(Reservation { class, gpus, threads: self.classes[class].threads })
    }

    pub fn leave(&mut self, reservation: Option<Reservation>) {
        (self.turns, self.is_taken_whole) = (self.turns - 1, false);
        self.lookups -= usize::from(reservation.is_none());
        if let Some(Reservation { class, gpus, .. }) = reservation {
            self.turns -= self.classes[class].extra_places;
            self.add_free(class, 1.0);
            self.capacity.gpus.extend(gpus);
        }
    }

    fn add_free(&mut self, class: usize, sign: f64) {
        let Class { amounts, is_oversized, .. } = &self.classes[class];
        self.free.iter_mut().zip(amounts).filter(|_| !is_oversized).for_each(|(free, amount)| *free += sign * amount);
    }
}

/// The next number that has at most three binary digits that count.
fn rounded_up(amount: f64) -> f64 {
    let step = (amount.log2().floor() - 2.0).exp2();
    if amount > 0.0 { (amount / step).ceil() * step } else { 0.0 }
}

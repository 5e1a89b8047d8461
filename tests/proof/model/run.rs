//! One run of a history: choosing its flags and targets, making it, and learning what is at hand after it.

use super::checks::Trial;
use super::files::{self, Files};
use super::oracle::{Build, Job, Jobs};
use super::steps;
use super::world::{CHECKOUT_MODES, Sharing, World};
use crate::proof::dice::Dice;
use std::collections::BTreeMap;

pub struct Run {
    pub validator: &'static str,
    pub checkout: &'static str,
    pub policy: Option<&'static str>,
    pub has_no_cache: bool,
    pub keeps_going: bool,
    /// The rule whose jobs fail, if they run.
    pub failing: Option<String>,
    pub targets: Jobs,
    /// The targets as arguments. Without any, they are those of `all`.
    pub named: Vec<String>,
}

impl Run {
    fn new(world: &World, build: &Build, dice: &mut Dice) -> Self {
        // `--no-cache` and `mtime` trace nothing, so they learn neither what a job reads nor what must come before it.
        let rule = |job: &Job| &world.project.rules[job.rule];
        let traced = || build.jobs.iter().filter(|job| rule(job).is_traced());
        let is_ordered = traced().all(|job| job.ever_peeked.is_empty());
        let is_declared = is_ordered && traced().all(|job| rule(job).is_task());
        // Nor do times show that a job read an output just before it was written.
        let peeks_at_outputs = build.jobs.iter().any(|job| !job.peeked.is_subset(&job.declared));
        let may_use_times = world.is_timely && is_declared && !peeks_at_outputs && world.sharing != Sharing::Remote;
        let (by_time, is_partial, chosen) = (dice.one_in(4), dice.one_in(4), dice.below(build.jobs.len()));
        let targets = match is_partial {
            true => build.complete([chosen].into()),
            false => build.goals().into_iter().flat_map(|rule| build.of_rule(rule)).collect(),
        };
        let name = |&job: &usize| {
            let (job, rule) = (&build.jobs[job], &world.project.rules[build.jobs[job].rule]);
            if rule.is_task() { vec![rule.id()] } else { job.outputs[..rule.outputs().len()].to_vec() }
        };
        let by_content = dice.pick(&["mtime+hash", "mtime+hash", "mtime+hash", "hash"]);
        Self {
            validator: if by_time && may_use_times { "mtime" } else { by_content },
            checkout: if dice.one_in(5) { dice.pick(&CHECKOUT_MODES) } else { world.checkout },
            policy: dice.one_in(12).then(|| dice.pick(&["always", "auto", "final", "never"])),
            has_no_cache: dice.one_in(25) && is_ordered,
            keeps_going: dice.one_in(2),
            failing: dice.one_in(5).then(|| dice.pick(&world.project.rules).name),
            named: targets.iter().filter(|_| is_partial).flat_map(name).collect(),
            targets,
        }
    }

    /// Whether results are used and kept.
    pub fn caches(&self) -> bool {
        self.validator != "mtime" && !self.has_no_cache
    }

    /// The arguments that `status` takes too.
    fn question(&self) -> String {
        format!("--cache-validation {} {}", self.validator, self.named.join(" "))
    }

    fn flags(&self) -> String {
        let flags = [
            (!self.checkout.is_empty()).then(|| format!("--checkout-mode {} ", self.checkout)),
            self.policy.map(|policy| format!("--materialize {policy} ")),
            self.has_no_cache.then(|| "--no-cache ".into()),
            self.keeps_going.then(|| "-k ".into()),
        ];
        String::from_iter(flags.into_iter().flatten()) + &self.question()
    }
}

/// By job: whether it is sure to run, or only may. The others are sure not to.
pub type Forecast = BTreeMap<String, bool>;

fn forecast(world: &mut World, run: &Run, dice: &mut Dice) -> Forecast {
    let id = |job: &serde_json::Value| job["job_id"].as_str().unwrap().to_owned();
    if run.policy.is_none() && !run.has_no_cache && dice.one_in(2) {
        world.count("forecasts by status", 1);
        let report = world.ox(&format!("status --json {}", run.question()), None).assert_ok().json();
        let jobs = report["jobs"].as_array().unwrap().iter();
        let open = jobs.filter(|job| job["state"] == "stale" || job["state"] == "waiting");
        open.map(|job| (id(job), job["state"] == "stale")).collect()
    } else {
        world.count("forecasts by run -n", 1);
        let outcome = world.ox(&format!("run -n {}", run.flags()), None).assert_ok();
        outcome.events("dry_run_job").map(|job| (id(job), job["possible"] == false)).collect()
    }
}

/// Without its state, `ox` must take an output whose source is gone for a file of the user's. So the user deletes it.
pub fn sweep(world: &mut World, build: &Build) {
    for (path, _) in steps::generated(world).into_iter().filter(|(path, _)| !path.contains(".t/")) {
        if build.maker(&path).is_none() && !world.at_hand.made.contains(&path) {
            files::remove(&world.ws.path(&path));
            world.diary.push(format!("# delete the leftover {path}"));
            steps::forgive(world);
        }
    }
}

/// Panics if `ox` breaks a promise.
pub fn run(world: &mut World, dice: &mut Dice) {
    let build = world.publish();
    let run = Run::new(world, &build, dice);
    sweep(world, &build);
    world.versions.push(world.project.clone());
    world.placed_symlinks.insert(run.checkout == "symlink");

    let before = world.disk();
    let forecast = dice.one_in(4).then(|| forecast(world, &run, dice));
    assert!(
        forecast.is_none() || (world.disk() == before && world.take_log().is_empty()),
        "a forecast changed something"
    );
    let outcome = world.ox(&format!("run -j {} {}", dice.pick(&[1, 2, 4]), run.flags()), run.failing.as_deref());
    let (log, after) = (world.take_log(), Files::read(&world.ws.root));
    world.note(&outcome);

    let trial = Trial::new(world, &build, &run, &log, &before, &after);
    trial.check(&outcome, forecast.as_ref());
    let (done, reached, has_failed) = (trial.done.clone(), trial.reached.clone(), !trial.failed.is_empty());
    let kept = Vec::from_iter((0..build.jobs.len()).map(|job| (trial.is_kept(job), trial.keeps_bytes(job))));

    for (index, job) in build.jobs.iter().enumerate().filter(|(index, _)| reached.contains(index)) {
        let (at_hand, (is_kept, keeps_bytes)) = (&mut world.at_hand, kept[index]);
        at_hand.last.remove(&job.id);
        if done.contains(&index) && is_kept {
            at_hand.last.insert(job.id.clone(), job.signature.clone());
            at_hand.made.extend(job.outputs.iter().cloned());
        }
        let has_run =
            log.iter().rfind(|line| line.id == job.id).is_some_and(|it| !it.has_failed && it.seen == job.seen);
        if has_run && is_kept && (done.contains(&index) || job.ever_peeked.is_empty()) {
            at_hand.recorded.insert(job.signature.clone());
            at_hand.stored.extend(keeps_bytes.then(|| job.signature.clone()));
            let remote = if keeps_bytes { &mut at_hand.uploaded } else { &mut at_hand.hollow };
            remote.extend((world.sharing == Sharing::Remote).then(|| job.signature.clone()));
        }
    }
    world.remember(&log);
    if run.validator != "mtime" {
        world.is_timely = run.named.is_empty() && !has_failed;
    }

    world.count("runs", 1);
    world.count("jobs run", log.len());
    world.count("jobs restored", outcome.events("job_skipped").filter(|event| event["restored"] == true).count());
    world.count("jobs up to date", outcome.events("job_skipped").filter(|event| event["restored"] == false).count());
    world.count(format!("runs with the validator {}", run.validator), 1);
    world.count(format!("runs with the checkout mode {:?}", run.checkout), 1);
    world.count("runs of some targets", usize::from(!run.named.is_empty()));
    world.count("runs with --no-cache", usize::from(run.has_no_cache));
    world.count("runs with --materialize", usize::from(run.policy.is_some()));
    world.count("runs that failed", usize::from(has_failed && !run.keeps_going));
    world.count("runs that failed and kept going", usize::from(has_failed && run.keeps_going));
}

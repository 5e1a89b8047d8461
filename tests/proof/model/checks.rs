//! What must hold after a run. Which jobs ran is taken from their own log, not from `ox`.

use super::files::{Files, Node, is_within};
use super::oracle::{Build, Job, Jobs};
use super::rules::{Rule, Shape};
use super::run::{Forecast, Run};
use super::world::{Logged, Sharing, World};
use crate::support::Outcome;

pub struct Trial<'a> {
    world: &'a World,
    build: &'a Build,
    run: &'a Run,
    log: &'a [Logged],
    before: &'a Files,
    after: &'a Files,
    /// The jobs that the run may touch.
    pub reached: Jobs,
    /// Those that it had to bring up to date.
    pub done: Jobs,
    pub failed: Jobs,
    /// Those that may run before all that they read is made, and so again after that.
    hasty: Jobs,
}

impl<'a> Trial<'a> {
    pub fn new(
        world: &'a World,
        build: &'a Build,
        run: &'a Run,
        log: &'a [Logged],
        before: &'a Files,
        after: &'a Files,
    ) -> Self {
        let those = |is_one: &dyn Fn(&Job) -> bool| {
            Jobs::from_iter((0..build.jobs.len()).filter(|&it| is_one(&build.jobs[it])))
        };
        let failed = those(&|job| log.iter().any(|line| line.id == job.id && line.has_failed));
        let reached = build.closure(&run.targets, |job| job.before().collect());
        let mut done = build.closure(&run.targets, |job| &job.declared | &job.peeked);
        // The rule behind a list goes first, with only the jobs that it calls for.
        let listed = world.project.rules.iter().flat_map(Rule::lists).filter_map(|list| list.after);
        let first = build.closure(&listed.flat_map(|rule| build.of_rule(rule)).collect(), |job| job.before().collect());
        // If it fails, the jobs of its list stay unknown. They call for nothing, and a glob cannot wait for them.
        let lacks_list = !first.is_disjoint(&failed);
        if !failed.is_empty() {
            // What a job peeks at is called for only once that job has run.
            // A traced job waits for what it read last time, though its rule may have changed since.
            let has_changed = |job: &Job| world.at_hand.last.get(&job.id).is_some_and(|last| *last != job.signature);
            let blocked = build
                .downstream(&failed | &those(&|job| world.project.rules[job.rule].is_traced() && has_changed(job)));
            let is_unknown =
                |job: &Job| lacks_list && world.project.rules[job.rule].lists().any(|it| it.after.is_some());
            let called =
                build.closure(&run.targets, |job| if is_unknown(job) { Jobs::new() } else { job.declared.clone() });
            done.retain(|job| run.keeps_going && called.contains(job) && !blocked.contains(job));
        }
        let globbing = &build.downstream(&those(&|job| !job.met.is_empty()) & &first) & &first;
        let hasty = &those(&|job| !job.ever_peeked.is_empty() || (lacks_list && !job.met.is_empty())) | &globbing;
        Self { world, build, run, log, before, after, reached, done, failed, hasty }
    }

    pub fn check(&self, outcome: &Outcome, forecast: Option<&Forecast>) {
        let has_failed = self.log.iter().any(|line| line.has_failed);
        let error = outcome.stderr.lines().find(|line| line.starts_with("error")).unwrap_or_default();
        assert!(outcome.code == Some(has_failed.into()), "wrong exit code: {:?} {error}", outcome.code);
        (0..self.build.jobs.len()).for_each(|job| self.check_outputs(job));
        self.check_the_rest();
        self.check_nothing_is_lost();
        self.log.iter().for_each(|line| self.check_was_called_for(line));
        self.done.iter().for_each(|&job| self.check_ran_if_new(job));
        let (mut told, mut logged) =
            (outcome.jobs("job_started"), Vec::from_iter(self.log.iter().map(|it| it.id.clone())));
        told.sort();
        logged.sort();
        assert!(told == logged, "wrong account: {logged:?} ran, not {told:?}");
        if let Some(forecast) = forecast.filter(|_| !has_failed) {
            self.check_forecast(forecast);
        }
    }

    fn rule(&self, job: usize) -> &Rule {
        &self.world.project.rules[self.build.jobs[job].rule]
    }

    fn runs_of(&self, job: usize) -> usize {
        self.log.iter().filter(|line| line.id == self.build.jobs[job].id).count()
    }

    fn policy(&self, job: usize, output: usize) -> &str {
        let is_depfile = output == self.rule(job).outputs().len();
        let own = if output == 0 || is_depfile { self.rule(job).policy } else { "always" };
        if self.run.validator == "mtime" || self.rule(job).is_task() {
            "always"
        } else {
            self.run.policy.unwrap_or(own)
        }
    }

    /// Whether an output is in the workspace only for the sake of its readers.
    fn is_on_demand(&self, job: usize, output: usize) -> bool {
        let is_target = self.run.targets.contains(&job) && output < self.rule(job).outputs().len();
        self.policy(job, output) != "always" && !is_target
    }

    /// Whether `ox` has cause to keep the job's outputs in the workspace, whatever their policy.
    fn is_pinned(&self, job: usize) -> bool {
        let names_members = |reader: &Job| {
            self.rule(job).is_tree()
                && self.world.project.rules[reader.rule].is_traced()
                && reader.before().any(|it| it == job)
        };
        matches!(self.rule(job).shape, Shape::Link | Shape::LinkedTree)
            || self.build.jobs.iter().any(|reader| reader.pinned.contains(&job) || names_members(reader))
    }

    /// Whether this run keeps a result of the job, and uses one.
    pub fn is_kept(&self, job: usize) -> bool {
        let needed = self.rule(job).needs.iter().flat_map(|(rule, _)| self.build.of_rule(*rule));
        self.run.caches()
            && self.rule(job).cache != "false"
            && needed.filter(|&job| self.rule(job).is_task()).all(|task| self.is_kept(task))
    }

    pub fn keeps_bytes(&self, job: usize) -> bool {
        self.rule(job).cache == "true" && self.policy(job, 0) != "never"
    }

    fn check_outputs(&self, job: usize) {
        for (index, path) in self.build.jobs[job].outputs.iter().enumerate() {
            let (found, expected, old) = (self.after.at(path), self.build.files.at(path), self.before.at(path));
            let is_rightly_absent = found.is_empty() && self.is_on_demand(job, index);
            if self.done.contains(&job) {
                assert!(found == expected || is_rightly_absent, "stale: {path} is {found:?}, not {expected:?}");
                let is_passing = matches!(self.policy(job, index), "final" | "never") && self.is_on_demand(job, index);
                let may_stay = !is_passing || self.is_pinned(job) || !self.failed.is_empty();
                assert!(found.is_empty() || may_stay, "left behind: {path}");
            } else if self.failed.contains(&job) {
                assert!(found.is_empty() || self.rule(job).is_task(), "half made: {path} is {found:?}");
            } else {
                let may_change = self.reached.contains(&job)
                    && (found == expected
                        || is_rightly_absent
                        || self.build.downstream(self.hasty.clone()).contains(&job));
                assert!(
                    found == old || may_change || self.is_borrowed(path),
                    "meddled: {path} is {found:?}, not {old:?}"
                );
            }
        }
    }

    /// A symlink into the cache changes when its blob comes or goes.
    fn is_borrowed(&self, top: &str) -> bool {
        self.before.borrowed.iter().any(|path| is_within(top, path))
    }

    /// Sources and leftovers are as they were, and nothing new lies about.
    fn check_the_rest(&self) {
        for (path, node) in self.before.nodes.iter().chain(&self.after.nodes) {
            let (old, new) = (self.before.nodes.get(path), self.after.nodes.get(path));
            let is_excused = *node == Node::Folder || self.build.maker(path).is_some() || self.is_borrowed(path);
            assert!(old == new || is_excused, "meddled: {path} is {new:?}, not {old:?}");
        }
    }

    fn check_nothing_is_lost(&self) {
        let folder = self.world.ws.path(".oxymake/rescued");
        let rescued = if folder.exists() { Files::read(&folder) } else { Files::default() };
        for line in &self.world.handwritten {
            let mut nodes = self.after.nodes.values().chain(rescued.nodes.values());
            assert!(nodes.any(|node| matches!(node, Node::File(found, _) if found == line)), "lost: the edit {line}");
        }
    }

    fn check_was_called_for(&self, line: &Logged) {
        let found = self.build.jobs.iter().position(|job| job.id == line.id).filter(|job| self.reached.contains(job));
        let Some(index) = found else {
            assert!(!self.hasty.is_empty(), "uncalled for: {} ran", line.id);
            return;
        };
        let (job, at_hand) = (&self.build.jobs[index], &self.world.at_hand);
        let is_last = at_hand.last.get(&job.id) == Some(&job.signature);
        if self.hasty.contains(&index) {
            // Once it has run, `ox` knows what it peeks at.
            let is_known = is_last && job.met.is_empty() && !job.ever_peeked.is_empty();
            if !is_known {
                return;
            }
        }
        assert!(line.seen == job.seen, "too early: {} ran on{}, not{}", job.id, line.seen, job.seen);
        // An output with no bytes in the cache may be gone again by the time that a reader turns out to need it: one
        // that was not known to read it, or one that is itself called on only later.
        let is_fleeting = self.is_on_demand(index, 0) && !(self.is_kept(index) && self.keeps_bytes(index));
        let late = self
            .reached
            .iter()
            .copied()
            .filter(|&it| it != index && (self.hasty.contains(&it) || self.is_on_demand(it, 0)));
        let may_be_recalled =
            is_fleeting && self.build.closure(&late.collect(), |job| job.before().collect()).contains(&index);
        assert!(self.runs_of(index) == 1 || may_be_recalled, "twice: {} ran more than once", job.id);
        // Whether the members of an input folder are symlinks is part of the key, and of no signature.
        let may_see_other_mode =
            self.world.placed_symlinks.len() > 1 && job.opened.iter().any(|path| path.contains(".t/"));
        if !self.is_kept(index) || may_see_other_mode {
            return;
        }
        let is_stored = match self.rule(index).shape {
            Shape::Check => is_last && at_hand.stored.contains(&job.signature),
            _ => at_hand.stored.contains(&job.signature) || at_hand.uploaded.contains(&job.signature),
        };
        assert!(!(is_stored && self.keeps_bytes(index)), "needless: {} ran, though its result was cached", job.id);

        let is_read =
            |reader: usize| self.runs_of(reader) > 0 && self.build.jobs[reader].before().any(|it| it == index);
        let is_wanted = self.is_pinned(index) || !self.failed.is_empty() || (0..self.build.jobs.len()).any(is_read);
        let is_in_place = job.outputs.iter().enumerate().all(|(output, path)| {
            let old = self.before.at(path);
            old == self.build.files.at(path) || (old.is_empty() && self.is_on_demand(index, output) && !is_wanted)
        });
        // A task's result has what it printed, which only the cache holds.
        let is_known = (is_last || at_hand.recorded.contains(&job.signature)) && !self.rule(index).is_task();
        let was_recalled =
            may_be_recalled && self.policy(index, 0) != "auto" && (0..self.build.jobs.len()).any(is_read);
        assert!(
            !(is_known && is_in_place) || was_recalled,
            "needless: {} ran, though its outputs were up to date",
            job.id
        );
    }

    /// This holds even for a job whose outputs come out the same, or that has none.
    fn check_ran_if_new(&self, index: usize) {
        let job = &self.build.jobs[index];
        let has_run = self.log.iter().any(|line| line.id == job.id && line.seen == job.seen);
        // What a task without outputs did cannot be put back, so only its last run counts.
        let is_undone = self.rule(index).shape == Shape::Check && self.world.last_run.get(&job.id) != Some(&job.seen);
        let may_skip = !is_undone
            && self.world.ever_run.contains(&(job.id.clone(), job.seen.clone()))
            && self.rule(index).cache != "false"
            && !self.run.has_no_cache;
        assert!(has_run || may_skip, "skipped: {} did not run on{}", job.id, job.seen);
    }

    /// It cannot know the jobs of a list that is yet to be made, nor what a job will turn out to read.
    fn check_forecast(&self, forecast: &Forecast) {
        let is_late = |job: &usize| self.rule(*job).lists().any(|list| list.after.is_some());
        // A trace names the members of a folder, which it cannot see while that is absent.
        let is_blind = |job: &usize| {
            let is_absent =
                |it: usize| self.rule(it).is_tree() && self.before.at(&self.build.jobs[it].outputs[0]).is_empty();
            self.rule(*job).is_traced() && self.build.jobs[*job].before().any(is_absent)
        };
        let doubtful = (0..self.build.jobs.len()).filter(|job| is_late(job) || is_blind(job));
        let unsure = self.build.downstream(doubtful.chain(self.hasty.clone()).collect());
        // A job that runs after all needs its inputs, and their jobs may have to run for that.
        let unsure = self.build.closure(&unsure, |job| job.before().collect());
        // Nor does it check the files of a result: they may be damaged, or the remote may have only their digests.
        let is_hollow = |job: &usize| {
            self.runs_of(*job) > 0 && self.world.at_hand.hollow.contains(&self.build.jobs[*job].signature)
        };
        let may_be_let_down = self.world.has_damage
            || (self.world.has_unknown_results && self.world.sharing == Sharing::Remote)
            || self.reached.iter().any(is_hollow);
        // A symlink or a result whose blob is lost or damaged is whole again once any job has stored the same bytes.
        let may_be_mended = self.world.has_lost_blobs
            || self.before.borrowed.iter().any(|link| self.world.has_damage || !self.before.nodes.contains_key(link));
        for job in self.reached.difference(&unsure) {
            let (id, has_run) = (&self.build.jobs[*job].id, self.runs_of(*job) > 0);
            match forecast.get(id) {
                Some(true) => assert!(has_run || may_be_mended, "forecast: {id} was to run, and did not"),
                None => assert!(!has_run || may_be_let_down, "forecast: {id} was not to run, and did"),
                Some(false) => {}
            }
        }
    }
}

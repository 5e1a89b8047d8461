//! `ox watch`.

use super::*;
use crate::support::Running;
use rustix::process::Signal;

struct Watch<'a>(&'a Workspace, Running);

impl<'a> Watch<'a> {
    fn start(ws: &'a Workspace) -> Self {
        Self::start_in(ws, ".")
    }

    fn start_in(ws: &'a Workspace, folder: &str) -> Self {
        let (said, folder) = (std::fs::File::create(ws.outside("said")).unwrap(), ws.path(folder));
        Self(ws, ws.start_with("watch t", |ox| ox.current_dir(folder).stderr(said.try_clone().unwrap()).stdout(said)))
    }

    /// Waits until it is at rest after printing `text`.
    #[track_caller]
    fn rests_after(&self, text: &str) {
        let is_at_rest = |said: String| said.contains(text) && said.ends_with("Watching for changes.\n");
        self.0.wait_until(text, || is_at_rest(self.0.read("../said")));
    }

    /// Gives the number of runs after the first.
    fn stop(self) -> usize {
        self.1.signal(Signal::INT);
        self.1.wait().assert_code(130);
        self.0.read("../said").matches("Running again").count()
    }
}

#[test]
fn it_follows_traced_inputs_through_renames_and_ignores_its_own_outputs() {
    let ws = task("cat src/* | tee out; ls > /dev/null");
    ws.write("src/a", "first\n");
    let watch = Watch::start(&ws);
    watch.rests_after("first");
    ws.sh("echo second > ../saved; mv ../saved src/a");
    watch.rests_after("second");
    ws.sh("echo third > ../saved; mv ../saved src/b");
    watch.rests_after("third");
    assert_eq!(watch.stop(), 2, "{}", ws.read("../said"));
}

#[test]
fn it_outlives_a_failed_job_and_a_broken_workflow_and_reloads_it() {
    let ws = task("cat missing");
    let watch = Watch::start(&ws);
    watch.rests_after("1 failed");
    ws.write("missing", "found\n");
    watch.rests_after("found\n");
    ws.write("Oxymakefile.toml", "[rule.t");
    watch.rests_after("Oxymakefile.toml:1");
    ws.write("Oxymakefile.toml", "rule.t = { input = { glob = '*.in' }, output = 'out', shell = 'cat {input} > out' }");
    ws.write("a.in", "A");
    ws.wait_for("out");
    ws.write("b.in", "B");
    watch.rests_after("b.in is a new input");
    assert_eq!(ws.read("out"), "AB");
}

#[test]
fn a_burst_of_changes_during_a_run_gives_one_more() {
    let ws = task("cat a; touch ../read; until test -e ../go; do sleep 0.01; done");
    ws.write("a", "start\n");
    let watch = Watch::start(&ws);
    ws.wait_for("../read");
    ws.sh("for n in $(seq 50); do echo version $n > a; done; sleep 0.02; touch ../go");
    watch.rests_after("version 50");
    assert_eq!(watch.stop(), 1);
}

#[test]
fn a_formatter_runs_after_an_edit_but_not_after_its_own() {
    let ws = task("sed -i s/ugly/neat/ code; cat code");
    ws.write("code", "ugly 1\n");
    let watch = Watch::start(&ws);
    watch.rests_after("neat 1");
    ws.sh("echo ugly 2 > ../saved; mv ../saved code");
    watch.rests_after("neat 2");
    assert_eq!(watch.stop(), 1);
}

#[test]
fn it_goes_on_in_a_folder_that_was_removed_and_made_again() {
    let ws = task("cat in");
    ws.sh("mkdir sub; echo first > in");
    let watch = Watch::start_in(&ws, "sub");
    watch.rests_after("first");
    ws.sh("mkdir new; mv -T new sub; echo second > in");
    watch.rests_after("second");
    assert_eq!(watch.stop(), 1);
}

//! One run of a history, and what must hold after it.
//!
//! | The run | Its result |
//! |---|---|
//! | Starts with no outputs, or has `--no-incremental` | Is that of a clean build, with no file more or less |
//! | Is not incremental, nor was one before it | Is that of a clean build, perhaps beside old files |
//! | Runs no tool, after an incremental one | The same, or what the tool left here when a clean build gave the same as now |
//! | Runs the tool incrementally, or on outputs that `ox` does not know | Is up to the tool |
//!
//! No run leaves an output that names another checkout.

use super::oracle::Built;
use super::team::{Past, Team};

/// The rows of the tally that show a cache at work.
pub const RESTORED: &str = "clean trees that were restored";
pub const SHARED: &str = "clean trees that were restored from the shared cache";

/// Panics if `ox` breaks a promise.
pub fn run(team: &mut Team, forbids_incremental: bool) {
    let (project, state, is_empty) = (team.project, team.state(), team.outputs().is_empty());
    // `ox` removes only the outputs that it knows.
    let is_forced = forbids_incremental && team.here().past != Past::Unknown;
    let clean = team.oracle.clean_build(project, &state);
    let is_broken = super::steps::is_broken(project, &state.sources);
    assert!(clean.has_passed != is_broken, "oracle: {} alone does not pass and fail as its sources say", project.name);

    let outcome = team.ox(if is_forced { "run --no-incremental build" } else { "run build" });
    let has_passed = outcome.code == Some(0);
    assert!(has_passed || !outcome.jobs("job_failed").is_empty(), "ox failed: {}\n{outcome}", project.name);
    assert!(team.state() == state, "meddled: {}: the run changed a source", project.name);
    let built = Built::read(project, &team.ws().root, has_passed, &outcome.stdout);
    let has_run_tool = !outcome.jobs("job_started").is_empty();
    let is_incremental = outcome.events("job_completed").any(|event| event["incremental"] == true);

    let here = team.here();
    let starts_clean = is_empty || is_forced;
    if starts_clean {
        here.past = Past::Sound;
    } else if here.past == Past::Sound && (is_incremental || !has_passed) {
        here.past = Past::Incremental;
    }
    let flaw = built.flaw(&clean, !starts_clean);
    if has_run_tool {
        here.left.push((clean.clone(), built.clone()));
    }
    if let Some(flaw) = &flaw {
        let is_the_tools = here.left.iter().any(|(then, left)| *then == clean && built.flaw(left, true).is_none());
        assert!(!starts_clean, "wrong in a clean tree: {}: {flaw}", project.name);
        assert!(here.past != Past::Sound, "wrong, and not called incremental: {}: {flaw}", project.name);
        assert!(
            here.past == Past::Unknown || is_the_tools,
            "wrong, and not the tool's doing: {}: {flaw}",
            project.name
        );
    }
    assert!(!(is_forced && is_incremental), "incremental: {}: in spite of --no-incremental", project.name);
    assert!(built.misplaced.is_empty(), "misplaced: {}: {:?} name another checkout", project.name, built.misplaced);

    let is_restored = is_empty && has_passed && outcome.events("job_skipped").any(|event| event["restored"] == true);
    let is_first = !std::mem::replace(&mut here.has_run, true);
    let facts = [
        ("runs", true),
        ("runs that started clean", starts_clean),
        ("runs with --no-incremental", is_forced),
        ("runs that were incremental", is_incremental),
        ("runs in which the tool left a stale result", flaw.is_some()),
        (RESTORED, is_restored),
        (SHARED, is_restored && is_first),
    ];
    facts.into_iter().filter(|(_, holds)| *holds).for_each(|(what, _)| team.count(project.heading(what)));
    if has_passed {
        team.visited.push((state, team.current, built.flaw(&clean, false).is_some()));
    }
}

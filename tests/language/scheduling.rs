//! Which jobs run together, and which start first. Judged by the order of events, never by the clock.

use super::position;
use crate::support::{Outcome, Workspace};

/// The largest number of jobs that were running at one time.
pub(super) fn most_at_once(run: &Outcome) -> usize {
    let (mut running, mut most) = (0, 0);
    for event in &run.events {
        match event["event"].as_str().unwrap() {
            "job_started" => running += 1,
            "job_completed" | "job_failed" => running -= 1,
            _ => {}
        }
        most = most.max(running);
    }
    most
}

/// Twice `together` jobs, none of which ends until `together` have begun. Each writes its GPU ids.
fn crowd(together: usize, resources: &str) -> Workspace {
    let ws = Workspace::new(&format!(
        r#"
        config.ns = {:?}
        [rule.work]
        output = "done/{{n}}"
        resources = {{ {resources} }}
        timeout = "60s"
        shell = """
            echo $CUDA_VISIBLE_DEVICES > begun/{{n}}
            until [ $(ls begun | wc -l) -ge {together} ]; do sleep 0.01; done
            cp begun/{{n}} {{output}}
        """
        "#,
        Vec::from_iter(0..2 * together)
    ));
    ws.sh("mkdir begun");
    ws
}

#[track_caller]
fn assert_at_once(together: usize, resources: &str, flags: &str) {
    let run = crowd(together, resources).ox(&format!("run {flags}")).assert_ok();
    assert_eq!(most_at_once(&run), together, "{run}");
}

#[test]
fn as_many_jobs_run_at_once_as_there_are_cores() {
    assert_at_once(std::thread::available_parallelism().unwrap().get(), "", "");
}

#[test]
fn the_jobs_flag_sets_the_limit_whatever_the_cores() {
    assert_at_once(1, "", "-j 1");
    assert_at_once(5, "", "--jobs 5");
}

#[test]
fn cpus_memory_and_named_resources_are_admitted_against_their_limits() {
    assert_at_once(3, "cpu = 2", "-j 8 --resources cpu=7");
    assert_at_once(2, "mem = '512M'", "-j 8 --resources mem=1G");
    assert_at_once(3, "licences = 1", "-j 8 --resources licences=3");
}

#[test]
fn the_scarcest_resource_decides() {
    assert_at_once(2, "db = 1, seats = 2", "-j 8 --resources db=4 --resources seats=5");
}

#[test]
fn a_resource_that_is_a_word_limits_nothing() {
    assert_at_once(2, "partition = 'long'", "-j 2");
}

#[test]
fn a_job_that_asks_for_more_than_the_machine_has_runs_alone() {
    assert_at_once(1, "cpu = 100000", "-j 8");
    assert_at_once(1, "mem = '900T'", "-j 8");
}

#[test]
fn not_even_jobs_that_ask_for_nothing_run_beside_an_oversized_one() {
    let ws = crowd(2, "");
    ws.append("Oxymakefile.toml", "[rule.huge]\noutput = 'huge'\npriority = 1\nresources.db = 9\nshell = ': > huge'");
    let run = ws.ox("run work huge -j 4 --resources db=2").assert_ok();
    let started =
        run.events.iter().filter(|event| event["event"] == "job_started" || event["event"] == "job_completed");
    assert!(started.take(2).all(|event| event["job_id"] == "huge"), "{:#?}", run.events);
}

#[test]
fn a_failed_job_gives_its_resources_back() {
    let ws =
        Workspace::new("config.ns = [1, 2, 3]\nrule.bad = { output = 'o/{n}', resources.db = 1, shell = 'false' }");
    ws.ox("run -k --resources db=1").assert_fails(["3 failed"]);
}

#[test]
fn a_stream_of_small_jobs_does_not_starve_a_big_one() {
    // `big` becomes ready only once small jobs hold the slots, and more of them always wait for each slot that frees.
    let ws = Workspace::new(&format!(
        r#"
        config.ns = {:?}
        defaults.timeout = "60s"
        rule.all.input = ["big", "small/{{n}}"]
        [rule.small]
        output = "small/{{n}}"
        resources.slots = 1
        shell = "touch begun; until [ -e ready ]; do sleep 0.01; done; touch {{output}}"
        [rule.prepare]
        output = "ready"
        priority = 1
        shell = "until [ -e begun ]; do sleep 0.01; done; touch ready"
        [rule.big]
        input = "ready"
        output = "big"
        priority = 1
        resources.slots = 3
        shell = "touch big"
        "#,
        Vec::from_iter(0..60)
    ));
    let started = ws.ox("run -j 4 --resources slots=3").assert_ok().jobs("job_started");
    assert!(started.iter().position(|job| job == "big").unwrap() < 40, "{started:?}");
}

/// The GPU ids of the jobs that ran together first, sorted.
fn gpus_handed_out(together: usize, each: usize, flags: &str, visible: Option<&str>) -> Vec<String> {
    let ws = crowd(together, &format!("gpu = {each}"));
    let run = ws.ox_with(&format!("run -j 8 {flags}"), |ox| match visible {
        Some(ids) => ox.env("CUDA_VISIBLE_DEVICES", ids),
        None => ox.env_remove("CUDA_VISIBLE_DEVICES"),
    });
    let run = run.assert_ok();
    assert_eq!(most_at_once(&run), together, "{run}");
    let mut ids = Vec::new();
    for job in &run.jobs("job_started")[..together] {
        ids.extend(ws.read(job.replace("work-", "done/")).trim().split(',').map(str::to_owned));
    }
    ids.sort();
    ids
}

#[test]
fn jobs_that_run_together_get_different_gpus() {
    assert_eq!(gpus_handed_out(3, 1, "--resources gpu=3", None), ["0", "1", "2"]);
    assert_eq!(gpus_handed_out(2, 2, "--resources gpu=4", None), ["0", "1", "2", "3"]);
}

#[test]
fn only_the_gpus_that_ox_was_given_are_handed_out() {
    assert_eq!(gpus_handed_out(2, 1, "", Some("5,7")), ["5", "7"]);
}

#[test]
fn the_higher_priority_starts_first() {
    let ws = Workspace::new(
        r#"
        defaults.shell = "touch {output}"
        rule.a = { output = "a", priority = 1 }
        rule.b = { output = "b", priority = 7 }
        rule.c = { output = "c" }
        rule.d = { output = "d", priority = 3 }
        "#,
    );
    assert_eq!(ws.ox("run -j 1 a b c d").assert_ok().jobs("job_started"), ["b", "d", "a", "c"]);
}

#[test]
fn the_chain_that_took_longest_last_time_starts_first() {
    // The chains are alike in shape, so only the recorded time of one tail sets them apart.
    let ws = Workspace::new(
        r#"
        config.xs = ["a", "b", "c"]
        rule.all.input = "{x}.tail"
        rule.head = { input = "seed", output = "{x}.head", shell = "cp seed {output}" }
        rule.tail = { input = "{x}.head", output = "{x}.tail", shell = "[ {x} != b ] || sleep 1; cp {input} {output}" }
        "#,
    );
    ws.write("seed", "1");
    ws.ox("run -j 1").assert_ok();
    ws.write("seed", "2");
    let run = ws.ox("run -j 1").assert_ok();
    for other in ["head-a", "head-c"] {
        assert!(position(&run, "job_started", "head-b") < position(&run, "job_started", other), "{run}");
    }
}

#[test]
fn among_new_jobs_the_one_with_the_most_to_read_starts_first() {
    let ws = Workspace::new(
        r#"
        config.xs = ["a", "b", "c"]
        rule.all.input = "{x}.copy"
        rule.copy = { input = "{x}.txt", output = "{x}.copy", shell = "cp {input} {output}" }
        "#,
    );
    ws.sh("touch a.txt c.txt; head -c 100000 /dev/zero > b.txt");
    let run = ws.ox("run -j 1").assert_ok();
    assert_eq!(run.events("job_started").next().unwrap()["job_id"], "copy-b");
}

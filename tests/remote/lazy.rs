//! Only what is needed comes down, and what a job was found to read travels with its result.

use super::mock::{Act, Mock};
use super::{BOTH, CHAIN, Store, chunk, one_rule, warm_folder};
use std::sync::{Condvar, Mutex};
use std::time::Duration;

fn warm_mock() -> Mock {
    let mock = Mock::new();
    mock.user(CHAIN).ox("run").assert_ran(BOTH);
    mock.act(|_| Act::Serve);
    mock
}

#[test]
fn under_materialize_final_only_the_target_is_downloaded() {
    let mock = warm_mock();
    let clone = mock.user(CHAIN);
    clone.ox("run --materialize final").assert_ran_nothing().assert_restored(["twice"]);
    assert_eq!(clone.read("out.txt"), "ONE\nONE\n");
    assert!(!clone.exists("mid.txt"));
    assert_eq!([mock.count("GET", "/records/"), mock.count("GET", "/blobs/"), mock.count("", "")], [2, 1, 3]);

    clone.ox("run --materialize final").assert_ran_nothing();
    assert_eq!(mock.count("", ""), 3, "a run with nothing to do asks nothing");

    // An intermediate comes once a job needs it.
    clone.replace("Oxymakefile.toml", "cat {input} {input}", "cat {input}");
    clone.ox("run --materialize final").assert_ran(["twice"]);
    assert_eq!(clone.read("out.txt"), "ONE\n");
}

#[test]
fn an_intermediate_that_is_gone_when_it_is_needed_is_made_again() {
    let store = warm_folder();
    let clone = store.user(CHAIN);
    clone.ox("run --materialize final").assert_ran_nothing();
    store.tamper(&chunk("dev", "ONE\n", 0), None);
    clone.replace("Oxymakefile.toml", "cat {input} {input}", "rev {input}");
    clone.ox("run --materialize final").assert_ran(BOTH);
    assert_eq!(clone.read("out.txt"), "ENO\n");
}

#[test]
fn push_takes_absent_intermediates_and_leaves_stale_jobs() {
    let (store, mock) = (Store::folder(), Mock::new());
    let ann = store.user(CHAIN);
    ann.ox("run --materialize final --cache-remote=").assert_ran(BOTH);
    assert!(!ann.exists("mid.txt"));
    assert_eq!(
        ann.ox("push --json").json(),
        serde_json::json!({"uploaded": 2, "present": 0, "stale": 0, "withheld": 0, "data_uploaded": 0, "data_present": 0})
    );

    let bob = store.user(CHAIN);
    bob.ox("run --materialize final").assert_ran_nothing();
    bob.ox("push").assert_says("There already: 2 results.").assert_silent_on("Left out");
    // Another remote gets no record whose bytes never came here.
    let elsewhere = format!("push --json --cache-remote {}", mock.user("").variables[0].1);
    assert_eq!(
        bob.ox(&elsewhere).json(),
        serde_json::json!({"uploaded": 1, "present": 0, "stale": 0, "withheld": 1, "data_uploaded": 0, "data_present": 0})
    );

    ann.write("in.txt", "two\n");
    ann.ox("push").assert_says("not up to date: 2 jobs");
}

#[test]
fn push_withholds_a_result_that_has_lost_its_files() {
    let store = Store::folder();
    let ann = store.user(CHAIN);
    ann.ox("run --cache-remote=").assert_ran(BOTH);
    ann.sh("rm -r .oxymake/cache/??");
    assert_eq!(ann.ox("push --json").json()["withheld"], 2);
    store.user(CHAIN).ox("run").assert_ran(BOTH).assert_calm();
}

#[test]
fn a_result_whose_bytes_are_not_kept_is_shared_without_them() {
    let never = "output = [{ path = 'mid.txt', materialize = 'never' }]";
    for output in [never, "output = 'mid.txt'\ncache = 'digest'"] {
        let (store, workflow) = (Store::folder(), CHAIN.replace(r#"output = "mid.txt""#, output));
        let (ann, bob) = (store.user(&workflow), store.user(&workflow));
        ann.ox("run --cache-remote=").assert_ran(BOTH);
        ann.ox("push").assert_says("Pushed 2 results.");
        assert!(!store.path(&chunk("dev", "ONE\n", 0)).exists());
        bob.ox("run --materialize final").assert_ran_nothing().assert_calm();
        bob.ox("push").assert_says("There already: 2 results.");
        bob.ox("run mid.txt").assert_ran(["upper"]);
    }
}

#[test]
fn push_takes_what_follows_a_job_that_always_runs() {
    let (store, workflow) = (Store::folder(), CHAIN.replace("[rule.upper]", "[rule.upper]\ncache = false"));
    let ann = store.user(&workflow);
    ann.ox("run --cache-remote=").assert_ran(BOTH);
    let pushed = ann.ox("push --json").json();
    assert_eq!(
        pushed,
        serde_json::json!({"uploaded": 1, "present": 0, "stale": 0, "withheld": 1, "data_uploaded": 0, "data_present": 0})
    );
    store.user(&workflow).ox("run").assert_ran(["upper"]);
}

#[test]
fn trimming_a_remote_during_pushes_costs_no_more_than_misses() {
    let store = Store::folder();
    let workflow = "config.n = [1, 2, 3, 4]\nrule.all.input = '{n}.out'\n".to_owned()
        + &one_rule("{n}.out", "seq {n} 50000 > {output}");
    let (ann, sweeper) = (store.user(&workflow), store.user(&workflow));
    ann.ox("run").assert_calm();
    for _ in 0..4 {
        let gc = sweeper.start_with("gc --remote --max-cache-size 0", |command| sweeper.prepare(command));
        ann.ox("push").assert_calm();
        gc.wait().assert_calm();
        let clone = store.user(&workflow);
        clone.ox("run").assert_ok();
        assert_eq!(clone.sh("cksum *.out"), ann.sh("cksum *.out"));
    }
    ann.ox("push").assert_calm();
    store.user(&workflow).ox("run").assert_ran_nothing().assert_calm();
}

#[test]
fn a_dry_run_of_a_fresh_clone_reads_records_alone() {
    let mock = warm_mock();
    let clone = mock.user(CHAIN);
    clone.ox("run --dry-run").assert_says("found in the cache").assert_silent_on("never built");
    assert_eq!([mock.count("GET", "/records/"), mock.count("", "")], [2, 2]);
}

#[test]
fn status_downloads_no_blob() {
    let mock = warm_mock();
    let clone = mock.user(CHAIN);
    let status = clone.ox("status --json").assert_calm().json();
    assert_eq!(status["counts"]["restorable"], 2, "{status}");
    assert_eq!(mock.count("GET", "/records/"), mock.count("", ""));
    assert!(!clone.exists("out.txt"));
}

#[test]
fn checkout_gets_what_the_lock_file_names_if_its_scope_is_trusted() {
    let store = Store::folder();
    let ann = store.user(CHAIN);
    ann.ox("run").assert_ran(BOTH);
    ann.ox("lock generate").assert_ok();
    let clone = |scope| {
        let clone = store.user(CHAIN).scope(scope);
        clone.write("ox.lock", ann.read("ox.lock"));
        clone
    };
    // The input has moved on, so only the lock file leads to these results.
    let bob = clone("dev");
    bob.write("in.txt", "two\n");
    bob.ox("checkout").assert_calm();
    assert_eq!(bob.read("out.txt"), "ONE\nONE\n");

    let release = clone("main");
    release.ox("checkout").assert_code(1);
    assert!(!release.exists("out.txt"));
}

#[test]
fn a_traced_task_hits_in_another_clone_and_brings_its_files_and_its_words() {
    let store = Store::folder();
    let user =
        || store.user("[rule.pack]\nshell = 'mkdir -p dist; cat in.txt extra.txt > dist/all || true; echo packed it'");
    user().ox("run pack").assert_ran(["pack"]).assert_calm();
    let clone = user();
    clone.ox("run pack").assert_ran_nothing().assert_calm().assert_says("packed it");
    assert_eq!(clone.read("dist/all"), "one\n");

    let other = user();
    other.write("extra.txt", "two\n");
    other.ox("run pack").assert_ran(["pack"]);
    assert_eq!(other.read("dist/all"), "one\ntwo\n");
}

#[test]
fn jobs_are_looked_up_side_by_side_whatever_the_number_of_jobs() {
    let workflow = "config.n = [1, 2, 3, 4, 5]\nrule.all.input = '{n}.out'\n".to_owned()
        + &one_rule("{n}.out", "cp in.txt {output}");
    for (args, code) in [("run -j 1", 0), ("run --dry-run", 0), ("checkout", 1)] {
        let (mock, arrived, arrival) = (Mock::new(), Mutex::new(0), Condvar::new());
        mock.act(move |_| {
            let mut count = arrived.lock().unwrap();
            *count += 1;
            arrival.notify_all();
            let waited = arrival.wait_timeout_while(count, Duration::from_secs(10), |count| *count < 5).unwrap().1;
            if waited.timed_out() { Act::Status(400) } else { Act::Serve }
        });
        mock.user(&workflow).ox(args).assert_code(code).assert_silent_on("warning");
        assert_eq!(mock.count("GET", "/dev/records/"), 5);
    }
}

#[test]
fn a_depfile_job_hits_in_a_clone_whose_headers_are_the_same() {
    let store = Store::folder();
    let script = "read name < choice; cat $name > out; echo out: choice $name > deps";
    let user = |choice: &str, b: &str| {
        let user = store.user(&(one_rule("out", script) + "depfile = 'deps'"));
        user.sh(&format!("echo {choice} > choice; echo first > a.h; echo {b} > b.h"));
        user
    };
    user("a.h", "second").ox("run").assert_ran(["make"]);
    let offline = user("b.h", "second");
    offline.ox("run --cache-remote=").assert_ran(["make"]);
    offline.ox("push").assert_says("Pushed 1 result.");
    for (choice, b, misses, content) in
        [("a.h", "other", 0, "first\n"), ("b.h", "second", 0, "second\n"), ("b.h", "other", 1, "other\n")]
    {
        let clone = user(choice, b);
        assert_eq!(clone.ox("run").assert_calm().jobs("job_started").len(), misses);
        assert_eq!(clone.read("out"), content);
    }
    offline.ox("gc --remote --max-cache-size 0").assert_ok();
    assert_eq!(super::files_below(store.path("")).len(), 0);
}

#[test]
fn a_record_of_many_files_is_shared_too() {
    let store = Store::folder();
    let workflow = one_rule(
        "dist",
        "mkdir dist; cd dist; head -c 100000 /dev/urandom | od -An -tx8 -w96 | tr -d ' ' | xargs touch",
    );
    let (ann, bob) = (store.user(&workflow), store.user(&workflow));
    ann.ox("run").assert_ran(["make"]);
    bob.ox("run").assert_ran_nothing().assert_calm();
    assert_eq!(ann.sh("ls dist"), bob.sh("ls dist"));
}

#[test]
fn a_remote_makes_every_run_look_at_content() {
    let store = warm_folder();
    let user = store.user(CHAIN);
    user.ox("run --cache-validation mtime").assert_ran_nothing().assert_restored(BOTH);
    user.sh("echo two > new; touch -r in.txt new; cp -p new in.txt");
    user.ox("run --cache-validation mtime").assert_ran(BOTH);
}

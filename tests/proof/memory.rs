//! Under a cap on memory, a command works or says what stopped it. It never aborts.

use super::limits::{each, list};
use crate::support::{CHAIN, Outcome, Workspace, repository};
use rustix::process::{Resource, Rlimit, setrlimit};
use std::os::unix::process::CommandExt;

/// `ulimit -v` and `ulimit -d`.
const CAPS: [Resource; 2] = [Resource::As, Resource::Data];
const WORKFLOW: &str = "Oxymakefile.toml";
const JOB: &str = "[rule.job]\noutput = 'out'\nshell = ': > out'\n";

fn under(ws: &Workspace, args: &str, cap: Resource, mebibytes: u64) -> Outcome {
    let most = Some(mebibytes << 20);
    let set = move || Ok(setrlimit(cap, Rlimit { current: most, maximum: most })?);
    // SAFETY: between the fork and the exec, it makes one system call and allocates nothing.
    ws.ox_with(args, |ox| unsafe { ox.pre_exec(set) })
}

#[track_caller]
fn assert_works_or_explains(outcome: Outcome) -> bool {
    let is_explained = outcome.code == Some(1) && outcome.stderr.contains("memory");
    assert!((outcome.code == Some(0) || is_explained) && !outcome.stderr.contains("panicked"), "{outcome}");
    is_explained
}

#[test]
fn running_out_of_memory_is_an_error_that_names_the_file_and_the_cap() {
    let ws = Workspace::new(&format!("config.x = [{}]", "1,".repeat(10_000_000)));
    for (cap, flag) in CAPS.into_iter().zip(["`ulimit -v` allows it 500 MiB", "`ulimit -d` allows it 500 MiB"]) {
        under(&ws, "lint", cap, 500).assert_fails(["out of memory while reading `Oxymakefile.toml`", flag, "hint: "]);
    }
}

#[test]
fn wherever_memory_runs_out_the_next_run_is_right() {
    for cap in CAPS {
        let (ws, mut failures) = (Workspace::new(CHAIN), 0);
        for mebibytes in (200..=600).step_by(25).chain((20..200).step_by(15).filter(|_| cap == Resource::Data)) {
            ws.write("in.txt", format!("a{mebibytes}"));
            failures += usize::from(assert_works_or_explains(under(&ws, "run", cap, mebibytes)));
            ws.ox("run").assert_ok();
            assert_eq!(ws.read("out.txt"), format!("A{mebibytes}A{mebibytes}"));
        }
        assert!(failures > 0);
    }
}

#[test]
fn a_lock_file_of_many_jobs_is_not_parsed_as_one_tree() {
    let ws = Workspace::new(JOB);
    ws.write("ox.lock", "version = 1\n".to_owned() + &each("[job.j@]\ninput.a = ''\ninput.b = ''\n", 200_000));
    under(&ws, "lock verify out", Resource::Data, 500).assert_fails(["job: it is not in the lock file"]);
}

#[test]
fn a_wide_run_on_many_cores_fits_in_two_gigabytes() {
    for cap in CAPS {
        let rules = "rule.all.input = 'o/{x}'\nrule.each = { output = 'o/{x}', shell = 'echo {x} > {output}' }";
        let ws = Workspace::new(&format!("config.x = {}\n{rules}", list(1000)));
        under(&ws, "run -j 1000", cap, 2000).assert_ok().assert_says("1000 succeeded");
    }
}

/// Each input is as large as its limit allows, in the shape that takes most memory.
#[test]
#[ignore = "takes minutes"]
fn input_at_each_limit_works_or_is_explained() {
    let table =
        |columns| format!("config.x = {{ source = 'given', key = 'c0', columns = [{}] }}", each("'c@',", columns));
    let fan_out = |rows, keys: &str| {
        let lists = format!("config.a = {}\nconfig.b = {}\n", list(rows), list(2000));
        format!("{lists}rule.all.input = ['x/{{a}}/{{b}}', 'y/{{a}}/{{b}}']\nrule.r = {{ {keys}, shell = ':' }}")
    };
    let depfile = "[rule.job]\noutput = 'out'\ndepfile = 'out.d'\nshell = ': > out; cp given out.d'";
    let command = format!(
        "rule.job = {{ output = 'out', params.x = '{}', shell = ': > out #{}' }}",
        "x".repeat(3300),
        "{params.x}".repeat(10_000)
    );
    let gathers = format!("config.a = {0}\nconfig.b = {0}\nrule.all.input = 'a/{{a}}'\n", list(7000))
        + "rule.a = { input = 'b/{b}', output = 'a/{a}', shell = ':' }\nrule.b = { output = 'b/{b}', shell = ':' }";
    // The workflow, the file `given`, the arguments, and whether it must fit.
    let check = |workflow: String, given: String, args: &str, must_fit: bool| {
        for cap in CAPS {
            let ws = Workspace::new(&workflow);
            ws.write("given", &given);
            let has_failed = assert_works_or_explains(under(&ws, args, cap, 2000));
            assert!(!(has_failed && must_fit), "{args} on {}", &ws.read(WORKFLOW)[..60]);
        }
    };
    check(format!("config.x = [{}]", "1,".repeat(33_000_000)), String::new(), "lint", false);
    check(each("rule.r@.shell = ':'\n", 2_500_000), String::new(), "lint", false);
    check(format!("config.x = '{}'", "x".repeat(63 << 20)), String::new(), "lint", true);
    check(table(1), "c0\n".to_owned() + &each(&format!("@{}\n", "x".repeat(120)), 2_000_000), "lint", true);
    check(table(9), each("c@,", 9) + "\n" + &each("@,@,@,@,@,@,@,@,@\n", 2_000_000), "lint", false);
    check(table(1), "c0".to_owned() + &",".repeat(255 << 20), "lint", false);
    check(fan_out(1000, "output = '{k}/{a}/{b}'"), String::new(), "test", true);
    check(fan_out(1000, "output = '{k}/{a}/{b}'"), String::new(), "status --group-by rule", false);
    check(gathers, String::new(), "test", true);
    check(command, String::new(), "run", true);
    check(depfile.into(), "out: ".to_owned() + &"given ".repeat(11_000_000), "run", false);
    let locked = "version = 1\n".to_owned() + &each("[job.j@]\ncode = ''\n", 10_000_000);
    check(JOB.into(), locked.clone(), "lock verify -l given", false);
    check(JOB.into(), locked, "lock generate -o given", true);
    check(
        "tasks_from = 'given'".into(),
        format!("{{\"scripts\":{{{}\"s\":\":\"}}}}", each("\"s@\":\":\",", 1_100_000)),
        "lint",
        false,
    );
}

#[test]
#[ignore = "writes 255 MiB"]
fn a_plugin_of_the_largest_size_loads() {
    // A custom section of 255 MiB: its id, its size in LEB128, and zeros, of which the first is an empty name.
    let mut plugin = std::fs::read(repository("host/builtin/copy.wasm")).unwrap();
    plugin.extend([0, 0x80, 0x80, 0xC0, 0x7F]);
    plugin.resize(plugin.len() + (255 << 20), 0);
    let ws = Workspace::new("");
    ws.write("large.wasm", plugin);
    CAPS.into_iter().for_each(|cap| drop(under(&ws, "plugin inspect large.wasm", cap, 2000).assert_ok()));
}

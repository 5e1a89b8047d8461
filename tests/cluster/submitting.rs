//! What Slurm is asked for, and what comes back.

use super::{RUN, Slurm, gated};
use crate::support::{Workspace, have};
use rustix::process::Signal;
use serde_json::json;

const FAN: &str = r#"
config.ns = [1, 2, 3]
rule.all.input = "sum"
rule.part = { input = "in/{n}", output = "part/{n}", shell = "cp {input} {output}" }
rule.sum = { input = "part/{n}", output = "sum", executor = "local", shell = "cat {input} > sum" }
"#;

#[test]
fn the_misses_of_one_rule_are_one_array_and_one_query() {
    let Some(slurm) = Slurm::in_folder("it's $a %j `folder`", FAN) else { return };
    (1..=3).for_each(|n| slurm.write(format!("in/{n}"), format!("{n}")));
    slurm.intercept("squeue", r#"exec $real "$@""#);
    slurm.ox("run part/2").assert_ran(["part-2"]);

    let run = slurm.ox("run --executor slurm --follow").assert_ran(["part-1", "part-3", "sum"]);
    assert_eq!(slurm.read("sum"), "123");
    assert_eq!(slurm.jobs("%i %j"), ["1_0 part", "1_1 part"]);
    assert!(slurm.read("../squeue.calls").lines().all(|call| call.ends_with(" --jobs=1")));
    let expected =
        json!({"event": "run_submitted", "executor": "slurm", "submitted_jobs": 2, "cached_jobs": 1, "total_jobs": 4});
    assert_eq!(Vec::from_iter(run.events("run_submitted")), [&expected]);

    slurm.sh("rm -r part sum");
    slurm.ox(RUN).assert_ran_nothing();
    assert_eq!((slurm.jobs("%i").len(), slurm.journal("entry.json")), (2, 0));
}

#[test]
fn a_rule_that_names_the_scheduler_is_not_held_to_the_cores_of_this_machine() {
    let count = std::thread::available_parallelism().unwrap().get().min(200) + 2;
    let rule =
        "rule.one = { output = 'out/{n}', executor = 'slurm', resources.partition = 'shut', shell = 'touch {output}' }";
    let workflow = format!("config.ns = {:?}\nrule.all.input = 'out/{{n}}'\n{rule}", Vec::from_iter(0..count));
    let Some(slurm) = Slurm::new(&workflow) else { return };
    let run = slurm.start("run");
    slurm.wait_for_states(&vec!["PENDING"; count]);
    run.signal(Signal::INT);
    run.wait();
}

#[test]
fn resources_and_settings_become_requests_and_the_nearest_wins() {
    let workflow = r#"
        executor.slurm = { partition = "shut", account = "lab", extra_flags = ["--comment=two words"], staging_dir = "s" }
        profile.big = { executor = "slurm", partition = "shut", account = "big" }
        rule.a = { output = "a", shell = "touch a", resources = { cpu = 4, mem = "1.5G", time = "1h30m", licence = 1 } }
        rule.b = { input = "a", output = "b", shell = "touch b", resources.partition = "main" }
    "#;
    let Some(slurm) = Slurm::new(workflow) else { return };
    slurm.ox("run b --profile big --partition other").assert_ran(["a", "b"]).assert_says("`staging_dir`");
    assert_eq!(slurm.jobs("%j %P %a %k"), ["a other big two words", "b main big two words"]);
    assert_eq!(slurm.jobs("%c %m %l")[0], "4 1.50G 1:30:00");
}

#[test]
fn a_result_from_the_cluster_is_shared_and_its_job_never_sees_the_signing_key() {
    let Some(mut slurm) = Slurm::new("cache.remote = '../remote'\nrule.a = { output = 'a', shell = 'env > a' }") else {
        return;
    };
    let secret = slurm.ox("keygen --json").json()["secret_key"].as_str().unwrap().to_owned();
    slurm.variables.push(("OX_SIGNING_KEY", secret.clone().into()));
    slurm.ox(RUN).assert_ran(["a"]);
    slurm.sh("rm -r a .oxymake");
    slurm.ox(RUN).assert_ran_nothing();
    assert!(slurm.read("a").contains("SLURM_JOB_ID=1\n") && !slurm.read("a").contains(&secret));
}

#[test]
fn what_cannot_be_asked_for_is_said() {
    let Some(slurm) = Slurm::new("") else { return };
    for (line, says) in [
        ("rule.a.resources.mem = '1T'", "Memory specification can not be satisfied"),
        ("rule.a.resources.gpu = 1", "Invalid generic resource"),
        ("rule.a.resources.mem = 4000", "8G"),
        ("executor.slurm.partition = 'nowhere'", "invalid partition specified: nowhere"),
        ("executor.slurm.api_url = 'http://127.0.0.1:1'", "REST API"),
        ("executor.slurm.extra_flags = ['--array=1-5']", "--array=1-5"),
        ("executor.slurm.extra_flags = '--nice'", "not a list"),
    ] {
        slurm.write("Oxymakefile.toml", format!("rule.a.output = 'a'\nrule.a.shell = 'touch a'\n{line}"));
        slurm.ox(RUN).assert_fails([says]);
    }
    assert_eq!((slurm.tool("squeue -h"), slurm.exists("a"), slurm.journal("entry.json")), (String::new(), false, 0));
}

#[test]
fn flags_that_can_do_nothing_say_so() {
    let ws = Workspace::new("rule.a = { output = 'a', shell = ': > a' }");
    ws.ox("run --executor slurm --slurm-api http://127.0.0.1:1").assert_code(2).assert_says("REST API");
    ws.ox_with(RUN, |ox| ox.env("PATH", "/nowhere")).assert_fails(["`sbatch` was not found", "login node"]);
    ws.ox("run --qos low").assert_ran(["a"]).assert_says("`--qos` has no effect");
}

#[test]
fn a_failure_comes_back_with_its_code_and_its_output() {
    let rule = "rule.a = { output = 'a', retries = 1, shell = 'touch a; echo out of $((6 * 7)) >&2; exit 3' }";
    let Some(slurm) = Slurm::new(rule) else { return };
    slurm.ox(RUN).assert_fails(["exited with code 3", "out of 42"]);
    assert_eq!((slurm.jobs("%T"), slurm.exists("a")), (vec!["FAILED".into(); 2], false));
}

#[test]
fn an_interrupt_cancels_running_and_queued_jobs_and_waits_for_them() {
    let Some(slurm) = gated() else { return };
    slurm.append("Oxymakefile.toml", "[rule.queued]\noutput = 'q'\nshell = 'touch q'\nresources.partition = 'shut'");
    let run = slurm.start("run out q --executor slurm");
    slurm.wait_for("../halfway");
    slurm.wait_until("both", || slurm.journal("ticket") == 2);
    run.signal(Signal::INT);
    run.wait().assert_code(130);
    assert_eq!(slurm.tool("squeue -h -t pending,running"), "");
    slurm.wait_for_states(&["CANCELLED"; 2]);
    assert_eq!((slurm.exists("out"), slurm.journal("entry.json")), (false, 0));
}

#[test]
fn a_timeout_cancels_the_job() {
    let Some(slurm) = gated() else { return };
    slurm.append("Oxymakefile.toml", "timeout = '1s'");
    slurm.ox(RUN).assert_fails(["timed out"]);
    slurm.wait_for_states(&["CANCELLED"]);
}

#[test]
fn calls_pass_their_values_through_the_shared_folder() {
    let workflow = r#"
        rule.last = { input = "first.json", output = "last.json", call = "steps:job" }
        rule.first = { output = [{ path = "first.json", materialize = "never" }], call = "steps:job" }
    "#;
    let Some(slurm) = Slurm::new(workflow).filter(|_| have("python3")) else { return };
    slurm.write("steps.py", "import os\ndef job(before=''): return before + os.environ['SLURM_JOB_ID']\n");
    slurm.ox("run last.json --executor slurm").assert_ran(["first", "last"]);
    assert_eq!(slurm.read("last.json").trim(), r#""12""#);
}

#[test]
fn a_calls_warning_comes_back_from_the_cluster() {
    let workflow = "rule.job = { output = 'out.json', call = 'steps:job' }";
    let Some(slurm) = Slurm::new(workflow).filter(|_| have("python3")) else { return };
    slurm.write("steps.py", "def job(): return {1: 2}");
    slurm.ox("run --executor slurm").assert_ran(["job"]).assert_says("warning: job `job`: `out.json`");
}

const MAKE_IMAGE: &str = r#"
cd ..
cat > containers.conf <<END
containers = { netns = "none", default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"] }
engine = { runtime = "runc", cgroup_manager = "cgroupfs", events_logger = "none", lock_type = "file", tmp_dir = "$PWD/p/tmp" }
network = { network_config_dir = "$PWD/p/networks" }
END
echo "storage = { driver = 'vfs', graphroot = '$PWD/p/images', runroot = '$PWD/p/run' }" > storage.conf
mkdir -p image/{bin,tmp}; cp "$(command -v busybox)" image/bin/sh; echo inside > image/edition
tar -C image -cf image.tar .
podman import --quiet image.tar localhost/box:1
"#;

#[test]
fn a_container_runs_on_the_node_and_goes_with_its_job() {
    let workflow = r#"
        environment.docker = "localhost/box:1"
        rule.a = { output = "a", shell = "cat /edition > a" }
        rule.b = { output = "b", shell = "touch up; sleep 100" }
    "#;
    let has_tools = ["podman", "runc", "busybox"].into_iter().all(have);
    let Some(mut slurm) = Slurm::new(workflow).filter(|_| has_tools) else { return };
    let (conf, storage) = (slurm.outside("containers.conf"), slurm.outside("storage.conf"));
    let export = format!("export CONTAINERS_CONF={conf:?} CONTAINERS_STORAGE_CONF={storage:?}");
    slurm.sh(&format!("{export}{MAKE_IMAGE}"));
    slurm.variables.extend([("CONTAINERS_CONF", conf.into()), ("CONTAINERS_STORAGE_CONF", storage.into())]);
    slurm.variables.push(("OX_CONTAINER_ENGINE", "podman".into()));

    slurm.ox("run a --executor slurm").assert_ran(["a"]);
    assert_eq!((slurm.read("a"), slurm.jobs("%T")), ("inside\n".into(), vec!["COMPLETED".into()]));

    let run = slurm.start("run b --executor slurm");
    slurm.wait_for("up");
    run.signal(Signal::INT);
    run.wait().assert_code(130);
    assert_eq!(slurm.sh(&format!("{export}; podman ps --all --quiet; podman rm --all --force --time 0")), "");
}

#[test]
fn one_job_can_have_a_hundred_thousand_inputs() {
    let rule = r#"input = "in/{folder}/{file}", shell = "wc -l < {input:file} > out; echo {input} | wc -w >> out""#;
    let lists = format!("folders = {:?}, files = {:?}", Vec::from_iter(0..100), Vec::from_iter(0..1000));
    let Some(slurm) = Slurm::new(&format!("config = {{ {lists} }}\nrule.job = {{ output = 'out', {rule} }}")) else {
        return;
    };
    (0..1000).for_each(|file| slurm.write(format!("in/0/{file}"), "x"));
    (1..100).for_each(|folder| std::os::unix::fs::symlink("0", slurm.path(format!("in/{folder}"))).unwrap());
    slurm.ox(RUN).assert_ran(["job"]);
    assert_eq!((slurm.read("out"), slurm.jobs("%T")), ("100000\n100000\n".into(), vec!["COMPLETED".into()]));
}

#[test]
fn a_snakefile_asks_for_resources_by_the_names_of_snakemakes_plugin() {
    let snakefile = r#"
localrules: last
rule last:
    input: "second"
    output: "last"
    shell: "echo ${{SLURM_JOB_ID-local}} > {output}"
rule first:
    output: "first"
    threads: 3
    resources: slurm_partition="other", runtime="1h", mem_mb=100, slurm_extra="--nice=7"
    shell: "echo {threads} $SLURM_CPUS_PER_TASK > {output}"
rule second:
    input: "first"
    output: "second"
    resources: mem_mb=lambda _, input: 50 * input.size, cpus_per_task=2, runtime=5
    run: open(output[0], "w").write(f"{resources.mem_mb} ")
"#;
    let (Some(mut slurm), Some(path)) = (Slurm::new(""), crate::snakemake::path_with("snakemake")) else { return };
    slurm.variables.push(("PATH", path));
    slurm.write("Snakefile", snakefile);
    slurm.remove("Oxymakefile.toml");
    slurm.ox(RUN).assert_ran(["first", "second", "last"]);
    assert_eq!(slurm.sh("cat first second last"), "3 3\n200 local\n");
    assert_eq!(slurm.jobs("%j %P %C %m %l %y"), ["first other 3 100M 1:00:00 7", "second main 2 200M 5:00 0"]);
    slurm.ox("run").assert_ran_nothing();
}

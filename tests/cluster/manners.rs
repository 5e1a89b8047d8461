//! What `ox` asks of a cluster and how often, what it leaves of the user's settings, and what it tells the user.

use super::{RUN, Slurm, gated};
use rustix::process::Signal;

const TWO: &str = "rule.a = { output = 'a', shell = 'touch a' }\nrule.b = { output = 'b', shell = 'touch b' }";

#[test]
fn only_the_users_own_jobs_are_asked_for_and_no_more_often_than_the_setting_says() {
    let Some(slurm) =
        Slurm::new(&format!("executor.slurm.poll_interval = '1s'\n{}", TWO.replace("touch b", "sleep 2; touch b")))
    else {
        return;
    };
    slurm.intercept("squeue", r#"[ "${@: -1}" != --jobs=2 ] || date +%s.%N >> ../times; exec $real "$@""#);
    slurm.ox("run a b --executor slurm").assert_ran(["a", "b"]);
    let times = Vec::from_iter(slurm.read("../times").lines().map(|time| time.parse::<f64>().unwrap()));
    assert!(times.len() > 1 && times.windows(2).all(|pair| pair[1] - pair[0] >= 1.0), "{times:?}");
    assert_eq!(slurm.tool("sdiag | grep -c 'REQUEST_JOB_INFO '"), "0\n");
}

#[test]
fn a_submission_is_repeated_through_an_outage_and_never_doubled() {
    let Some(slurm) = Slurm::new(TWO) else { return };
    // The first call does not reach the controller. The second does, but its answer is lost.
    let lossy = r#"case $(wc -l < ../sbatch.calls) in
        1) echo 'sbatch: error: Unable to contact slurm controller (connect failure)' >&2; exit 1 ;;
        2) $real "$@" > /dev/null; echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1 ;;
    esac; exec $real "$@""#;
    slurm.intercept("sbatch", lossy);
    slurm.ox("run a b --executor slurm").assert_ran(["a", "b"]).assert_says("`sbatch` failed");
    assert_eq!(slurm.jobs("%j %T"), ["a COMPLETED", "b COMPLETED"]);
}

#[test]
fn a_job_has_the_users_settings_and_its_own_variables() {
    let rule = |name: &str, more| {
        format!(
            "rule.{name} = {{ output = '{name}', shell = 'echo $SLURM_MPI_TYPE $SLURM_JOB_ID $SLURM_CPUS_PER_TASK ${{HIDDEN-}} > {name}', resources.cpu = 2{more} }}\n"
        )
    };
    let Some(mut slurm) = Slurm::new(&(rule("a", "") + &rule("b", ", pass_through_envs = []"))) else { return };
    slurm.variables.extend(
        [("SLURM_MPI_TYPE", "none"), ("SLURM_JOB_ID", "77"), ("HIDDEN", "seen")].map(|(name, it)| (name, it.into())),
    );
    slurm.ox("run a b --executor slurm").assert_ran(["a", "b"]);
    assert_eq!([slurm.read("a"), slurm.read("b")], ["none 1 2 seen\n", "none 2 2\n"]);
}

/// A second cluster needs a database, so here the one cluster is made to pass for another.
#[test]
fn a_job_is_followed_and_cancelled_on_the_cluster_that_took_it() {
    let Some(slurm) = gated() else { return };
    slurm.intercept("sbatch", r#"echo "$($real "$@");big""#);
    ["squeue", "scancel"]
        .iter()
        .for_each(|name| slurm.intercept(name, r#"[ "$1" = --clusters=big ] && exec $real "${@:2}""#));
    let run = slurm.start(RUN);
    slurm.wait_for("../halfway");
    run.signal(Signal::INT);
    run.wait().assert_code(130).assert_silent_on("warning");
    slurm.wait_for_states(&["CANCELLED"]);
}

#[test]
fn a_job_that_can_never_start_fails_and_one_that_waits_says_why() {
    let Some(slurm) = Slurm::new("rule.a = { output = 'a', shell = 'touch a', resources.time = '4h' }") else { return };
    slurm.ox("run --executor slurm --partition short").assert_fails(["can never start", "(Partition"]);
    slurm.wait_for_states(&["CANCELLED"]);

    let run = slurm.start("run --executor slurm --partition shut");
    slurm.wait_until("the reason", || slurm.tool("cat ../call-*.stderr").contains("pending in `shut`: PartitionDown"));
    slurm.tool("scontrol update partition=shut state=up");
    run.wait().assert_ran(["a"]);
}

#[test]
fn the_log_of_a_running_job_can_be_followed() {
    let Some(slurm) = gated() else { return };
    slurm.replace("Oxymakefile.toml", "echo end >> out", "echo end | tee -a out");
    let run = slurm.start(RUN);
    slurm.wait_for("../halfway");
    let follower = slurm.start("logs --follow slow");
    slurm.wait_until("the first line", || slurm.tool("cat ../call-*.stdout").contains("halfway"));
    slurm.write("../go", "");
    assert_eq!(follower.wait().assert_ok().stdout, "halfway\nend\n");
    run.wait().assert_ran(["slow"]);
}

use super::*;
use ox_plugin_sdk::testing::{FakeHost, text_value};

fn asking(name: &str, text: &str) -> Result<Vec<String>> {
    let mut submission = Submission::default();
    submission.resources.push(text_value(name, text));
    request::flags(&submission)
}

#[test]
fn resources_become_flags() {
    for (name, text, flags) in [
        ("cpu", "0.5", "--cpus-per-task=1"),
        ("mem", "1.5 GiB", "--mem=1536M"),
        ("mem", "2097153", "--mem=3M"),
        ("mem", "0", ""),
        ("mem_mb", "500", "--mem=500M"),
        ("gpu", "2", "--gres=gpu:2"),
        ("gpu", "a100:2", "--gres=gpu:a100:2"),
        ("time", "1h30m", "--time=90"),
        ("time", "61s", "--time=2"),
        ("time", "1-12:00:00", "--time=1-12:00:00"),
        ("licence", "3", ""),
    ] {
        assert_eq!(asking(name, text).unwrap().join(" "), flags);
    }
    for (name, text) in [("cpu", "many"), ("cpu", "-1"), ("mem", "4000"), ("mem", "1X"), ("time", ""), ("time", "1h3")]
    {
        assert!(asking(name, text).unwrap_err().message.contains(&format!("{name} = {text}")));
    }
}

#[test]
fn every_state_in_the_manual_has_its_meaning() {
    let waiting = "PENDING CONFIGURING RESV_DEL_HOLD REQUEUE_FED REQUEUE_HOLD REQUEUED REVOKED SPECIAL_EXIT STOPPED";
    for (states, meaning) in [
        (waiting, Progress::Waiting),
        ("SUSPENDED", Progress::Waiting),
        ("RUNNING COMPLETING RESIZING SIGNALING STAGE_OUT", Progress::Running),
        ("COMPLETED FAILED", Progress::Ended),
    ] {
        states.split(' ').for_each(|state| assert_eq!(states::in_queue("1", state), meaning, "{state}"));
    }
    for state in "BOOT_FAIL CANCELLED DEADLINE NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT".split(' ') {
        assert!(matches!(states::in_queue("1", state), Progress::Failed(why) if why.contains(state)));
    }
}

#[test]
fn a_group_asks_for_the_time_of_all_its_jobs() {
    for (time, minutes) in [("90s", 6), ("0:20", 1), ("1:00:00", 180), ("1-2", 4680)] {
        let mut submission = Submission::default();
        submission.resources.push(text_value("time", time));
        submission.settings.push(text_value("ox.group", "3"));
        assert_eq!(request::flags(&submission).unwrap(), [format!("--time={minutes}")]);
    }
}

#[test]
fn only_a_job_that_asks_for_too_much_itself_can_never_start() {
    for (row, fails) in [
        ("PENDING|QOSMaxWallDurationPerJobLimit|a", true),
        ("PENDING|PartitionTimeLimit|a", true),
        ("PENDING|PartitionTimeLimit|a,b", false),
        ("PENDING|QOSMaxCpuPerUserLimit|a", false),
        ("PENDING|AssocMaxJobsLimit|a", false),
    ] {
        assert_eq!(matches!(states::Row::of(row).progress("1"), Progress::Failed(_)), fails, "{row}");
    }
}

#[test]
fn accounting_is_asked_once_and_only_for_what_the_queue_has_forgotten() {
    let host = FakeHost::new().with_program("squeue").with_program("sacct").with_reply(0, "7_0|RUNNING\n", "");
    let host = host.with_reply(0, "8|CANCELLED by 1000\n9|RUNNING\n", "");
    let answers = Slurm::poll(&host, &["7_0", "8", "9", "10"].map(String::from)).unwrap();
    let cancelled = Progress::Failed("job 8 (CANCELLED) was cancelled".into());
    assert_eq!(answers, [Progress::Running, cancelled, Progress::Unknown, Progress::Unknown]);
    let asked: Vec<_> = host.ran.borrow().iter().map(|command| command.argv.last().unwrap().to_string()).collect();
    assert_eq!(asked, ["--jobs=10,7,8,9", "--jobs=10,8,9"]);
}

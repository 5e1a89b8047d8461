//! A clock that jumps, and files from the future or the past.

use crate::engine::fixtures::*;
use crate::engine::mount::Mount;
use crate::engine::rescue::way_back;
use crate::support::{binary, have};

/// faketime names a semaphore after its process id, and fails if an earlier process with that id has left one.
const FAKETIME: &str = r#"rm -f /dev/shm/*faketime_*_$$; exec faketime --exclude-monotonic -m -f "$@""#;

#[test]
fn jumps_of_the_clock_cause_no_stale_result_no_rerun_and_no_loss() {
    if !have("faketime") {
        return;
    }
    let ws = project(CHAIN);
    let at = |offset: &str, args: &str| {
        let mut command = ws.command("sh");
        command.args(["-c", FAKETIME, "sh", offset]).arg(binary()).args(args.split(' '));
        outcome_of(command.env("NO_FAKE_STAT", "1")).assert_ok()
    };
    ws.write("out.txt", "my notes\n");
    let first = at("+0", "run");
    for (offset, date, word) in [("+20y", "1971", "two"), ("-20y", "2100", "six"), ("+0", "2100", "ten")] {
        ws.sh(&format!("echo {word} > in.txt; touch -d {date}-01-01 in.txt mid.txt"));
        at(offset, "run --json").assert_ran(["upper", "twice"]).assert_silent_on("warning");
        assert_eq!(ws.read("out.txt"), format!("{word}\n{word}\n").to_uppercase());
        at(offset, "history");
        at(offset, "run --json").assert_ran_nothing();
    }
    at("-20y", "gc --older-than 1d");
    assert_eq!(ws.ox(&way_back(&first)).stdout, "my notes\n");
    // However old they seem, the results behind the present outputs stay.
    at("+20y", "gc --older-than 1d");
    ws.sh("rm mid.txt out.txt");
    ws.ox("run").assert_ran_nothing().assert_restored(["upper", "twice"]);
}

/// That is how files look once the kernel's clock has been set back.
#[test]
fn files_that_were_changed_in_the_future_are_judged_by_their_content() {
    let Some(disk) = Mount::ext4().filter(|_| have("debugfs")) else { return };
    let ws = project_in(&disk.path, CHAIN);
    let input = ws.path("in.txt").strip_prefix(&disk.path).unwrap().display().to_string();
    for word in ["two", "six"] {
        // Both versions have the very same stamp.
        ws.sh(&format!("echo {word} > in.txt; touch -d 2037-01-01 in.txt"));
        let fields = format!("sif {input} ctime 20370101000000\\nsif {input} ctime_extra 4\\n");
        disk.offline(&format!("printf '{fields}' | debugfs -w -f - image"));
        assert!(ws.sh("stat -c %z in.txt").starts_with("203"));
        ws.ox("run").assert_ran(["upper", "twice"]).assert_silent_on("warning");
        ws.ox("run").assert_ran_nothing();
        assert_eq!(ws.read("mid.txt"), format!("{word}\n").to_uppercase());
    }
}

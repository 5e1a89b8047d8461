//! `ox` does not wait for the disk when it stores a result, so a power cut can cut files short or zero them.

use crate::engine::fixtures::*;
use crate::engine::mount::Mount;
use crate::engine::rescue::way_back;
use crate::support::{CHAIN, Outcome, Workspace, binary, have};

/// Runs `ox` where the machine seems to have been started again.
fn ox_after_boot(ws: &Workspace, args: &str) -> Outcome {
    ws.write("../boot_id", "00000000-0000-4000-8000-000000000001\n");
    let script = format!("mount --bind ../boot_id /proc/sys/kernel/random/boot_id && exec \"$0\" {args} --json");
    outcome_of(ws.command("unshare").args(["--mount", "sh", "-c", &script]).arg(binary()))
}

#[test]
fn a_blob_that_was_cut_short_or_zeroed_is_served_in_no_way() {
    let ws = project("[rule.make]\noutput = 'dist'\nshell = 'mkdir dist; printf %1100000s end > dist/large'");
    let content = " ".repeat(1_100_000 - 3) + "end";
    ws.ox("run").assert_ran(["make"]);
    let damages = ["truncate -s 4096 $f", "head -c 1100000 /dev/zero > $f"];
    for (mode, damage) in CHECKOUT_MODES.into_iter().zip(damages.iter().cycle()).chain([("symlink", &damages[1])]) {
        ws.remove("dist");
        force(&ws, &blob(&content), damage);
        ws.ox("get dist -o copy").assert_fails(["damaged"]);
        assert_eq!(ws.ox(&format!("get {}", digest(&content))).assert_code(1).stdout, "");
        ws.ox(&format!("checkout --checkout-mode {mode}")).assert_code(1);
        assert_eq!(ws.sh("ls -A"), format!(".oxymake\n{WORKFLOW}\nin.txt\n"), "{mode}");
        ws.ox("run").assert_ran(["make"]);
    }
    let remote = format!("--cache-remote {}", ws.outside("remote").display());
    for damage in damages {
        force(&ws, &blob(&content), damage);
        assert_eq!(ws.ox(&format!("push --json {remote}")).json()["uploaded"], 0);
        assert_eq!(ws.sh("mkdir -p ../remote; find ../remote -path '*/blobs/*' -o -path '*/records/*'"), "");
    }
}

#[test]
fn databases_that_lost_their_latest_writes_give_no_stale_result() {
    let damages = ["truncate -s $((size / 2)) $f", "truncate -s $((size * 3 / 4)) $f; truncate -s $size $f"];
    for (folders, damage) in
        ["state", "cache/index", "{state,cache/index}"].into_iter().flat_map(|at| damages.map(|how| (at, how)))
    {
        let ws = built_chain("");
        ws.write("in.txt", "two\n");
        ws.ox("run").assert_ok();
        // The rows that are left speak of this input, and of outputs that are no longer there.
        ws.write("in.txt", "one\n");
        ws.sh(&format!(
            "for f in $(ls .oxymake/{folders}/journal); do size=$(stat -c %s $f); {damage}; hit=1; done; [ $hit ]"
        ));
        ws.ox("run").assert_ok();
        assert_eq!(ws.read("out.txt"), "ONE\nONE\n", "{folders}: {damage}");
    }
}

#[test]
fn an_output_that_was_zeroed_under_its_stamp_is_found_after_the_restart() {
    let Some(disk) = Mount::ext4().filter(|_| have("debugfs") && have("unshare")) else { return };
    let ws = project_in(&disk.path, CHAIN);
    ws.ox("run").assert_ran(["upper", "twice"]);
    settle(&ws, "run");
    let output = ws.path("out.txt");
    disk.offline(&format!(
        "debugfs -w -R 'zap_block -f {} 0' image",
        output.strip_prefix(&disk.path).unwrap().display()
    ));
    assert_eq!(ws.read("out.txt"), "\0".repeat(8));

    // A run that does not look at it must not settle the doubt.
    ox_after_boot(&ws, "run mid.txt").assert_ran_nothing();
    ox_after_boot(&ws, "run").assert_ran_nothing().assert_restored(["twice"]);
    assert_eq!(ws.read("out.txt"), "ONE\nONE\n");
}

#[test]
fn a_power_cut_right_after_a_run_loses_no_edit_and_leaves_nothing_stale() {
    let Some(disk) = Mount::ext4().filter(|_| have("unshare")) else { return };
    let ws = project_in(&disk.path, CHAIN);
    ws.ox("run").assert_ok();
    // A file with a second name is copied aside, and not moved.
    ws.sh("echo my notes > out.txt; ln out.txt twin; echo two > in.txt; sync -f .");
    let run = ws.ox("run").assert_ran(["upper", "twice"]);
    // Any other program's `fsync` puts all new names on the disk, without their content.
    ws.sh("rm twin; touch other; sync other");
    disk.cut_power();

    assert_eq!(ws.ox(&way_back(&run)).assert_ok().stdout, "my notes\n");
    ox_after_boot(&ws, "run").assert_ok();
    assert_eq!(ws.read("out.txt"), "TWO\nTWO\n");
}

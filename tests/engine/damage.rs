//! Whatever is lost or damaged under `.oxymake` costs time, never a wrong result.

use super::fixtures::*;
use super::mount::Mount;

#[test]
fn without_its_state_ox_hashes_again_and_the_cache_still_hits() {
    let ws = built_chain("");
    ws.remove(".oxymake/state");
    ws.ox("run").assert_ran_nothing().assert_silent_on("ox get");

    ws.sh("rm -r .oxymake/state out.txt");
    ws.ox("run").assert_ran_nothing().assert_restored(["twice"]);

    ws.sh("rm -r .oxymake/state; echo two > in.txt");
    ws.ox("run").assert_ran(["upper", "twice"]);
}

#[test]
fn without_its_blobs_or_its_cache_a_job_reruns_when_an_output_is_next_needed() {
    for lost in [".oxymake/cache/??", ".oxymake/cache"] {
        let ws = built_chain("");
        ws.sh(&format!("rm -r {lost} .oxymake/logs"));
        ws.ox("run").assert_ran_nothing();

        ws.remove("mid.txt");
        ws.ox("run").assert_ran(["upper"]);
        ws.remove("mid.txt");
        ws.ox("run").assert_ran_nothing();
        assert_eq!(ws.read("mid.txt"), "ONE\n");
    }
}

#[test]
fn links_into_a_deleted_cache_are_made_again() {
    let ws = built_chain("--checkout-mode symlink");
    ws.remove(".oxymake/cache");
    ws.ox("run").assert_ran(["upper", "twice"]);
    assert_eq!(ws.read("out.txt"), "ONE\nONE\n");
}

#[test]
fn a_truncated_or_altered_blob_is_a_miss_and_is_repaired() {
    for mode in CHECKOUT_MODES {
        let (ws, run) = (built_chain(""), format!("run --checkout-mode {mode}"));
        for damage in ["truncate -s 2 $f", "echo TWO > $f", "rm $f; mkfifo $f"] {
            ws.remove("mid.txt");
            force(&ws, &blob("ONE\n"), damage);
            ws.ox(&run).assert_ran(["upper"]);
            assert_eq!([ws.read("mid.txt"), ws.read(blob("ONE\n"))], ["ONE\n"; 2], "{mode}, after `{damage}`");
        }
    }
}

#[test]
fn verify_drops_a_damaged_blob_and_keeps_the_rest() {
    let ws = built_chain("");
    ws.ox("verify").assert_ok();
    force(&ws, &blob("ONE\n"), "echo TWO > $f");
    ws.ox("verify").assert_says(&digest("ONE\n")[..8]);
    assert!(!ws.exists(blob("ONE\n")));

    ws.sh("rm mid.txt out.txt");
    ws.ox("run").assert_ran(["upper"]).assert_restored(["twice"]);
}

#[test]
fn damaged_databases_are_a_miss_and_work_again_afterwards() {
    for damage in [
        r"\( -name '*.sst' -o -name '*.log' \) -exec truncate -s 37 {} +",
        "-name 'MANIFEST*' -delete",
        "-exec shred -n 1 --exact {} +",
        "-exec truncate -s 0 {} +",
    ] {
        let ws = built_chain("");
        ws.sh(&format!("find .oxymake/state .oxymake/cache/index -type f {damage}; rm out.txt"));
        ws.ox("run").assert_ok();
        assert_eq!(ws.read("out.txt"), "ONE\nONE\n");

        ws.write("in.txt", "two\n");
        ws.ox("run").assert_ran(["upper", "twice"]);
        ws.sh("rm -r out.txt .oxymake/state");
        ws.ox("run").assert_ran_nothing().assert_restored(["twice"]);
    }
}

#[test]
fn a_database_of_a_newer_format_is_refused_by_name_and_left_alone() {
    for folder in [".oxymake/state", ".oxymake/cache/index"] {
        let ws = built_chain("");
        ws.sh(&format!("sed -i 's/[0-9]*$/999/' {folder}/format; echo two > in.txt"));
        let before = snapshot(&ws, folder);
        ws.ox("run").assert_fails([folder, "999"]);
        assert!(snapshot(&ws, folder) == before);
    }
}

#[test]
fn a_full_cache_disk_costs_a_warning_and_no_output() {
    let Some(disk) = Mount::tmpfs("4m") else { return };
    let ws = one_rule_with(&format!("[cache]\ndir = '{}'", disk.path.display()), "head -c 6M /dev/zero > {output}");
    for _ in ["first", "after the output was lost"] {
        ws.ox("run").assert_ran(["make"]).assert_says("warning").assert_says("No space left");
        assert_eq!(stat(&ws, "out.txt").len(), 6 << 20);
        assert_eq!(ws.sh(&format!("find '{}' -type f -size +1M", disk.path.display())), "");
        ws.remove("out.txt");
    }
}

#[test]
fn the_files_of_oxymake_are_left_alone() {
    let ws = project(CHAIN);
    let theirs = [".oxymake/state.db", ".oxymake/cache/cache.db", ".oxymake/events/run-1.ndjson"];
    theirs.iter().for_each(|path| ws.write(path, "theirs"));
    for command in ["run", "gc --max-cache-size 0", "clean --cache"] {
        ws.ox(command).assert_ok();
        assert_eq!(theirs.map(|path| ws.read(path)), ["theirs"; 3], "after `{command}`");
    }
}

#[test]
fn gc_spares_the_blobs_whose_records_and_pins_were_lost() {
    for damage in ["truncate -s 37 *.sst", "rm CURRENT", "rm *.sst", "rm journal", "shred -n 1 --exact journal", "rm *"]
    {
        let ws = built_chain("--checkout-mode symlink");
        // The first result is in RocksDB, and this one in the journal.
        ws.write("in.txt", "two\n");
        ws.ox("run --checkout-mode symlink").assert_ok();
        ws.sh(&format!("touch -d '1 minute ago' .oxymake/cache/??/*; cd .oxymake/cache/index; {damage}"));
        for command in ["gc -n", "gc", "clean -y", "gc"] {
            ws.ox(command).assert_ok();
            assert!(["ONE\n", "TWO\n"].iter().all(|content| ws.exists(blob(content))), "`{damage}`, then `{command}`");
        }
        ws.sh("rm mid.txt out.txt");
        ws.ox("gc --max-cache-size 0").assert_ok();
        assert_eq!(ws.sh("find .oxymake/cache -path '*/cache/??/*'"), "", "`{damage}`");
    }
}

#[test]
fn a_clone_of_a_file_that_is_being_written_is_stored_under_its_own_digest() {
    use std::os::unix::fs::FileExt;
    let Some(disk) = Mount::xfs() else { return };
    let ws =
        project_in(&disk.path, "rule.make = { output = 'out', shell = 'head -c 16M /dev/zero > out; sh ../pause' }");
    let running = start_paused(&ws, "run");
    let output = std::fs::File::options().write(true).open(ws.path("out")).unwrap();
    std::thread::scope(|threads| {
        let run = threads.spawn(|| running.wait());
        release(&ws);
        for count in (0u64..).take_while(|_| !run.is_finished()) {
            output.write_all_at(&count.to_le_bytes(), 15 << 20).unwrap();
        }
        run.join().unwrap().assert_ran(["make"]).assert_silent_on("cannot");
    });
    ws.ox("verify").assert_ok().assert_says("1 cached file: 0 damaged");
}

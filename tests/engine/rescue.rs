//! Content that `ox` did not make is set aside before it is replaced.

use super::fixtures::*;
use crate::support::{Outcome, Workspace};

/// The `get DIGEST` that a run printed as the way back.
#[track_caller]
pub fn way_back(run: &Outcome) -> String {
    let (_, rest) = run.stderr.split_once("ox get ").unwrap_or_else(|| panic!("it names no way back\n{run}"));
    format!("get {}", rest.split(|c: char| !c.is_ascii_hexdigit()).next().unwrap())
}

#[track_caller]
fn assert_rescued(ws: &Workspace, run: &Outcome, content: &str) {
    assert_eq!(ws.ox(&way_back(run)).assert_ok().stdout, content);
}

#[test]
fn an_output_edited_by_hand_is_rescued_before_it_is_restored() {
    let ws = built_chain("");
    ws.write("out.txt", "my notes\n");
    let run = ws.ox("run").assert_ran_nothing().assert_restored(["twice"]);
    assert_eq!(ws.read("out.txt"), "ONE\nONE\n");
    assert!(run.stderr.contains("out.txt"), "{run}");
    assert_rescued(&ws, &run, "my notes\n");

    ws.ox(&format!("get {} -o notes.txt", digest("my notes\n"))).assert_ok();
    assert_eq!(ws.read("notes.txt"), "my notes\n");
}

#[test]
fn an_edited_output_is_rescued_before_a_rerun_in_every_mode() {
    for flags in ["", "--no-cache", "--cache-validation hash", "--cache-validation mtime", "--checkout-mode symlink"] {
        let ws = built_chain(flags);
        save_over(&ws, "out.txt", "my notes\n");
        ws.sh("echo two > in.txt; touch -d tomorrow in.txt; touch -d yesterday out.txt");
        let run = ws.ox(&format!("run {flags}")).assert_ran(["upper", "twice"]);
        assert_eq!(run.stderr.matches("ox get").count(), 1, "with `{flags}`\n{run}");
        assert_rescued(&ws, &run, "my notes\n");
    }
}

#[test]
fn an_edit_made_through_a_link_is_rescued() {
    for mode in ["hardlink", "symlink"] {
        let ws = built_chain(&format!("--checkout-mode {mode}"));
        force(&ws, "mid.txt", "echo mine >> $f");
        let run = ws.ox(&format!("run --checkout-mode {mode}")).assert_ran(["upper"]);
        assert_eq!([ws.read("mid.txt"), ws.read(blob("ONE\n"))], ["ONE\n"; 2]);
        assert_rescued(&ws, &run, "ONE\nmine\n");
    }
}

#[test]
fn a_file_that_was_there_before_the_first_run_is_rescued_even_if_the_job_fails() {
    let ws = one_rule("exit 1");
    ws.write("out.txt", "years of work\n");
    assert_rescued(&ws, &ws.ox("run").assert_code(1), "years of work\n");
}

#[test]
fn a_file_added_to_an_output_directory_is_rescued() {
    let ws = project("[rule.pack]\noutput = 'dist'\nshell = 'mkdir dist; echo made > dist/made'");
    ws.ox("run").assert_ran(["pack"]);
    ws.write("dist/sub/notes", "my notes\n");
    let run = ws.ox("run").assert_restored(["pack"]);
    assert_eq!(names(&ws, "dist"), ["made"]);

    ws.ox(&format!("{} -o back", way_back(&run))).assert_ok();
    assert_eq!(ws.sh("grep -rh notes back"), "my notes\n");
}

#[test]
fn a_link_at_an_output_path_is_replaced_and_its_target_is_untouched() {
    let ws = project(CHAIN);
    ws.sh("echo precious > ../elsewhere; ln -s ../elsewhere out.txt");
    ws.ox("run").assert_ran(["upper", "twice"]);
    assert_eq!([ws.read("out.txt"), ws.read("../elsewhere")], ["ONE\nONE\n", "precious\n"]);
}

#[test]
fn what_ox_made_itself_is_not_rescued() {
    let ws = built_chain("");
    for (content, flags) in [("two", ""), ("one", ""), ("six", "--no-cache"), ("ten", "--no-cache"), ("two", "")] {
        ws.write("in.txt", content);
        ws.ox(&format!("run {flags}")).assert_ok().assert_silent_on("ox get");
    }
}

#[test]
fn rescued_content_outlives_gc_and_goes_only_when_asked() {
    let ws = built_chain("");
    ws.write("out.txt", "my notes\n");
    let run = ws.ox("run").assert_ok();
    for command in ["gc --max-cache-size 0", "gc --older-than 0", "verify", "clean --cache"] {
        ws.ox(command).assert_ok();
        assert_rescued(&ws, &run, "my notes\n");
    }
    assert_eq!(ws.ox("gc --json").json()["rescued_size"], "my notes\n".len());

    ws.ox("clean --rescued").assert_ok();
    ws.ox(&way_back(&run)).assert_code(1);
}

#[test]
fn get_needs_no_sound_workflow_and_replaces_nothing() {
    let ws = built_chain("");
    ws.write("out.txt", "my notes\n");
    let run = ws.ox("run").assert_ok();
    ws.write(WORKFLOW, "broken [");
    assert_rescued(&ws, &run, "my notes\n");
    ws.ox(&format!("{} -o in.txt", way_back(&run))).assert_fails(["in.txt", "exists"]);
    assert_eq!(ws.read("in.txt"), "one\n");
}

#[test]
fn get_gives_a_cached_file_unless_it_is_damaged() {
    let ws = built_chain("");
    let get = format!("get {}", &digest("ONE\n")[..8]);
    assert_eq!(ws.ox(&get).assert_ok().stdout, "ONE\n");
    ws.ox_with(&get, |ox| ox.stdout(std::fs::File::create("/dev/full").unwrap())).assert_fails(["stdout"]);
    force(&ws, &blob("ONE\n"), "echo TWO > $f");
    ws.ox(&get).assert_fails(["damaged"]).assert_silent_on("TWO");
}

#[test]
fn an_output_that_a_source_was_moved_to_is_rescued() {
    let ws = one_rule("mv in.txt out.txt; false");
    assert_rescued(&ws, &ws.ox("run").assert_code(1), "one\n");

    let ws = one_rule("mv in.txt out.txt");
    ws.ox("run").assert_ok().assert_says("its result is not kept");
    ws.write("in.txt", "two\n");
    assert_rescued(&ws, &ws.ox("run").assert_ran(["make"]), "one\n");
}

#[test]
fn a_dangling_link_among_the_inputs_is_no_lost_source() {
    let ws = project("rule.make = { input = 'd', output = 'out', shell = 'echo half > out; false' }");
    ws.sh("mkdir d; ln -s nowhere d/link");
    ws.ox("run").assert_code(1).assert_silent_on("rescued");
}

#[test]
fn a_tasks_copy_of_a_file_that_it_then_overwrote_is_rescued() {
    let ws = project("rule.t.shell = 'cat in.txt >> archive; : > in.txt'");
    ws.ox("run t").assert_ran(["t"]);
    ws.write("in.txt", "two\n");
    assert_rescued(&ws, &ws.ox("run t --no-incremental").assert_ran(["t"]), "one\n");
}

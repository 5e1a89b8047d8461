//! Whichever command replaces or removes what `ox` did not make, it keeps that and prints the way back.

use crate::engine::fixtures::*;
use crate::engine::rescue::way_back;
use crate::support::{Outcome, Workspace};

const NOTES: &str = "my notes\n";

/// The printed command gives the notes back, even after everything else that `ox` keeps is gone.
#[track_caller]
fn assert_way_back(ws: &Workspace, outcome: &Outcome) {
    ws.sh("rm -rf .oxymake/cache .oxymake/state ../back");
    ws.ox(&format!("{} -o ../back", way_back(outcome))).assert_ok();
    assert_eq!(ws.sh("grep -rh notes ../back"), NOTES, "{outcome}");
}

#[test]
fn every_command_that_takes_an_output_away_rescues_an_edit() {
    let cases = [
        ("", "checkout --force"),
        ("", "invalidate make"),
        ("", "run --forcerun make --cache-validation mtime"),
        ("timeout = '0.05s'\nretries = 1", "run --set then=stall"),
        ("error_strategy = 'ignore'", "run --set then=fail"),
    ];
    for (index, (keys, command)) in cases.into_iter().enumerate() {
        let ws = project("config.then = 'go'\n[rule.make]\noutput = 'out'\n");
        let shell = "mkdir out; echo made > out/made; case {config.then} in stall) sleep 60;; fail) false;; esac";
        ws.append(WORKFLOW, &format!("shell = '{shell}'\n"));
        ws.ox(&format!("run --checkout-mode {}", CHECKOUT_MODES[index % 4])).assert_ran(["make"]);
        ws.append(WORKFLOW, keys);
        // Through the link, if it is one.
        force(&ws, "out/made", "echo my notes >> $f");
        assert_way_back(&ws, &ws.ox(command));
    }
}

#[test]
fn an_edited_temporary_output_is_rescued_and_not_just_removed() {
    for policy in ["final", "never"] {
        let ws =
            project(&CHAIN.replace("output = \"mid.txt\"", &format!("output = 'mid.txt'\nmaterialize = '{policy}'")));
        ws.ox("run mid.txt out.txt").assert_ok();
        ws.write("mid.txt", NOTES);
        assert_way_back(&ws, &ws.ox("run").assert_ok());
    }
}

#[test]
fn content_that_was_only_accepted_is_still_not_taken_for_made() {
    for accept in ["commit", "run --touch"] {
        let ws = built_chain("");
        ws.write("out.txt", NOTES);
        ws.ox(accept).assert_ok();
        let mut outcomes = Vec::from(["clean --state -y", "run", "clean --cache"].map(|args| ws.ox(args).assert_ok()));
        ws.write("in.txt", "two\n");
        outcomes.push(ws.ox("run").assert_ran(["upper", "twice"]));
        assert_way_back(&ws, outcomes.iter().find(|run| run.stderr.contains("ox get")).expect(accept));
    }
}

#[test]
fn a_file_at_a_benchmarks_path_is_rescued_unless_ox_wrote_it() {
    let ws = one_rule_with("benchmark = 'times.tsv'", "cp {input} {output}");
    ws.write("times.tsv", NOTES);
    let first = ws.ox("run").assert_ran(["make"]);
    ws.ox("run --forcerun make").assert_ran(["make"]).assert_silent_on("ox get");
    assert_way_back(&ws, &first);
}

#[test]
fn a_hit_of_a_traced_task_rescues_what_it_writes_over() {
    let ws = project("rule.task.shell = 'echo made > made'");
    ws.ox("run task").assert_ran(["task"]);
    ws.write("made", NOTES);
    let hit = ws.ox("run task").assert_ran_nothing();
    assert_eq!(ws.read("made"), "made\n");
    assert_way_back(&ws, &hit);
}

#[test]
fn edits_to_what_a_traced_task_wrote_are_copied_aside_before_it_runs_again() {
    let ws = project("rule.task.shell = '(mkdir -p out; cp in.txt out/a; cp in.txt out/b)'");
    ws.ox("run task").assert_ran(["task"]);
    for edit in ["echo my notes > out/a", "echo other > out/a; echo my notes > out/b"] {
        ws.sh(&format!("{edit}; echo more >> in.txt"));
        let run = ws.ox("run task").assert_ran(["task"]);
        assert_eq!(run.stderr.matches("warning").count(), 1, "{run}");
        ws.append("in.txt", "more\n");
        ws.ox("run task").assert_ran(["task"]).assert_silent_on("warning");
        assert_way_back(&ws, &run);
        ws.ox("run task").assert_ok();
    }
}

#[test]
fn gc_removes_rescued_content_after_thirty_days_and_says_so() {
    let ws = project(CHAIN);
    ws.write("out.txt", NOTES);
    let get = way_back(&ws.ox("run").assert_says("30 days"));
    for (days, is_kept) in [(29, true), (31, false)] {
        ws.sh(&format!("touch -d '{days} days ago' .oxymake/rescued/*"));
        assert_eq!(ws.ox("gc").assert_ok().stdout.contains("expired"), !is_kept);
        assert_eq!(ws.ox(&get).stdout == NOTES, is_kept);
    }
}

#[test]
fn an_edit_through_a_link_survives_whatever_is_done_to_the_cache() {
    for mode in ["hardlink", "symlink"] {
        for command in ["gc --max-cache-size 0", "verify", "clean --all -y"] {
            let ws = built_chain(&format!("--checkout-mode {mode}"));
            force(&ws, "out.txt", "echo my notes > $f");
            let upkeep = ws.ox(command);
            let run = ws.ox("run").assert_ok();
            assert_eq!(ws.read("out.txt"), "ONE\nONE\n");
            assert_way_back(&ws, if upkeep.stderr.contains("ox get") { &upkeep } else { &run });
        }
    }
}

#[test]
fn an_edit_through_a_link_is_rescued_when_another_result_is_restored() {
    let ws = built_chain("");
    ws.write("in.txt", "two\n");
    ws.ox("run --checkout-mode symlink").assert_ok();
    force(&ws, "out.txt", "echo my notes > $f");
    ws.write("in.txt", "one\n");
    let run = ws.ox("run").assert_ran_nothing();
    assert_eq!(ws.read("out.txt"), "ONE\nONE\n");
    assert_way_back(&ws, &run);
}

#[test]
fn a_folder_of_links_into_a_lost_cache_is_not_worth_a_rescue() {
    let ws = one_rule("mkdir -p out.txt/sub; cp in.txt out.txt/sub");
    ws.ox("run --checkout-mode symlink").assert_ok();
    ws.remove(".oxymake/cache");
    ws.ox("run").assert_ran(["make"]).assert_silent_on("warning");
}

#[test]
fn a_rescued_folder_shares_no_file_with_the_workspace() {
    let ws = project("[rule.make]\noutput = 'dist'\nshell = 'mkdir dist'");
    ws.sh("mkdir dist; echo my notes > twin; ln twin dist/notes");
    let run = ws.ox("run").assert_ran(["make"]);
    ws.write("twin", "something else");
    assert_way_back(&ws, &run);
}

#[test]
fn rescued_content_that_was_damaged_is_not_passed_off_as_whole() {
    let ws = project(CHAIN);
    ws.write("out.txt", NOTES);
    let run = ws.ox("run").assert_ok();
    ws.sh("truncate -s 3 .oxymake/rescued/*/out.txt");
    assert_eq!(ws.ox(&way_back(&run)).assert_fails([".oxymake/rescued", "damaged"]).stdout, "");
}

#[test]
fn commands_that_write_files_leave_those_that_were_not_named() {
    let ws = built_chain("");
    ws.write("plugin/notes", NOTES);
    ws.write("out.txt", NOTES);
    let before = snapshot(&ws, "");
    for refused in ["init", "plugin new plugin", "get mid.txt -o plugin", "checkout"] {
        ws.ox(refused).assert_code(1);
    }
    for harmless in ["keygen", "checkout --only-missing", "invalidate --all --keep-outputs", "clean --all --rescued -y"]
    {
        ws.ox(harmless).assert_ok();
    }
    assert_eq!(snapshot(&ws, ""), before);
}

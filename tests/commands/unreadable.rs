//! What a command cannot read or work out is an error or a warning. It is never taken for absent.

use crate::engine::fixtures::{CHAIN, WORKFLOW, as_user, built_chain, one_rule_with, outcome_of, project};
use crate::support::have;

#[test]
fn a_path_in_a_closed_folder_is_not_called_absent() {
    if !have("setpriv") {
        return;
    }
    let table = "config.x = { source = 'closed/file', key = 'x', after = 'make' }\nrule.all.input = '{x}'\nrule.make.shell = ':'";
    for (ws, args) in [
        (one_rule_with("when = { op = 'file_exists', path = 'closed/file' }", ": > out.txt"), "run"),
        (project(table), "plan"),
        (project(""), "run closed/file"),
    ] {
        ws.sh("mkdir closed; touch closed/file; chmod 0 closed");
        as_user(&ws, args).assert_fails(["closed/file", "Permission denied"]);
        ws.sh("chmod 700 closed");
    }
}

#[test]
fn a_lock_file_that_cannot_be_read_is_neither_replaced_nor_passed_over() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.sh("echo 'version = 99' > ox.lock; chmod 0 ox.lock");
    as_user(&ws, "lock generate").assert_fails(["ox.lock", "Permission denied"]);
    ws.sh("rm -f ox.lock; ln -s gone ox.lock");
    ws.ox("checkout").assert_fails(["cannot read `ox.lock`"]);
}

#[test]
fn invalidate_says_what_it_could_not_look_into() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.sh("chmod 0 in.txt");
    as_user(&ws, "invalidate upper").assert_ok().assert_says("only the last result").assert_says("Permission denied");
    ws.replace(WORKFLOW, "input = \"out.txt\"", "input = ['out.txt', 'gone']");
    ws.ox("invalidate --all").assert_ok().assert_says("cannot be planned").assert_says("2 jobs");
}

#[test]
fn logs_says_why_it_cannot_look_up_an_output() {
    let ws = built_chain("");
    ws.append(WORKFLOW, "[");
    ws.ox("logs out.txt").assert_fails(["cannot be looked up: invalid TOML"]);
}

#[test]
fn a_result_in_an_unreadable_index_is_not_called_evicted() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.sh("chmod 0 .oxymake/cache/index/*");
    for args in ["show out.txt", "get out.txt", "history out.txt", "show 0123abcd"] {
        as_user(&ws, args).assert_fails(["error: cannot use the database"]).assert_silent_on("evicted");
    }
}

#[test]
fn a_workflow_behind_a_broken_link_is_not_passed_over_for_the_one_above() {
    let ws = project(CHAIN);
    ws.sh("mkdir inner; ln -s gone inner/Oxymakefile.toml");
    let mut run = ws.command(crate::support::binary());
    outcome_of(run.arg("run").current_dir(ws.path("inner"))).assert_fails(["cannot read `Oxymakefile.toml`"]);
    assert!(!ws.exists("out.txt"));
}

#[test]
fn invalidate_names_an_earlier_job_that_it_cannot_look_into() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.append(WORKFLOW, "\n[rule.extra]\ninput = 'closed/{n}'\noutput = '{n}.copy'\nshell = 'cp {input} {output}'");
    ws.write("closed/a", "a");
    ws.ox("run a.copy").assert_ok();
    ws.sh("chmod 0 closed");
    as_user(&ws, "invalidate --all").assert_says("closed/a").assert_says("Permission denied");
    ws.sh("chmod 700 closed");
}

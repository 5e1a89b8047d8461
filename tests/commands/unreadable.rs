//! What a command cannot read or work out is an error or a warning. It is never taken for absent.

use crate::engine::fixtures::{WORKFLOW, as_user, built_chain, one_rule_with, project};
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

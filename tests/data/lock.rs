//! `ox.lock` under git: keeping it current, and getting what a commit pins.

use super::{STUDY, WORKFLOW, origin};
use crate::support::{CHAIN, Workspace};

#[test]
fn status_says_when_the_lock_file_is_behind_and_a_setting_has_runs_keep_it_current() {
    let ws = origin(&format!("{STUDY}lock.update = false"));
    let run = |text: &str, targets: &str| {
        ws.sh(&format!("echo {text} > data/raw.csv; echo >> images/1.txt"));
        ws.ox(&format!("run {targets}")).assert_ok();
        ws.ox("status --json").json()["unlocked"].to_string()
    };
    assert_eq!(run("a", ""), "[]");
    ws.ox("lock generate").assert_ok();
    assert_eq!(run("b", ""), r#"["train","sum"]"#);
    ws.ox("status").assert_says("ox.lock is behind for 2 jobs");

    ws.replace(WORKFLOW, "update = false", "update = true");
    assert_eq!(run("c", ""), "[]");
    ws.ox("lock verify").assert_ok();
    assert_eq!(run("d", "model"), "[]");
    ws.ox("lock verify model").assert_ok();
    let locked = ws.read("ox.lock");
    assert_eq!(locked.matches("\nkey = ").count(), 2);
    ws.replace(WORKFLOW, "wc -l", "false");
    ws.ox("run").assert_code(1);
    assert_eq!(ws.read("ox.lock"), locked);
    ws.remove("ox.lock");
    run("e", "model");
    assert!(!ws.exists("ox.lock"));
}

#[test]
fn a_clone_gets_pinned_results_without_sources_that_were_never_tracked() {
    let ws = Workspace::new("");
    let folder = "rule.pack = { input = ['raw/set', 'raw/deep/one'], output = 'pack', shell = 'cat raw/*/* > pack' }";
    ws.write(WORKFLOW, format!("cache.remote = '{}'\n{folder}{CHAIN}", ws.outside("remote").display()));
    ws.sh("mkdir -p raw/{set,deep}; echo one | tee in.txt raw/set/a raw/deep/one");
    ws.ox("run all pack").assert_ok();
    ws.ox("lock generate all pack").assert_ok();
    ws.git(&format!("git init -q; git add {WORKFLOW} ox.lock; git commit -qm lock"));
    let clone = ws.clone_it();
    clone.ox("pull out.txt pack").assert_ok();
    assert_eq!(
        clone.sh("cat out.txt pack; ls"),
        "ONE\nONE\none\none\nOxymakefile.toml\nmid.txt\nout.txt\nox.lock\npack\n"
    );
    clone.ox("run").assert_fails(["`in.txt` does not exist"]);
}

#[test]
fn get_prints_data_results_and_gits_own_files_as_of_a_commit_and_changes_nothing() {
    let ws = origin(&format!(
        "{STUDY}rule.tree = {{ input = 'model', output = 'out', shell = 'mkdir out; cp model out/copy' }}"
    ));
    ws.ox("run out").assert_ok();
    ws.ox("lock generate out").assert_ok();
    ws.write("data/notes", "first");
    ws.commit();
    ws.git("git tag v1; echo two | tee data/raw.csv data/notes images/1.txt");
    ws.ox("track").assert_ok();
    ws.ox("run").assert_ok();
    ws.commit();
    for ws in [&ws, &ws.clone_it()] {
        let before = ws.sh("ls -R");
        let cases = [
            ("raw.csv", "one\n"),
            ("notes", "first"),
            ("../images/1.txt", "1\n"),
            ("../model", "ONE\n"),
            ("../out/copy", "ONE\n"),
        ];
        for (file, text) in cases {
            assert_eq!(
                ws.ox_with(&format!("get {file} --rev v1"), |ox| ox.current_dir(ws.path("data"))).assert_ok().stdout,
                text
            );
        }
        ws.ox("get images --rev v1").assert_fails(["-o PATH"]);
        ws.ox("get images/none --rev v1").assert_fails(["holds no `none`"]);
        ws.ox("get sum --rev v1").assert_fails(["`v1:sum` is no tracked data"]);
        ws.ox("get model --rev v9").assert_fails(["git knows no commit `v9`"]);
        assert_eq!(ws.sh("ls -R"), before);
    }
}

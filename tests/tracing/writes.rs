//! What a traced task writes, and how that comes back.

use super::*;

#[test]
fn files_come_back_through_renames_with_their_modes_links_and_empty_folders() {
    let ws = task(
        "mkdir -p tmp/deep tmp/empty; cp a tmp/deep/run; chmod +x tmp/deep/run; ln -s deep/run tmp/link
         mv tmp dist; cat dist/link; ls . dist",
    );
    ws.write("a", "content");
    runs_once(&ws);
    let tree = || ws.sh("find dist -printf '%p %y %m %l\\n' | sort; cat dist/link");
    let made = tree();
    ws.remove("dist");
    hits(&ws).assert_restored(["t"]);
    assert_eq!(tree(), made);
    assert!(!ws.exists("tmp"));
}

#[test]
fn a_task_that_empties_its_folder_leaves_nothing_of_another_branch() {
    let ws = task("rm -rf dist; mkdir dist; touch dist/$(cat name)");
    for (round, name) in ["a", "b", "a", "b", "a"].into_iter().enumerate() {
        ws.write("name", name);
        _ = if round < 3 { ws.ox("run t").assert_ok() } else { hits(&ws) };
        assert_eq!(ws.sh("ls dist").trim(), name);
    }
}

#[test]
fn an_edited_output_is_restored_unless_the_task_would_have_looked_at_it() {
    let ws = task("echo made > plain; test -e settings || echo default > settings");
    runs_once(&ws);
    ws.write("plain", "edited");
    hits(&ws).assert_says("ox get");
    assert_eq!(ws.read("plain"), "made\n");
    ws.write("settings", "mine");
    runs(&ws).assert_says("settings is not as its cached result expects").assert_says("ox get");
    hits(&ws);
    assert_eq!(ws.read("settings"), "mine");
}

#[test]
fn a_write_that_would_fail_on_an_existing_file_counts_as_a_look_at_it() {
    for write in ["ln default settings", "cp default new; mv -n new settings; rm -f new"] {
        let ws = task(&format!("{write}; cat settings"));
        ws.write("default", "usual");
        runs_once(&ws);
        for text in ["mine", "mine again"] {
            ws.remove("settings");
            ws.write("settings", text);
            runs(&ws).assert_says(text);
            hits(&ws);
        }
    }
}

#[test]
fn it_takes_no_privileges() {
    let ws = task("cp a out");
    // For anyone but root, all the other tests show this.
    if !rustix::process::geteuid().is_root() || !have("setpriv") {
        return;
    }
    ws.sh(&format!("echo A > a; cp {OX} ../ox; chmod 755 ..; mkdir ../home; chown -R nobody . ../home"));
    let run = || ws.sh("XDG_CACHE_HOME=$PWD/../home setpriv --reuid nobody --clear-groups ../ox run t 2>&1");
    assert!(run().contains("1 succeeded"));
    ws.remove("out");
    assert!(run().contains("restored"));
}

#[test]
fn an_output_that_a_task_stopped_short_at_is_not_taken_for_the_result_of_new_inputs() {
    let ws = task("test -e out || cp in out");
    ws.write("in", "old");
    runs_once(&ws);
    ws.write("in", "new");
    runs_once(&ws);
    ws.remove("out");
    runs(&ws);
    assert_eq!(ws.read("out"), "new");
}

#[test]
fn a_task_that_rewrites_what_it_read_is_cached_only_once_that_changes_nothing() {
    let ws = task("sed -i s/ugly/neat/ code");
    for _ in 0..2 {
        ws.write("code", "ugly");
        runs(&ws).assert_says("it changed `code`, which it also read");
        assert_eq!(ws.read("code"), "neat");
    }
    runs_once(&ws);
}

#[test]
fn a_task_that_removes_files_of_others_runs_whenever_they_are_there() {
    let ws = task("rm -rf junk");
    for _ in 0..2 {
        ws.write("junk/file", "");
        runs(&ws).assert_silent_on("warning");
        assert!(!ws.exists("junk"));
    }
}

#[test]
fn what_a_failed_attempt_wrote_is_still_the_tasks_own() {
    let ws = task("cat in >> log; grep -q good in");
    ws.write("in", "bad");
    ws.ox("run t").assert_code(1);
    ws.write("in", "good");
    runs_once(&ws);
}

#[test]
fn nothing_is_restored_through_a_link_or_into_git() {
    let ws = task("mkdir -p dist; echo made > dist/file");
    runs_once(&ws);
    ws.sh("rm -r dist; mkdir ../elsewhere; ln -s ../elsewhere dist");
    runs(&ws);

    let ws = task("echo made > .git/note");
    ws.write(".git/HEAD", "");
    runs(&ws).assert_says("it wrote `.git/note`");
    runs(&ws);
}

#[test]
fn a_restored_file_shares_nothing_with_the_cache_and_survives_gc() {
    let ws = task("cat in > out; echo said");
    ws.write("in", "one");
    runs(&ws);
    ws.ox("gc").assert_ok();
    ws.remove("out");
    ws.ox("run t --checkout-mode hardlink").assert_restored(["t"]).assert_says("said");
    assert_eq!(ws.sh("stat -c %h out"), "1\n");
}

#[test]
fn a_remote_gives_another_machine_the_files_and_the_words() {
    let [here, there] = [(); 2].map(|()| task("mkdir dist; cp in dist/out; echo said"));
    let run = format!("run t --cache-remote {}", here.outside("remote").display());
    here.sh("mkdir ../remote");
    [&here, &there].iter().for_each(|ws| ws.write("in", "content"));
    here.ox(&run).assert_ran(["t"]);
    there.ox(&run).assert_ran_nothing().assert_says("said");
    assert_eq!(there.read("dist/out"), "content");
}

#[test]
fn a_write_that_failed_is_tried_again_once_it_can_succeed() {
    for (command, change, file) in [
        ("echo x | tee logs/f; true", "mkdir logs", "logs/f"),
        ("echo x > new; mv new logs/f; true", "mkdir logs", "logs/f"),
        ("echo x | dd of=f conv=nocreat; true", "touch f", "f"),
    ] {
        let ws = task(command);
        runs_once(&ws);
        ws.sh(change);
        runs(&ws);
        assert_eq!(ws.read(file), "x\n");
    }
}

#[test]
fn equal_tasks_restore_their_common_files_side_by_side() {
    let ws = Workspace::new("rule.a.shell = 'sh make'\nrule.b.shell = 'sh make'");
    ws.write("make", "for n in $(seq 50); do echo $n > $n.out; done");
    ws.ox("run a b -j1").assert_ok();
    for _ in 0..10 {
        ws.sh("rm *.out");
        ws.ox("run a b -j2").assert_ran_nothing().assert_silent_on("warning");
        assert_eq!(ws.sh("cat *.out | wc -l").trim(), "50");
    }
}

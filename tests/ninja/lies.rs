//! Edges that read and write more than they declare, or less.

use super::{ANEW, assert_at_rest, assert_builds, c_project, project, sh};
use crate::support::ninja::{real_ninja, with_ninja};
use crate::support::{Workspace, have};

/// Each edge is its outputs, its inputs and its command.
fn edges(all: &[(&str, &str, &str)]) -> Workspace {
    let edge =
        |(outputs, inputs, command): &(&str, &str, &str)| format!("build {outputs}: r {inputs}\n  line = {command}\n");
    project(&format!("rule r\n  command = $line\n{}", String::from_iter(all.iter().map(edge))))
}

#[test]
fn side_files_are_restored_with_their_object() {
    let ws = c_project("-I../src/include -g -gsplit-dwarf -ftest-coverage");
    let sums = "cksum main.o main.dwo main.gcno";
    let first = sh(&ws, &format!("$NINJA > /dev/null; {sums}")).assert_ok().stdout;
    sh(&ws, "echo 'int more;' >> ../src/main.c; $NINJA; sed -i '$d' ../src/main.c").assert_ok();
    assert_builds(&ws, &format!("$NINJA; {sums}"), &[], &["app", "main.o"]).assert_says(&first);
    assert_builds(&ws, &format!("rm main.dwo; $NINJA; {sums}"), &[], &["main.o"]).assert_says(&first);
    assert_builds(&ws, &format!("{ANEW}; {sums}"), &[], &["app", "main.o", "other.o"]).assert_says(&first);
}

#[test]
fn an_undeclared_read_counts_and_orders_the_next_build() {
    let ws = edges(&[("reader", "", "cat made > reader"), ("made", "../src/in", "cp ../src/in made")]);
    sh(&ws, "$NINJA made; $NINJA").assert_ok();
    assert_builds(&ws, "echo two > ../src/in; $NINJA -j1; cat reader", &["made", "reader"], &[]).assert_says("\ntwo\n");
}

#[test]
fn an_edge_that_leaves_an_output_unwritten_always_runs_and_so_does_its_reader() {
    let ws = edges(&[
        ("never | some", "", "echo a > some"),
        ("after", "never", "echo b > after"),
        ("later", "|| never", "echo c > later"),
    ]);
    assert_builds(&ws, "$NINJA", &["after", "later", "never"], &[]);
    assert_builds(&ws, "$NINJA", &["after", "never"], &[]);
}

#[test]
fn an_output_that_is_updated_in_place_ends_as_under_ninja() {
    let ws = edges(&[
        ("log", "../src/in", "cat ../src/in >> log"),
        ("lib.a", "../src/in", "cp ../src/in $$(cat ../src/in).o; ar rcD lib.a $$(cat ../src/in).o"),
    ]);
    for word in ["one", "two", "one"] {
        assert_builds(&ws, &format!("echo {word} > ../src/in; $NINJA"), &["lib.a", "log"], &[]);
        assert_at_rest(&ws, "$NINJA");
    }
    assert_eq!(ws.sh("cat build/log; ar t build/lib.a"), "one\ntwo\none\none.o\ntwo.o\n");
    assert_builds(&ws, &format!("{ANEW}; cat log"), &[], &["lib.a", "log"]).assert_says("\none\n");
}

#[test]
fn an_edge_with_only_a_stamp_runs_whenever_ninja_would_run_it() {
    let ws = edges(&[
        ("made.stamp", "../src/in", "cp ../src/in ../../installed; touch made.stamp"),
        ("told.stamp", "made.stamp", "echo told >> ../../log; touch told.stamp"),
    ]);
    for word in ["one", "two", "one"] {
        assert_builds(
            &ws,
            &format!("echo {word} > ../src/in; $NINJA; grep {word} ../../installed"),
            &["made.stamp", "told.stamp"],
            &[],
        );
    }
    assert_at_rest(&ws, "$NINJA");
    assert_builds(&ws, ANEW, &["made.stamp", "told.stamp"], &[]);
}

#[test]
fn an_unseen_reader_learns_of_a_result_that_is_restored_to_the_same_stamp() {
    let ws = edges(&[
        ("stamp", "../src/in", "cp ../src/in side; echo done > stamp"),
        ("out", "stamp", "cp side out\n  pool = console"),
    ]);
    sh(&ws, "$NINJA; echo two > ../src/in; $NINJA; grep two out; echo one > ../src/in").assert_ok();
    assert_builds(&ws, "$NINJA; grep one out", &["out"], &["stamp"]);
}

#[test]
fn a_write_elsewhere_is_ignored_and_one_among_the_sources_is_repeated() {
    let ws = edges(&[
        ("far", "../src/in", "cp ../src/in far; echo ran >> ../../log; touch ../../mark"),
        ("near", "../src/in", "cp ../src/in near; cp near ../src/copy"),
        ("../src/declared", "../src/in", "cp ../src/in ../src/declared"),
    ]);
    sh(&ws, "$NINJA; rm ../src/copy ../src/declared").assert_ok();
    assert_builds(&ws, ANEW, &["near"], &[ws.path("src/declared").to_str().unwrap(), "far"]);
    assert_eq!(ws.sh("cat src/copy src/declared ../log"), "one\none\nran\n");
    assert_at_rest(&ws, "$NINJA");
}

#[test]
fn edges_that_share_files_and_folders_come_to_rest() {
    let ws = edges(&[
        ("a", "../src/in", "cp ../src/in a; echo a >> log; echo a > passing; ls > /dev/null"),
        ("b", "a", "cp a b; echo b >> log; rm passing"),
        ("stripped", "b", "echo stripped >> b; echo done > stripped\n  restat = 1"),
        ("folder", "", "mkdir -p folder"),
        ("folder/member", "|| folder", "echo member > folder/member"),
        ("listing", "../src", "ls ../src > listing"),
    ]);
    // The first edge has listed a folder to which later ones add files that they do not declare.
    sh(&ws, "$NINJA -j1; $NINJA -j1").assert_ok().assert_silent_on("warning");
    assert_at_rest(&ws, "$NINJA");
    assert_eq!(ws.sh("cat build/b build/folder/member"), "one\nstripped\nmember\n");
    assert_builds(&ws, "touch ../src/new; $NINJA", &["listing"], &[]);
}

#[test]
fn an_include_folder_that_another_edge_makes_later_costs_no_compilation() {
    let ws = c_project("-Ilater -I../src/include");
    ws.append("build/build.ninja", "rule r\n  command = echo a > $out\nbuild later/file: r app\n");
    sh(&ws, "$NINJA").assert_ok();
    assert_at_rest(&ws, "$NINJA");
    assert_builds(&ws, ANEW, &[], &["app", "later/file", "main.o", "other.o"]);
    assert_builds(
        &ws,
        "echo '#define WORD \"own\"' > later/word.h; $NINJA; ./app",
        &["app", "later/file", "main.o", "other.o"],
        &[],
    )
    .assert_says("\nown\n");
}

#[test]
fn an_edge_may_start_a_build_in_its_own_folder() {
    let ws = edges(&[
        ("a", "../src/in", "cp ../src/in a"),
        ("always", "", "true"),
        ("check", "a || always", "$$NINJA a always b"),
        ("b", "a", "cp a b"),
    ]);
    for _ in 0..2 {
        sh(&ws, "echo more >> ../src/in; $NINJA check; cmp b ../src/in").assert_ok().assert_silent_on("warning");
    }
    assert_at_rest(&ws, "$NINJA b");
}

#[test]
fn going_back_and_forth_with_ninja_gives_no_wrong_result() {
    let Some(ninja) = real_ninja() else { return };
    let ws = edges(&[("out", "", "echo $word > out"), ("stamp", "", "echo $word > ../../effect; touch stamp")]);
    let (rest, ox) = (ws.read("build/build.ninja"), super::ox_ninja(&ws));
    for (program, word) in [(&ninja, "a"), (&ox, "b"), (&ninja, "a"), (&ox, "b"), (&ox, "a"), (&ninja, "b"), (&ox, "a")]
    {
        ws.write("build/build.ninja", format!("word = {word}\n{rest}"));
        with_ninja(&ws, program, "$NINJA -C build").assert_ok().assert_silent_on("warning");
        assert_eq!(ws.sh("cat build/out ../effect"), format!("{word}\n{word}\n"), "{}", program.display());
    }
}

#[test]
fn a_command_that_names_sudo_may_gain_privileges() {
    let status = "grep NoNewPrivs /proc/self/status > $out";
    let ws = project(&format!(
        "rule r\n  command = $first; {status}\nbuild plain: r\n  first = :\nbuild root: r\n  first = : /usr/bin/sudo id\n"
    ));
    sh(&ws, "$NINJA").assert_ok();
    assert_eq!(ws.read("build/plain"), "NoNewPrivs:\t1\n");
    assert_eq!(ws.read("build/root"), ws.sh("grep NoNewPrivs /proc/self/status"));
}

#[test]
fn a_side_file_that_is_updated_in_place_is_not_replaced_by_its_first_version() {
    let ws = edges(&[
        ("a", "../src/in", "cp ../src/in a; cat a >> log; ar rcD lib.a a"),
        ("b", "|| a", "echo b > b; ar rcD lib.a b"),
    ]);
    sh(&ws, "for word in one two one; do echo $word > ../src/in; $NINJA; done").assert_ok();
    assert_eq!(ws.sh("cd build; cat log; ar t lib.a"), "one\ntwo\none\na\nb\n");
}

#[test]
fn a_write_elsewhere_in_the_checkout_or_behind_a_link_is_repeated() {
    let ws = edges(&[
        ("made", "../src/in", "cp ../src/in ../include/word; echo done > made"),
        ("linked/a", "../src/in", "cp ../src/in linked/a; cp ../src/in linked/side"),
        ("linked/b", "../src/in", "cp ../src/in linked/b"),
    ]);
    ws.sh("mkdir .git include ../far; ln -s ../../far build/linked");
    sh(&ws, "$NINJA; echo two > ../src/in; $NINJA; echo one > ../src/in").assert_ok();
    assert_builds(&ws, "$NINJA", &["linked/a", "made"], &["linked/b"]);
    assert_eq!(ws.sh("cat include/word ../far/side ../far/b"), "one\none\none\n");
}

#[test]
fn a_glob_finds_the_outputs_of_edges_that_it_does_not_wait_for() {
    let ws = edges(&[("a.o", "", "echo a > a.o"), ("b.o", "", "echo b > b.o"), ("lib", "a.o", "cat *.o > lib")]);
    sh(&ws, "$NINJA lib; $NINJA b.o; rm lib; $NINJA lib").assert_ok();
    assert_eq!(ws.read("build/lib"), "a\nb\n");
}

#[test]
fn an_edge_lasts_until_its_output_is_closed() {
    // The process in the background goes on only when the shell has ended.
    let late = "(while grep -qv ') Z' /proc/$$$$/stat; do sleep 0.01; done; ls -R /usr/include > /dev/null; echo late | tee -a a) &";
    let ws = edges(&[("a", "", &format!("echo early > a; {late}")), ("b", "a", "cp a b")]);
    sh(&ws, "$NINJA").assert_ok().assert_says("\nlate\n");
    assert_eq!(ws.read("build/b"), "early\nlate\n");
}

#[test]
fn modes_and_hard_links_end_as_after_a_run() {
    let ws = edges(&[
        ("program", "../src/in", "install -m 4755 ../src/in program"),
        ("private/file", "../src/in", "chmod 700 private; cp ../src/in private/file"),
        ("twin", "../src/in", "cat ../src/in > twin"),
    ]);
    sh(&ws, &format!("$NINJA; {ANEW}; stat -c %a program private")).assert_says("\n4755\n700\n");
    sh(&ws, "echo two > ../src/in; $NINJA; ln twin ../other; echo one > ../src/in; $NINJA").assert_ok();
    assert_eq!(ws.read("other"), "one\n");
}

#[test]
fn an_empty_input_that_is_touched_runs_a_script() {
    let ws =
        edges(&[("always | trigger", "", "touch trigger"), ("stamp", "trigger", "awk 'BEGIN { print 1 }' > stamp")]);
    sh(&ws, "$NINJA").assert_ok();
    assert_builds(&ws, "$NINJA", &["always", "stamp"], &[]);
}

#[test]
fn a_file_in_shared_memory_counts() {
    let far = tempfile::tempdir_in("/dev/shm").unwrap();
    let file = far.path().join("word").display().to_string();
    let ws = edges(&[("a", "", &format!("cp {file} a"))]);
    sh(&ws, &format!("for word in one two; do echo $word > {file}; $NINJA; done")).assert_ok();
    assert_eq!(ws.read("build/a"), "two\n");
}

#[test]
fn the_mode_of_an_earlier_output_does_not_reach_the_cache() {
    if !have("cmake") {
        return;
    }
    let ws = edges(&[
        ("copied", "../src/in", "cp ../src/in copied"),
        ("compared", "../src/in", "cmake -E copy_if_different ../src/in compared"),
        ("written", "../src/in", "cat ../src/in > written"),
    ]);
    let modes = |change: &str| {
        sh(&ws, &format!("umask 022; $NINJA; {change}; $NINJA; {ANEW}; stat -c %a copied compared written"))
    };
    modes("chmod +x ../src/in written").assert_says("\n755\n755\n644\n");
    modes("echo two >> ../src/in; $NINJA; chmod -x ../src/in").assert_says("\n644\n644\n644\n");
}

//! Results that rest on a task's earlier outputs keep their own workspace up to date, and go nowhere else.

use super::*;

/// Two clones with the task `t`, and the arguments that run it on their common remote.
fn clones(command: &str) -> (Workspace, Workspace, String) {
    let [here, there] = [(); 2].map(|()| task(command));
    let run = format!("run t --cache-remote {}", here.outside("remote").display());
    (here, there, run)
}

#[test]
fn what_make_calls_up_to_date_reaches_no_clean_tree() {
    let (here, there, run) = clones("make");
    for ws in [&here, &there] {
        ws.append("Oxymakefile.toml", "envs = ['WORD']");
        ws.write("Makefile", "out:\n\techo $(WORD) > out\n");
    }
    let build = |ws: &Workspace, word| ws.ox_with(&run, |ox| ox.env("WORD", word));
    if have("make") {
        build(&here, "one").assert_ran(["t"]).assert_silent_on("incremental");
        let second = build(&here, "two").assert_ran(["t"]).assert_says("(incremental: it found out in place)");
        assert_eq!(second.events("job_completed").next().unwrap()["incremental"], true);
        build(&here, "two").assert_ran_nothing();
        let push = run.replacen("run", "push", 1);
        here.ox_with(&format!("{push} --json"), |ox| ox.env("WORD", "two")).assert_says("\"withheld\"");
        build(&there, "two").assert_ran(["t"]);
        assert_eq!(there.read("out"), "two\n");
        here.remove("out");
        build(&here, "two").assert_restored(["t"]);
        assert_eq!(here.read("out"), "two\n");
    }
}

#[test]
fn every_way_of_noticing_an_earlier_output_makes_a_result_incremental() {
    for command in [
        "test -e out && v=again || v=first; rm -f out; echo $v $(cat in) > out",
        "v=$(echo ou*); echo $v $(cat in) > out",
        "mkdir dir 2> /dev/null && v=first || v=again; echo $v $(cat in) > out",
        "rm out 2> /dev/null && v=again || v=first; echo $v $(cat in) > out",
        "cat in >> out",
        "if grep -q one in; then echo > out; ln out dir; else echo A > out; echo B > dir; fi",
        "mkdir -p dir; rmdir dir && v=empty || v=full; mkdir -p dir; echo $v $(cat in) | tee out > dir/file",
        "cp -n in out",
        "cp in new; mv -n new out; rm -f new",
        "cat in > out; if grep -q one in; then chmod +x out; fi",
    ] {
        let (here, there, run) = clones(command);
        here.write("in", "one");
        here.ox(&run).assert_ran(["t"]).assert_silent_on("incremental");
        [&here, &there].iter().for_each(|ws| ws.write("in", "two"));
        here.ox(&run).assert_ran(["t"]).assert_says("incremental");
        here.sh("rm -rf out dir");
        here.ox(&run).assert_ran(["t"]).assert_silent_on("incremental");
        there.ox(&run).assert_restored(["t"]);
        let describe = "stat -c %A out; cat out";
        assert_eq!(there.sh(describe), there.sh(&format!("rm -rf out dir; {command}; {describe}")), "{command}");
    }
}

#[test]
fn removing_or_overwriting_an_earlier_output_leaves_a_result_clean() {
    for command in [
        "cat in > out",
        "cp in out",
        "cp in new; mv new out",
        "rm -rf dist; mkdir -p dist/deep; cp in dist/deep; ls dist",
        "mkdir -p dist/deep; cat in > dist/deep/out; touch stamp; ln -sf dist/deep/out link",
        "gcc -xc -c in -o in.o; gcc in.o -o app; ./app",
    ] {
        let (here, there, run) = clones(command);
        for text in ["int main() {}", "int main() { return 0; }"].into_iter().filter(|_| have("gcc")) {
            [&here, &there].iter().for_each(|ws| ws.write("in", text));
            here.ox(&run).assert_ran(["t"]).assert_silent_on("incremental");
            there.ox(&run).assert_ran_nothing();
        }
    }
}

#[test]
fn a_copy_over_an_earlier_output_that_keeps_its_old_mode_is_incremental() {
    let ws = task("cp in out");
    ws.write("in", "text");
    runs_once(&ws);
    ws.sh("chmod +x in");
    runs_once(&ws).assert_says("incremental");
}

#[test]
fn no_incremental_builds_from_nothing_and_keeps_what_is_the_users() {
    let ws = task("mkdir -p dist; for f in a b; do test -e dist/$f || cp in dist/$f; done; cat in");
    ws.write("in", "one");
    runs(&ws);
    ws.sh("printf two > in; echo mine > dist/notes");
    runs(&ws).assert_says("incremental");
    ws.ox("run t -n --no-incremental").assert_says("its last result was incremental");
    ws.write("dist/b", "edited");
    ws.ox("run t --no-incremental").assert_ran(["t"]).assert_says("ox get").assert_silent_on("(incremental");
    assert_eq!(ws.sh("cat dist/a dist/b dist/notes"), "twotwomine\n");
    ws.ox("run t --no-incremental").assert_ran_nothing();
    ws.ox("run t --no-incremental --cache-validation mtime").assert_fails(["needs tracing"]);
}

#[test]
fn a_job_that_needs_an_incremental_task_is_not_shared_as_if_that_were_clean() {
    let (here, there, run) = clones("test -e out || cp in out; cat in");
    let run = run.replacen(" t ", " report ", 1);
    for ws in [&here, &there] {
        ws.append("Oxymakefile.toml", "[rule.report]\nneeds = 't'\noutput = 'report'\nshell = 'cp out report'");
    }
    for text in ["one", "two"] {
        [&here, &there].iter().for_each(|ws| ws.write("in", text));
        here.ox(&run).assert_ran(["t", "report"]);
    }
    there.ox(&run).assert_ran(["t", "report"]);
    assert_eq!(there.read("report"), "two");
}

#[test]
fn a_traced_rule_that_keeps_files_beside_its_output_is_incremental_too() {
    let ws = task("test -e part || cp in part; cat part > out");
    ws.append("Oxymakefile.toml", "input = 'in'\noutput = 'out'\ntrace = true");
    ws.write("in", "one");
    runs(&ws);
    ws.write("in", "two");
    runs(&ws).assert_says("incremental: it found part");
    hits(&ws);
    ws.sh("rm part out");
    runs(&ws);
    assert_eq!(ws.read("out"), "two");
}

#[test]
fn a_deleted_folder_comes_back_whole_although_the_tool_remembers_having_written_it() {
    let ws = task(
        "mkdir -p dist; test -e info || : > info
         for f in a b; do grep -q $f-$(cat $f) info || { cp $f dist; echo $f-$(cat $f) >> info; }; done",
    );
    ws.sh("echo 1 > a; echo 1 > b");
    runs(&ws);
    ws.sh("echo 2 > a; rm -r dist");
    ws.ox("run t").assert_ok().assert_says("went by `info`, and did not write `dist/b` again").assert_says("ox get");
    assert_eq!(ws.sh("cat dist/a dist/b"), "2\n1\n");
    ws.sh("rm -r dist info");
    hits(&ws);
    ws.sh("echo 3 > a; rm dist/b");
    runs(&ws).assert_says("did not write `dist/b` again").assert_says("--no-incremental");
}

#[test]
fn an_earlier_output_that_is_committed_to_git_is_a_source() {
    let ws = task("test -e lock || date +%N > lock; cat lock in > out");
    ws.write("in", "one");
    runs(&ws);
    if have("git") {
        let pinned = ws.sh("git init -q; git add lock; printf two > in; cat lock");
        ws.ox("run t --no-incremental").assert_ran(["t"]).assert_silent_on("(incremental");
        assert_eq!(ws.read("lock"), pinned);
    }
}

#[test]
fn bytecode_that_hides_an_edit_from_python_makes_a_result_incremental() {
    let ws = task("unset PYTHONDONTWRITEBYTECODE; python3 -c 'import word; print(word.IS)'");
    let edit = |text| ws.sh(&format!("echo 'IS = \"{text}\"' > word.py; touch -d 2020-01-01 word.py"));
    if have("python3") {
        edit("old");
        runs_once(&ws).assert_silent_on("incremental");
        edit("new");
        runs(&ws).assert_says("old\n").assert_says("incremental: it found __pycache__/word.");
        ws.ox("run t --no-incremental").assert_says("new\n");
    }
}

#[test]
fn a_task_whose_only_result_lies_outside_is_fresh_only_against_its_last_run() {
    let ws = task("cp version ../installed");
    for version in ["A", "B", "A"] {
        ws.write("version", version);
        runs_once(&ws);
        assert_eq!(ws.read("../installed"), version);
    }
}

/// All that is in the workspace's files, rescued ones included, but for the cache.
fn all_text(ws: &Workspace) -> String {
    ws.sh("find . -path ./.oxymake/cache -prune -o -type f -exec cat {} +")
}

#[test]
fn what_a_task_moved_in_or_added_up_is_rescued_and_not_removed() {
    for inbox in ["inbox", "../inbox"] {
        let ws = task(&format!("mkdir -p kept; cat turn; for f in {inbox}/*; do test ! -e $f || mv $f kept; done"));
        ws.sh(&format!("mkdir {inbox}; echo precious > {inbox}/a"));
        for turn in ["1", "2"] {
            ws.write("turn", turn);
            runs(&ws);
        }
        ws.write("turn", "3");
        ws.ox("run t --no-incremental").assert_says("`kept/a` held what a job has gathered");
        assert!(all_text(&ws).contains("precious"));
    }

    let ws = task("cat in >> ledger");
    for row in ["one ", "two ", "three ", "one "] {
        ws.write("in", row);
        ws.ox("run t").assert_ok();
    }
    assert!(all_text(&ws).contains("one two three "));
}

#[test]
fn no_incremental_leaves_the_users_folders_and_links() {
    let ws = task("cat in > new; mv new out; mkdir -p build; cat in > build/file");
    ws.sh("mkdir out; echo 1 > in");
    runs(&ws);
    ws.sh("mv build ../far; ln -s ../far build; echo 2 > in");
    runs(&ws);
    ws.write("in", "3");
    ws.ox("run t --no-incremental").assert_ran(["t"]);
    assert_eq!(ws.sh("cat out/new ../far/file"), "33");
}

#[test]
fn no_incremental_clears_what_a_killed_run_a_deleted_source_or_a_linked_folder_has_left() {
    let ws = task(
        "test -e out || { echo half > out; touch ../begun; until test -e ../go; do sleep 0.01; done; echo whole > out; }",
    );
    let running = ws.start("run t");
    ws.wait_for("../begun");
    running.signal(rustix::process::Signal::KILL);
    drop(running.wait());
    ws.write("../go", "");
    ws.ox("run t --no-incremental").assert_ran(["t"]);
    assert_eq!(ws.read("out"), "whole\n");

    let ws = task("mkdir -p dist; cp src/* dist");
    for change in ["mkdir src; touch src/a src/b", "rm src/b"] {
        ws.sh(change);
        runs(&ws);
    }
    ws.ox("run t --no-incremental").assert_ok();
    assert_eq!(ws.sh("ls dist"), "a\n");

    let ws = task("test -e build/out || cp in build/out; cat in");
    ws.sh("mkdir ../far; ln -s ../far build; echo 1 > in");
    runs_once(&ws);
    ws.write("in", "2");
    runs_once(&ws).assert_says("incremental: it found ../far/out");
    ws.ox("run t --no-incremental").assert_ran(["t"]);
    assert_eq!(ws.read("build/out"), "2");
}

#[test]
fn an_incremental_result_still_rests_on_what_its_earlier_outputs_were_made_from() {
    let ws = task("cat turn; test -e out || cp in out");
    ws.sh("echo 1 > turn; echo old > in");
    runs_once(&ws);
    ws.write("turn", "2");
    runs_once(&ws).assert_says("incremental");
    ws.write("in", "new");
    runs_once(&ws).assert_says("in changed (incremental");
}

#[test]
fn a_write_that_needs_an_earlier_output_is_incremental() {
    for (first, later) in [("mkdir o; echo 1 > o/f", "echo 2 > o/f"), ("echo 1 > o", "dd if=build of=o conv=nocreat")] {
        let (here, there, run) = clones("sh build");
        here.write("build", first);
        here.ox(&run).assert_ran(["t"]).assert_silent_on("incremental");
        [&here, &there].iter().for_each(|ws| ws.write("build", later));
        here.ox(&run).assert_ran(["t"]).assert_says("incremental: it found o in place");
        there.ox(&run).assert_code(1);
    }
}

#[test]
fn a_clean_build_removes_what_the_tasks_other_steps_have_left() {
    let ws = task("sh keep 1");
    ws.write("keep", "test -e app || echo $1 > app");
    runs(&ws);
    for (command, app) in [("sh keep 2 && cat app", "2\n"), ("sh keep 3", "3\n")] {
        ws.write("Oxymakefile.toml", format!("rule.t.shell = '{command}'"));
        ws.ox("run t --no-incremental").assert_ok();
        assert_eq!(ws.read("app"), app);
    }
}

#[test]
fn bytecode_that_python_takes_for_another_source_is_incremental() {
    for (compile, change) in [
        ("--invalidation-mode unchecked-hash", "echo X=22 > one.py"),
        ("--invalidation-mode timestamp", "ln -sfn two.py conf.py"),
    ] {
        let ws = task("python3 -c 'import conf'");
        if have("python3") {
            ws.sh("echo X=1 > one.py; echo X=2 > two.py; touch -r one.py two.py; ln -s one.py conf.py");
            ws.sh(&format!("python3 -m compileall -q {compile} conf.py; {change}"));
            runs(&ws).assert_says("incremental");
        }
    }
}

#[test]
fn a_clean_build_leaves_what_a_needed_task_writes_too() {
    let ws = Workspace::new("rule.build.shell = 'sh cc'\nrule.t = { needs = ['build'], shell = 'sh use && sh cc' }");
    ws.sh("echo 'echo made > app' > cc; echo 'cat app' > use");
    for _ in 0..2 {
        ws.ox("run t --no-incremental").assert_ok().assert_says("made");
        ws.append("use", "true\n");
    }
}

#[test]
fn a_folder_that_holds_a_file_in_git_is_no_earlier_output() {
    let ws = task("mkdir out; echo 1 > out/f");
    if have("git") {
        runs(&ws);
        ws.sh("git init -q; touch out/.gitkeep; git add out/.gitkeep");
        ws.replace("Oxymakefile.toml", "mkdir out; ", "");
        runs(&ws).assert_silent_on("incremental");
    }
}

//! What counts outside the workspace: linked folders, modules, and the repository's git folder.

use super::*;

#[test]
fn a_linked_folder_counts_by_every_route() {
    for command in [
        "cat data/*",
        "grep -r . data/",
        "cd data; cat a",
        "cat $(realpath data)/a",
        "cat ../data/a",
        "cat $(readlink -f deep/data)/a",
        "exec 3< deep/data; cat /proc/self/fd/3/a",
    ] {
        let ws = task(command);
        ws.sh("mkdir ../data deep; echo old > ../data/a");
        ws.sh(if command.contains("deep") { "ln -s ../../data deep" } else { "ln -s ../data ." });
        runs_once(&ws).assert_says("old");
        ws.write("../data/a", "edited");
        runs_once(&ws).assert_says("edited").assert_says("../data/a changed");
    }
}

#[test]
fn a_clone_is_judged_by_the_folder_that_its_own_link_leads_to() {
    let [here, there] = [(); 2].map(|()| task("cd data; cat *"));
    let run = format!("run t --cache-remote {}", here.outside("remote").display());
    [&here, &there].iter().for_each(|ws| drop(ws.sh("mkdir ../data; ln -s ../data .; echo same > ../data/a")));
    here.ox(&run).assert_ran(["t"]);
    there.ox(&run).assert_ran_nothing();
    there.write("../data/b", "added");
    there.ox(&run).assert_ran(["t"]).assert_says("added");
}

#[test]
fn a_module_outside_the_workspace_has_its_reads_and_its_writes_checked() {
    for path in ["../lib", "linked"] {
        let ws = Workspace::new(&format!("module.lib.path = '{path}'"));
        ws.write(
            "../lib/Oxymakefile.toml",
            "rule.t.shell = 'mkdir -p dist __pycache__; date +%N > __pycache__/x; cat in > dist/out'",
        );
        ws.sh("ln -s ../lib linked; echo one > ../lib/in");
        for change in ["true", "echo two > in", "rm -r dist", "echo one > in"] {
            ws.sh(&format!("cd ../lib; {change}"));
            ws.ox("run lib:t").assert_ran(["lib:t"]).assert_silent_on("warning");
            ws.ox("run lib:t").assert_ran_nothing();
            assert_eq!(ws.read("../lib/dist/out"), ws.read("../lib/in"));
        }
    }
}

#[test]
fn a_new_commit_is_seen_from_a_worktree_and_from_a_subfolder() {
    let git = "git -c user.name=t -c user.email=t@example.invalid";
    let in_worktree = "git init -q ../main; cd ../main; COMMIT first; mv ../ws ../saved; git worktree add -q ../ws; mv ../saved/* ../ws";
    for set_up in [in_worktree, "git init -q ..; COMMIT first"].into_iter().filter(|_| have("git")) {
        let ws = task("git log -1 --format=%s > stamp");
        let sh = |script: &str| ws.sh(&script.replace("COMMIT", &format!("{git} commit -q --allow-empty -m")));
        sh(set_up);
        runs_once(&ws);
        sh("COMMIT second");
        runs_once(&ws);
        assert_eq!(ws.read("stamp"), "second\n");
    }
}

#[test]
fn a_file_that_is_named_like_a_blob_is_a_file_like_any_other() {
    let name = format!("ab/{}", "ab".repeat(32));
    let ws = task(&format!("mkdir -p out/ab; cp store/{name} out/{name}; ln -s {name} out/link"));
    for text in ["one", "two"] {
        ws.write(format!("store/{name}"), text);
        runs_once(&ws);
        ws.remove("out");
        hits(&ws);
        assert_eq!(ws.sh("cat out/link; readlink out/link"), format!("{text}{name}\n"));
        ws.remove("out");
    }
}

#[test]
fn the_repository_of_a_worktree_inside_the_workspace_counts() {
    let ws = task("git -C dep log --format=%s");
    let commit = "-c user.name=a -c user.email=a@example.org commit -q --allow-empty -m";
    if have("git") {
        ws.sh(&format!("git init -q ../up; git -C ../up {commit} first; git -C ../up worktree add -q $PWD/dep"));
        runs_once(&ws);
        ws.sh(&format!("git -C dep {commit} second"));
        runs(&ws).assert_says("second");
    }
}

#[test]
fn a_file_in_shared_memory_counts_behind_a_link_and_is_otherwise_scratch() {
    let far = tempfile::tempdir_in("/dev/shm").unwrap();
    let far = far.path().display();
    let ws = task(&format!("cat data; echo left > {far}/scratch"));
    ws.sh(&format!("echo one > {far}/data; ln -s {far}/data data"));
    runs_once(&ws);
    ws.sh("echo two > data");
    runs(&ws).assert_says("two");
}

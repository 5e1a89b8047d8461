//! `ox track` and `ox untrack`, pointers, and what `ox status` says of them.

use super::{STUDY, origin, states};
use crate::support::Workspace;

#[test]
fn git_gets_the_pointers_and_not_the_data_whatever_its_names() {
    let ws = Workspace::empty_in(&std::env::temp_dir(), "ws");
    ws.git(r"git init -q; mkdir -p sub/set; printf 'x\r\n' > .gitignore; cd sub; echo 1 | tee set/a 'a [1]*.csv ' 'a 1.csv ' '#b' $'\xff'");
    let track = ws.ox_with("track set #b", |ox| {
        let odd = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(b"\xff");
        ox.arg("a [1]*.csv ").arg(odd).current_dir(ws.path("sub"))
    });
    track.assert_ok().assert_silent_on("warning");
    let seen = "\"sub/#b.ox\"\n.gitignore\nsub/a 1.csv \nsub/a [1]*.csv .ox\nsub/set.ox\n\"sub/\\377.ox\"\n";
    let mut expected: Vec<_> = seen.lines().map(|line| line.trim_matches('"')).collect();
    let listed = ws.git("git ls-files --others --exclude-standard");
    let mut found: Vec<_> = listed.lines().map(|line| line.trim_matches('"')).collect();
    [&mut expected, &mut found].into_iter().for_each(|lines| lines.sort());
    assert_eq!(found, expected);
    assert!(ws.read(".gitignore").starts_with("x\r\n# Tracked by ox\r\n/sub/#b\r\n"));
    assert_eq!(ws.read("sub/set.ox").lines().count(), 6);
}

#[test]
fn a_pointer_depends_only_on_the_content_and_untrack_undoes_it() {
    let ws = origin(STUDY);
    let pointer = ws.read("images.ox");
    ws.ox("untrack images data/raw.csv.ox").assert_ok();
    assert_eq!(
        ws.git("git status --porcelain"),
        " M .gitignore\n D data/raw.csv.ox\n D images.ox\n?? data/raw.csv\n?? images/\n"
    );
    assert_eq!((&*states(&ws), &*ws.read(".gitignore")), ("", "model\nsum\nout\n"));
    ws.ox("checkout images").assert_ok();
    ws.ox("untrack images").assert_fails(["not tracked"]);
    ws.sh("cp -r images copy; rm -r images .oxymake; mv copy images; mkdir images/__pycache__");
    ws.ox("track images").assert_ok();
    assert_eq!(ws.read("images.ox"), pointer);
    ws.clone_it().ox("untrack images").assert_fails(["not all here"]);
}

#[test]
fn branches_that_change_different_data_merge_and_a_conflict_is_named() {
    let ws = origin(STUDY);
    let change = |script: &str, paths: &str| {
        ws.git(script);
        ws.ox(&format!("track {paths}")).assert_ok();
        ws.commit();
    };
    change("git switch -qc other; echo two > data/raw.csv; echo > a", "data/raw.csv a");
    ws.git("git switch -q main");
    ws.ox("checkout data").assert_ok();
    change("rm a; echo 11 > images/11.txt; echo > z", "images z");
    ws.git("git merge -q --no-edit other");
    ws.ox("pull").assert_ok();
    assert_eq!(states(&ws), "a current, data/raw.csv current, images current, z current");

    change("echo ours > data/raw.csv", "");
    change("git switch -q other; echo theirs > data/raw.csv", "data/raw.csv --force");
    ws.git("! git merge -q main");
    for command in ["run", "checkout", "push"] {
        ws.ox(command).assert_fails(["a merge conflict is left in the pointer `data/raw.csv.ox`"]);
    }
    ws.ox("track data/raw.csv").assert_ok();
    ws.ox("run").assert_ok();
    assert_eq!(ws.read("model"), "THEIRS\n");
}

#[test]
fn status_shows_each_edit_until_it_is_tracked_and_commit_leaves_data_alone() {
    let ws = origin(STUDY);
    ws.ox("run").assert_ok();
    ws.ox("status --check").assert_ok().assert_says("2 tracked paths: 2 current");
    let edits = [
        ("cp -p images/1.txt ../old; echo 9 > images/1.txt; touch -r ../old images/1.txt", "1 changed (1.txt)"),
        ("rm images/2.txt", "1 removed (2.txt)"),
        ("echo > images/sub/new", "1 added (sub/new)"),
        ("chmod +x images/3.txt", "1 changed (3.txt)"),
        ("mkdir images/empty", "1 added (empty)"),
    ];
    for (edit, words) in edits {
        ws.sh(edit);
        ws.ox("run").assert_ok();
        ws.ox("commit").assert_ok();
        ws.ox("status --check").assert_fails([&format!("images: edited ({words};")]);
        ws.ox("status model").assert_ok().assert_says("1 tracked path: 1 current");
        ws.ox("push").assert_ok().assert_says("`images` has edits that are not recorded");
        ws.ox("track").assert_ok().assert_says(words);
        assert_eq!(states(&ws), "data/raw.csv current, images current");
    }
    ws.ox("commit data/raw.csv").assert_ok().assert_says("`ox track` stores");
    ws.write("loose", "precious");
    ws.ox("push loose").assert_fails(["`loose` is neither tracked data nor", "`ox track`"]);
}

#[test]
fn what_cannot_be_put_back_is_refused_and_the_other_paths_are_tracked() {
    let ws = origin(STUDY);
    ws.ox("run").assert_ok();
    ws.git("mkdir linked piped repo nest; ln -s .. linked/up; mkfifo piped/p; git init -q repo; ln -s model link");
    ws.sh("echo 'main() {}' > prog.ox; echo | tee prog fine nest/a");
    let cases = [
        ("linked", "`linked/up` is a link"),
        ("link", "`link` is a link"),
        ("piped", "is a pipe"),
        ("repo", "`repo/.git`"),
        ("images/1.txt", "lies in `images`"),
        ("data", "`data/raw.csv.ox` is a pointer"),
        ("nest nest/a", "named too"),
        ("model", "rule `train` writes there"),
        ("prog", "is no pointer"),
        ("..", "no part of the workspace"),
        (".", "no part of the workspace"),
        ("nothing", "does not exist"),
    ];
    for (path, words) in cases {
        ws.ox(&format!("track {path} fine")).assert_fails([words]);
    }
    assert_eq!(states(&ws), "data/raw.csv current, fine current, images current, nest current");
    assert_eq!(ws.read("prog.ox"), "main() {}\n");
}

#[test]
fn it_warns_where_git_would_keep_the_data_or_lose_the_pointer() {
    let ws = origin(STUDY);
    ws.sh("mkdir out; echo | tee out/a kept");
    ws.commit();
    ws.ox("track kept").assert_ok().assert_says("git has `kept` too");
    ws.ox("track out/a").assert_ok().assert_says("git ignores the pointer `out/a.ox`");
    ws.ox("push").assert_ok().assert_says("1 pushed");
    assert!(states(&ws).contains("out/a current"));
}

#[test]
fn a_damaged_or_a_later_pointer_is_refused_by_name() {
    let ws = origin(STUDY).clone_it();
    let pointer = ws.read("data/raw.csv.ox");
    let cases = [
        (pointer.replace("ox-data = 1", "ox-data = 2"), "has format 2"),
        (pointer.replace("file = \"", "file = \"0"), "64 hexadecimal digits"),
        (pointer.replace("size", "sise"), "is damaged"),
        ("ox-data = 1\nsize = 4\n".into(), "needs either"),
    ];
    for (text, words) in cases {
        ws.write("data/raw.csv.ox", text);
        for command in ["run", "pull", "status"] {
            ws.ox(command).assert_fails(["`data/raw.csv.ox`", words]);
        }
    }
}

#[test]
fn data_needs_neither_a_workflow_nor_git() {
    let [ann, bob] = ["ann", "bob"].map(|name| Workspace::empty_in(&std::env::temp_dir(), name));
    let remote = format!("--cache-remote {}", ann.outside("remote").display());
    ann.ox("status").assert_fails(["there is no `Oxymakefile.toml`"]);
    ann.write("sub/raw", "one");
    ann.ox("track sub/raw").assert_ok();
    ann.ox("push").assert_fails(["there is no remote"]);
    ann.ox(&format!("push {remote} --remote-mode read")).assert_fails(["only read"]);
    ann.ox_with(&format!("push {remote}"), |ox| ox.current_dir(ann.path("sub"))).assert_ok();
    bob.write("sub/raw.ox", ann.read("sub/raw.ox"));
    assert_eq!(states(&bob), "sub/raw absent");
    bob.ox("pull").assert_fails(["`sub/raw`", "not on this machine", "no remote"]);
    bob.ox(&format!("pull {remote}")).assert_ok();
    assert_eq!(bob.read("sub/raw"), "one");
    bob.ox("verify").assert_ok().assert_says("1 file of tracked data");
}

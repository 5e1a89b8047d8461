//! `ox pull` and `ox checkout`: each commit's data comes back, and no edit goes unrescued.

use super::{STUDY, branch_off, contents, origin, states};

#[test]
fn a_clone_pulls_the_data_and_the_results_of_each_commit_or_only_what_it_names() {
    let ws = origin(STUDY);
    ws.ox("run").assert_ok();
    let first = contents(&ws, "images");
    branch_off(&ws);
    let (second, clone) = (contents(&ws, "images"), ws.clone_it());
    clone.ox("pull images/2.txt").assert_ok();
    assert_eq!(clone.sh("find data images -type f | sort"), "data/raw.csv.ox\nimages/2.txt\n");
    assert_eq!(states(&clone), "data/raw.csv absent, images partial");
    clone.ox("pull images/nothing").assert_fails(["holds no `nothing`"]);
    clone.ox("pull").assert_ok().assert_says("no result is known for 2 jobs");
    clone.ox("checkout").assert_fails(["does not have its result"]);
    assert_eq!(contents(&clone, "images"), second);

    for ws in [&ws, &clone] {
        ws.git("git switch -q main");
        assert_eq!(states(ws), "data/raw.csv outdated, images outdated");
        ws.ox("checkout").assert_ok();
        assert_eq!([contents(ws, "images"), ws.read("data/raw.csv"), ws.read("model")], [&first, "one\n", "ONE\n"]);
        ws.ox("status --check").assert_ok();
        assert_eq!(ws.git("git status --porcelain"), "");
    }
}

#[test]
fn an_edit_is_refused_and_with_force_rescued_and_a_deletion_is_undone() {
    let ws = origin(STUDY);
    let first = contents(&ws, "images");
    branch_off(&ws);
    ws.git("echo mine > data/raw.csv; echo edit > images/2.txt; cp images/4.txt images/added; git switch -q main");
    let edited = contents(&ws, "images");
    for command in ["checkout data images", "pull data images"] {
        ws.ox(command).assert_fails(["`data/raw.csv`: it was edited", "`images/2.txt` is new or was edited"]);
    }
    ws.ox("run").assert_fails(["was edited, and its pointer has changed too"]);
    ws.ox("checkout --only-missing data images").assert_ok();
    assert_eq!([contents(&ws, "images"), ws.read("data/raw.csv")], [&edited, "mine\n"]);

    let digest = ws.ox("checkout --force data").assert_ok().word_after("`ox get ");
    assert_eq!(ws.ox(&format!("get {digest}")).stdout, "mine\n");
    let digest = ws.ox("checkout --force images").assert_ok().word_after("`ox get ");
    ws.ox(&format!("get {digest} -o back")).assert_ok();
    assert_eq!(ws.sh("cat back/images/{2.txt,added}"), "edit\n4\n");

    ws.sh("rm -r images/sub images/5.txt");
    ws.ox("checkout images").assert_ok();
    assert_eq!(contents(&ws, "images"), first);
}

#[test]
fn a_version_is_replaced_only_once_the_store_has_a_sound_copy_of_it() {
    let ws = origin(STUDY);
    ws.write("data/raw.csv", "never pushed");
    ws.ox("track").assert_ok();
    ws.git("blob=$(grep -rl 'never pushed' .oxymake/data/blobs); rm $blob; echo damaged > $blob; git checkout -q .");
    let digest = ws.ox("checkout data").assert_ok().assert_says("was damaged").word_after("it was ");
    assert_eq!([ws.read("data/raw.csv"), ws.ox(&format!("get {digest}")).stdout], ["one\n", "never pushed"]);

    // Without the store, nothing says that the data in the workspace is recorded.
    branch_off(&ws);
    ws.git("rm -r .oxymake; git switch -q main");
    ws.ox("checkout data images").assert_fails(["`--force`"]);
    assert_eq!(ws.read("data/raw.csv"), "two\n");
}

#[test]
fn a_damaged_stored_copy_is_never_placed_and_comes_again_from_the_remote() {
    let ws = origin(STUDY);
    let first = contents(&ws, "images");
    ws.sh("rm -r images; for blob in .oxymake/data/blobs/??/*; do rm $blob; echo 7 > $blob; done");
    ws.ox("checkout images --cache-remote=").assert_fails(["no remote"]);
    assert!(!ws.exists("images"));
    ws.ox("checkout images").assert_ok().assert_says("was damaged");
    assert_eq!(contents(&ws, "images"), first);
    ws.ox("verify").assert_fails(["1 damaged"]);
    ws.ox("track data/raw.csv").assert_ok();
    assert_eq!(ws.ox("get data/raw.csv --cache-remote=").stdout, "one\n");
}

#[test]
fn data_goes_with_its_pointer_unless_it_is_edited_or_git_has_taken_it_over() {
    let ws = origin(STUDY);
    ws.git("git switch -qc other; echo 1 | tee extra edited moved");
    ws.ox("track extra edited moved").assert_ok();
    ws.commit();
    ws.git("git switch -q main; echo 2 | tee edited moved; git add moved; git commit -qm moved");
    ws.ox("run").assert_ok().assert_says("`extra` is no longer tracked here");
    let checkout = ws.ox("checkout").assert_fails(["`edited`: its pointer has gone: it was edited"]);
    assert_eq!(ws.sh("cat edited moved; ls extra* || true"), "2\n2\n");
    assert_eq!(ws.ox(&format!("get {}", checkout.word_after("`ox get "))).stdout, "1\n");
    ws.ox("untrack edited").assert_ok();
    ws.ox("checkout").assert_ok();
    assert_eq!([states(&ws), ws.read("edited")], ["data/raw.csv current, images current", "2\n"]);
}

#[test]
fn files_can_be_added_to_a_folder_that_is_only_partly_here() {
    let ws = origin(STUDY);
    let clone = ws.clone_it();
    clone.ox("pull images/1.txt").assert_ok();
    for ws in [&ws, &clone] {
        ws.sh("echo edit > images/1.txt; echo new > images/new.txt");
    }
    clone.ox("pull images/sub").assert_ok();
    clone.ox("track images").assert_ok().assert_says("9 that are not here stay in it");
    ws.ox("track images").assert_ok();
    assert_eq!(clone.read("images.ox"), ws.read("images.ox"));
    clone.ox("push images").assert_ok();
    clone.commit();
    let third = clone.clone_it();
    third.ox("pull images").assert_ok();
    assert_eq!(contents(&third, "images"), contents(&ws, "images"));
}

#[test]
fn a_folder_that_ox_has_no_note_of_loses_no_file_that_was_never_fetched() {
    let ws = origin(STUDY);
    ws.write("images/new.txt", "new\n");
    ws.ox("track images").assert_ok();
    ws.ox("push images").assert_ok();
    for (before, change) in [("status", "mkdir images"), ("pull images/sub", "rm -r .oxymake")] {
        let clone = ws.clone_it();
        clone.ox(before).assert_ok();
        clone.sh(&format!("{change}; echo new > images/new.txt"));
        clone.ox("run sum --forcerun sum").assert_ok();
        assert_eq!(clone.read("sum"), "12\n");
        clone.sh("rm -r .oxymake images/1.txt");
        clone.ox("track images --cache-remote=").assert_fails(["have yet to be fetched", "--force"]);
        clone.ox("track images").assert_fails(["cannot be told from an older version"]);
        clone.ox("pull images").assert_fails(["all else has been placed"]);
        clone.ox("track images").assert_ok();
        assert_eq!(clone.read("images.ox"), ws.read("images.ox"));
        clone.sh("rm -r .oxymake images/1.txt; echo edit > images/2.txt");
        clone.ox("run sum").assert_ok();
        assert_eq!(clone.read("sum"), "11\n");
        clone.ox("track images --force").assert_ok().assert_says("1 removed (1.txt)");
    }
}

#[test]
fn an_edit_beside_a_colleagues_change_keeps_both_and_nothing_undoes_that_change_unasked() {
    let ws = origin(STUDY);
    branch_off(&ws);
    ws.git("git switch -q main; echo edit > images/3.txt; mkdir images/mine; echo new > images/mine/a");
    for data in ["images", "data/raw.csv"] {
        ws.ox(&format!("track {data}")).assert_fails(["would undo that change"]);
    }
    ws.ox("checkout images").assert_fails(["`images/3.txt` and 1 more", "all else has been placed"]);
    assert_eq!(ws.sh("cd images; cat 1.txt 2.txt 3.txt sub/a.txt mine/a"), "1\n2\nedit\ndeep\nnew\n");
    ws.ox("track images").assert_ok().assert_says("1 added (mine/a), 1 changed (3.txt)");
    ws.ox("track data/raw.csv --force").assert_ok();
    assert_eq!([states(&ws), ws.read("data/raw.csv")], ["data/raw.csv current, images current", "two\n"]);
}

//! Results that give away where they were made: by the workspace's path, or by links into its cache.

use super::fixtures::*;
use crate::support::{Workspace, have};

/// The same project twice, and the arguments that run it on a common remote.
fn clones(make: impl Fn() -> Workspace) -> (Workspace, Workspace, String) {
    let (here, there) = (make(), make());
    let run = format!("run --cache-remote {}", here.outside("remote").display());
    (here, there, run)
}

#[test]
fn a_result_that_holds_the_workspaces_path_is_for_that_path_alone() {
    for (shell, holder) in [
        ("pwd > out.txt", "out.txt"),
        ("ln -s $PWD/in.txt out.txt", "out.txt"),
        (r"pwd | sed 's,/,\\/,g' > out.txt", "out.txt"),
        ("mkdir out.txt; (head -c 3M /dev/zero; pwd) > out.txt/deep", "out.txt/deep"),
    ] {
        let (here, there, run) = clones(|| one_rule(shell));
        here.ox(&run).assert_ran(["make"]);
        there.ox(&run).assert_ran(["make"]).assert_says(&format!("{holder} holds the workspace's path"));
        for ws in [&here, &there] {
            let made = snapshot(ws, ".");
            ws.sh("rm -r out.txt .oxymake");
            ws.ox(&run).assert_restored(["make"]);
            assert!(snapshot(ws, ".") == made);
        }
    }
}

#[test]
fn a_path_counts_however_it_is_escaped_and_by_the_link_that_the_user_came_through() {
    for (name, shell) in [("my work", r#"printf %q "$PWD""#), ("ws", "pwd")] {
        let parent = tempfile::tempdir().unwrap();
        for place in ["a", "b"] {
            let ws = Workspace::empty_in(parent.path(), name);
            ws.write(WORKFLOW, format!("[rule.make]\noutput = 'out'\nshell = '{shell} > out'"));
            let entry = if name == "ws" { parent.path().join(place) } else { ws.path(".").components().collect() };
            _ = std::os::unix::fs::symlink(ws.path("."), &entry);
            let cache = parent.path().join("cache");
            ws.ox_with("run", |ox| ox.env("PWD", &entry).env("OX_CACHE_DIR", cache)).assert_ran(["make"]);
        }
    }
}

#[test]
fn a_relocatable_result_is_shared_only_among_rules_that_say_so() {
    let (here, there, run) = clones(|| one_rule_with("relocatable = true", "pwd > out.txt"));
    here.ox(&run).assert_ran(["make"]);
    there.ox(&run).assert_restored(["make"]);
    there.replace(WORKFLOW, "true", "false");
    there.ox(&run).assert_ran(["make"]);
    one_rule_with("relocatable = 'yes'", "true").ox("run").assert_fails(["Oxymakefile.toml:5", "true"]);
}

#[test]
fn a_copied_workspace_builds_from_its_own_sources() {
    let ws = project("rule.t.shell = 'test -e home || pwd > home; cat $(cat home)/in.txt'");
    ws.ox("run t").assert_ran(["t"]);
    ws.sh("cp -a . ../copy; echo copied > ../copy/in.txt");
    ws.ox_with("run t", |ox| ox.current_dir(ws.outside("copy"))).assert_ran(["t"]).assert_says("copied");
}

#[test]
fn what_was_made_of_links_into_the_cache_is_not_given_to_those_who_have_files() {
    for (input, shell, check) in [
        ("pages", "mkdir -p deep; cp -r pages {output}", "cat deep/site/a"),
        ("pages", "find pages -type f | xargs -r cat > {output}", "cat deep/site"),
        ("pages/a", "tar cf {output} pages/a", "tar xOf deep/site"),
        ("pages/a", "tar czf {output} pages/a", "tar xzOf deep/site"),
    ] {
        let (here, there, run) = clones(|| {
            project(&format!(
                "rule.all.input = 'deep/site'
                 rule.pages = {{ input = 'in.txt', output = 'pages', shell = 'mkdir pages; cp in.txt pages/a' }}
                 rule.site = {{ input = '{input}', output = 'deep/site', shell = '{shell}' }}"
            ))
        });
        if have("tar") {
            here.ox(&format!("{run} --checkout-mode symlink")).assert_ran(["pages", "site"]);
            here.ox(&format!("{run} --checkout-mode symlink")).assert_ran_nothing();
            there.ox(&run).assert_ran(["site"]).assert_says("with pages/a as a link into the cache");
            assert_eq!(there.sh(check), "one\n");
            assert!(!shell.contains("cp -r") || here.sh(check) == "one\n");
        }
    }
}

#[test]
fn a_path_counts_in_the_names_of_an_output_folder() {
    let (here, there, run) = clones(|| one_rule("mkdir -p out.txt$PWD"));
    here.ox(&run).assert_ran(["make"]);
    there.ox(&run).assert_ran(["make"]).assert_says("holds the workspace's path");
}

#[test]
fn a_file_beside_the_workspace_that_a_depfile_names_absolutely_is_each_checkouts_own() {
    let shell = "cat ../lib.h > out.txt; echo out.txt: $(realpath ../lib.h) > out.d";
    let (here, there, run) = clones(|| one_rule_with("depfile = 'out.d'", shell));
    here.write("../lib.h", "here");
    here.ox(&run).assert_ran(["make"]);
    for (text, is_new) in [("here", false), ("there", true)] {
        there.write("../lib.h", text);
        assert_eq!(there.ox(&run).assert_ok().jobs("job_started").len(), usize::from(is_new));
        assert_eq!(there.read("out.txt"), text);
    }
}

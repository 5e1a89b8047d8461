//! What counts as an input of a traced task.

use super::*;

#[test]
fn a_file_that_was_read_counts_by_its_content_and_no_other_does() {
    let ws = task("cat a");
    ws.sh("echo one > a; echo one > b");
    runs_once(&ws);
    ws.sh("touch a; echo two > b; echo new > c");
    hits(&ws);
    ws.write("a", "two");
    runs_once(&ws).assert_says("a changed");
}

#[test]
fn a_file_that_was_only_examined_or_found_absent_counts() {
    let ws = task("test -s flag; test -e deep/down/file; true");
    ws.write("flag", "");
    runs_once(&ws);
    ws.write("flag", "set");
    runs_once(&ws).assert_says("flag changed");
    ws.write("deep/down/file", "");
    runs_once(&ws).assert_says("deep/down/file has appeared");
}

#[test]
fn a_listed_folder_counts_by_its_names_but_a_handle_does_not() {
    let ws = task("echo listed/*; exec 3< held");
    ws.sh("mkdir listed held; touch listed/a");
    runs_once(&ws);
    ws.sh("echo more > listed/a; touch held/new");
    hits(&ws);
    ws.write("listed/b", "");
    runs_once(&ws).assert_says("the entries of listed changed");
}

#[test]
fn a_listing_tells_the_kind_of_each_name_and_the_repositories_inside() {
    let ws = task("find listed -mindepth 1 -maxdepth 1 -type f -o -name .git");
    for change in ["mkdir listed; touch listed/a", "rm listed/a; ln -s b listed/a", "touch listed/.git"] {
        ws.sh(change);
        runs_once(&ws);
    }
}

#[test]
fn links_count_with_what_they_lead_to_even_outside() {
    let ws = task("cat current/../v1/file current/file data/file");
    ws.sh("mkdir -p r/v1 r/v2 ../far; echo 1 | tee r/v1/file r/v2/file ../far/file; ln -s r/v1 current; ln -s ../far data");
    runs_once(&ws);
    ws.sh("ln -sfn r/v2 current");
    runs_once(&ws).assert_says("current changed");
    for file in ["r/v1/file", "r/v2/file", "../far/file"] {
        ws.append(file, "more");
        runs_once(&ws).assert_says(&format!("{} changed", file.trim_start_matches("..")));
    }
}

#[test]
fn outside_the_workspace_only_programs_count_and_path_chooses_them() {
    let ws = task("greet; cat ../note");
    ws.sh(
        "mkdir ../one ../two; echo hi > ../note; printf '#!/bin/sh\\necho one' > ../one/greet; chmod +x ../one/greet",
    );
    let path = format!("{}:{}:/usr/bin:/bin", ws.outside("two").display(), ws.outside("one").display());
    let run = || ws.ox_with("run t", |ox| ox.env("PATH", &path));
    run().assert_ran(["t"]);
    ws.write("../note", "other");
    run().assert_ran_nothing();
    ws.replace("../one/greet", "one", "edited");
    run().assert_ran(["t"]).assert_says("the program greet changed");
    ws.sh("sed s/edited/shadow/ ../one/greet > ../two/greet; chmod +x ../two/greet");
    run().assert_ran(["t"]).assert_says("shadow");
}

#[test]
fn path_chooses_among_programs_in_the_workspace_and_among_virtual_environments() {
    for above in [".", ".."] {
        let ws = task("tool");
        ws.write("../tool", "#!/bin/sh\necho $0");
        for name in ["one", "two"] {
            let folder = ws.sh(&format!(
                "chmod +x ../tool; tool=$(realpath ../tool); mkdir -p {above}/{name}/bin; cd {above}/{name}
                 touch pyvenv.cfg; ln -s $tool bin; pwd"
            ));
            let run = || ws.ox_with("run t", |ox| ox.env("PATH", format!("{}/bin:/usr/bin:/bin", folder.trim())));
            run().assert_ran(["t"]).assert_says(&format!("{name}/bin/tool"));
            run().assert_ran_nothing();
        }
    }
}

#[test]
fn raw_calls_of_a_static_program_are_seen_through_threads_folders_and_handles() {
    let ws = task("./probe");
    let body = r#"
        void *in_thread(void *_) { syscall(SYS_openat, AT_FDCWD, "threaded", O_RDONLY); return 0; }
        pthread_t thread;
        int folder = syscall(SYS_openat, AT_FDCWD, "held", O_PATH);
        struct open_how how = { .flags = O_RDONLY };
        chdir("sub");
        syscall(SYS_openat, folder, "relative", O_RDONLY);
        syscall(SYS_openat2, AT_FDCWD, "newer", &how, sizeof how);
        syscall(SYS_openat, AT_FDCWD, "/proc/self/cwd/roundabout", O_RDONLY);
        syscall(SYS_openat, AT_FDCWD, 1, O_RDONLY);
        pthread_create(&thread, 0, in_thread, 0);
        pthread_join(thread, 0);
        char parameters[120] = {0};
        return !(syscall(SYS_io_uring_setup, 1, parameters) == -1 && errno == ENOSYS);"#;
    if !with_probe(&ws, body) {
        return;
    }
    let files = ["held/relative", "sub/newer", "sub/roundabout", "sub/threaded"];
    files.iter().for_each(|file| ws.write(file, "old"));
    runs_once(&ws);
    for file in files {
        ws.write(file, "new");
        runs_once(&ws).assert_says(&format!("{file} changed"));
    }
}

#[test]
fn two_branches_that_read_other_files_both_hit_and_so_does_another_clone() {
    let ws = task("cat $(cat which) > out");
    ws.sh("echo A > a; echo B > b");
    for (round, branch) in ["a", "b", "a", "b"].into_iter().enumerate() {
        ws.write("which", branch);
        _ = if round < 2 { runs(&ws) } else { hits(&ws) };
        assert_eq!(ws.read("out").trim(), branch.to_uppercase());
    }
    ws.sh("mkdir ../clone; cp a b which Oxymakefile.toml ../clone");
    let cache = ws.path(".oxymake/cache");
    ws.ox_with("run t", |ox| ox.current_dir(ws.outside("clone")).env("OX_CACHE_DIR", cache)).assert_ran_nothing();
    assert_eq!(ws.read("../clone/out"), "B\n");
}

#[test]
fn an_excluded_folder_is_neither_input_nor_output() {
    let ws = task("ls; mkdir -p tmp .pytest_cache; date +%N | tee -a tmp/log >> .pytest_cache/log");
    ws.append("Oxymakefile.toml", "trace = { exclude = ['tmp'] }");
    runs_once(&ws);
    ws.sh("rm -r tmp .pytest_cache");
    hits(&ws);
    assert!(!ws.exists("tmp") && !ws.exists(".pytest_cache"));
    ws.replace("Oxymakefile.toml", "'tmp'", "'[tmp'");
    ws.ox("run t").assert_fails(["Oxymakefile.toml:5", "unclosed"]);
}

#[test]
fn an_input_that_is_edited_while_the_task_runs_keeps_it_out_of_the_cache() {
    let ws = task("cat a > out; touch ../read; until test -e ../go; do sleep 0.01; done");
    ws.write("a", "old");
    let running = ws.start("run t");
    ws.wait_for("../read");
    ws.sh("printf new > a; touch ../go");
    running.wait().assert_ok().assert_says("`a` changed while");
    runs_once(&ws);
    assert_eq!(ws.read("out"), "new");
}

#[test]
fn the_output_of_a_rule_that_a_task_read_is_brought_up_to_date_first() {
    let ws = task("cat made");
    ws.append("Oxymakefile.toml", "[rule.make]\ninput = 'source'\noutput = 'made'\nshell = 'cp source made'");
    ws.write("source", "old");
    ws.ox("run made").assert_ran(["make"]);
    runs_once(&ws);
    ws.write("source", "newer");
    ws.ox("run t").assert_ran(["make", "t"]).assert_says("newer");
}

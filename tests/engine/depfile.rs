//! Inputs that a job reports in a depfile.

use super::fixtures::*;
use crate::support::{Workspace, have};

const PROGRAM: &str = r#"
[config]
units = ["main", "size"]

[rule.all]
input = "app"

[rule.object]
input = "src/{unit}.c"
output = "build/{unit}.o"
depfile = "build/{unit}.d"
tools = ["cc"]
shell = "cc -I$PWD/include -MMD -MP -MF build/{unit}.d -c {input} -o {output}"

[rule.link]
input = "build/{unit}.o"
output = "app"
shell = "cc {input} -o {output}"
"#;

/// A C program that prints `SIZE`, which only `size.c` includes. The compiler names that header by its absolute path.
fn program() -> Option<Workspace> {
    let ws = have("cc").then(|| project(PROGRAM))?;
    ws.write("src/main.c", "int printf(const char *, ...), size(void);\nint main(void) { printf(\"%d\", size()); }\n");
    ws.write("src/size.c", "#include \"size.h\"\nint size(void) { return SIZE; }\n");
    ws.write("include/size.h", "#define SIZE 1\n");
    Some(ws)
}

fn built_program() -> Option<Workspace> {
    let ws = program()?;
    ws.ox("run").assert_ran(["object-main", "object-size", "link"]);
    Some(ws)
}

/// `make` joins the files that `in.txt` lists, and reports them.
fn joiner(more_rules: &str) -> Workspace {
    let shell = "cat $(cat in.txt) > out.txt; sh ../pause; echo out.txt: $(cat in.txt) > out.d";
    one_rule_with(&format!("depfile = 'out.d'\n{more_rules}"), shell)
}

#[test]
fn a_header_recompiles_only_what_includes_it_and_a_comment_links_nothing() {
    let Some(ws) = built_program() else { return };
    ws.ox("run").assert_ran_nothing();

    ws.append("include/size.h", "/* in metres */\n");
    assert_eq!(why(&ws.ox("run").assert_ran(["object-size"]), "object-size"), "include/size.h changed");

    ws.replace("include/size.h", "1", "2");
    ws.ox("run").assert_ran(["object-size", "link"]);
    assert_eq!(ws.sh("./app"), "2");

    ws.replace("include/size.h", "2", "1");
    ws.ox("run").assert_ran_nothing().assert_restored(["object-size", "link"]);
    assert_eq!(ws.sh("./app"), "1");
}

#[test]
fn headers_still_count_after_the_outputs_and_the_state_were_lost() {
    let Some(ws) = built_program() else { return };
    ws.sh("rm -r build app .oxymake/state");
    ws.ox("run").assert_ran_nothing();
    assert!(ws.read("build/size.d").contains("size.h"));

    ws.replace("include/size.h", "1", "2");
    ws.ox("run").assert_ran(["object-size", "link"]);
}

#[test]
fn a_header_may_be_deleted_once_nothing_includes_it() {
    let Some(ws) = built_program() else { return };
    ws.remove("include/size.h");
    ws.ox("run").assert_fails(["object-size", "size.h"]);

    ws.replace("src/size.c", "#include \"size.h\"", "#define SIZE 3");
    ws.ox("run").assert_ran(["object-size", "link"]);
    ws.write("include/size.h", "#error unused\n");
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn a_clone_that_shares_the_cache_is_judged_by_its_own_headers() {
    let Some(ws) = built_program() else { return };
    let run = |clone: &Workspace| ox_env(clone, "OX_CACHE_DIR", ws.path(".oxymake/cache"), "run");
    let [same, other] = [program().unwrap(), program().unwrap()];
    run(&same).assert_ran_nothing();

    other.replace("include/size.h", "1", "5");
    run(&other).assert_ran(["object-size", "link"]);
    assert_eq!([same.sh("./app"), other.sh("./app")], ["1", "5"]);

    same.replace("include/size.h", "1", "5");
    run(&same).assert_ran_nothing();
    assert_eq!(same.sh("./app"), "5");
}

#[test]
fn a_header_with_a_space_a_dollar_or_a_hash_in_its_name_counts() {
    let Some(ws) = program() else { return };
    let headers = ["two words.h", "cost$.h", "no#1.h"];
    for header in headers {
        ws.write(format!("src/{header}"), format!("/* {header} */\n"));
        ws.append("src/size.c", &format!("#include \"{header}\"\n"));
    }
    ws.ox("run build/size.o").assert_ran(["object-size"]);
    ws.ox("run build/size.o").assert_ran_nothing();
    for header in headers {
        ws.append(&format!("src/{header}"), "/* edited */\n");
        ws.ox("run build/size.o").assert_ran(["object-size"]);
    }
}

#[test]
fn each_set_of_discovered_inputs_keeps_its_result() {
    let shell = "cat $(cat choice) > out.txt; echo out.txt: choice $(cat choice) > out.d";
    let ws = one_rule_with("depfile = 'out.d'", shell);
    ws.sh("echo L > left; echo R > right");
    for (choice, runs, expected) in [("left", 1, "L\n"), ("right", 1, "R\n"), ("left", 0, "L\n"), ("right", 0, "R\n")] {
        ws.write("choice", choice);
        assert_eq!(ws.ox("run").assert_ok().jobs("job_started").len(), runs);
        assert_eq!(ws.read("out.txt"), expected);
    }
    ws.write("left", "no longer read");
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn a_discovered_input_that_another_job_makes_is_an_edge_from_then_on() {
    let ws = joiner("[rule.generate]\ninput = 'spec'\noutput = 'made.h'\nshell = 'cp spec made.h'");
    ws.sh("echo made.h > in.txt; echo old > spec");
    ws.ox("run made.h").assert_ran(["generate"]);
    ws.ox("run out.txt").assert_ran(["make"]);

    ws.write("spec", "new\n");
    let run = ws.ox("run out.txt").assert_ok();
    assert_eq!(run.jobs("job_started"), ["generate", "make"]);
    assert_eq!(ws.read("out.txt"), "new\n");

    ws.remove("made.h");
    ws.ox("run out.txt").assert_ran_nothing().assert_restored(["generate"]);
}

#[test]
fn a_job_that_turns_out_to_have_read_a_stale_output_runs_again_in_the_same_run() {
    let ws = joiner("[rule.generate]\ninput = 'spec'\noutput = 'made.h'\nshell = 'cp spec made.h'");
    ws.sh("echo made.h > in.txt; echo old > spec");
    ws.ox("run made.h").assert_ran(["generate"]);

    ws.write("spec", "new\n");
    ws.ox("run out.txt").assert_ok();
    assert_eq!(ws.read("out.txt"), "new\n");
    ws.ox("run out.txt").assert_ran_nothing();
}

#[test]
fn a_result_is_not_stored_if_a_discovered_input_was_edited_while_it_ran() {
    let ws = joiner("");
    ws.sh("echo part.h > in.txt; echo old > part.h");
    let running = start_paused(&ws, "run");
    ws.write("part.h", "new\n");
    release(&ws);
    running.wait().assert_ok().assert_says("part.h");

    ws.ox("run").assert_ran(["make"]);
    assert_eq!(ws.read("out.txt"), "new\n");
}

#[test]
fn a_job_that_does_not_write_its_depfile_fails() {
    one_rule_with("depfile = 'out.d'", "cp {input} {output}").ox("run").assert_fails(["make", "out.d"]);
}

#[test]
fn a_file_that_imports_a_module_is_compiled_again_when_that_changes() {
    if !crate::support::have("g++") {
        return;
    }
    let ws = crate::support::Workspace::new(
        "rule.m = { input = 'm.cc', output = ['m.o', 'gcm.cache/m.gcm'], depfile = 'm.d', shell = 'g++ -std=c++20 -fmodules-ts -MMD -c m.cc' }\n\
         rule.main = { input = 'main.cc', output = 'main.o', depfile = 'main.d', shell = 'g++ -std=c++20 -fmodules-ts -MMD -c main.cc' }",
    );
    ws.write("m.cc", "export module m;\nexport inline int n() { return 1; }\n");
    ws.write("main.cc", "import m;\nint main() { return n(); }\n");
    ws.ox("run m.o").assert_ran(["m"]);
    ws.ox("run main.o").assert_ran(["main"]);
    ws.ox("run main.o").assert_ran_nothing();
    ws.replace("m.cc", "return 1", "return 2");
    ws.ox("run main.o").assert_ran(["m", "main"]);
}

//! Faults that users of other build tools have met, where no test of a feature covers them.

use crate::engine::fixtures::*;
use crate::engine::mount::Mount;
use crate::support::{Workspace, binary, have};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

fn task(command: &str) -> Workspace {
    project(&format!("rule.t.shell = '''{command} '''"))
}

/// A copy of these files of `ws`, somewhere else.
fn clone_of(ws: &Workspace, files: &str) -> Workspace {
    let clone = project(&ws.read(WORKFLOW));
    ws.sh(&format!("cp --parents {files} '{}'", clone.root.display()));
    clone
}

#[test]
fn a_traced_input_that_is_edited_and_put_back_during_its_job_keeps_the_result_out_of_the_cache() {
    let ws = task("cat in.txt; sh ../pause; cp in.txt out; touch ../read; until [ -e ../undone ]; do sleep 0.01; done");
    let running = start_paused(&ws, "run t");
    ws.sh("touch -r in.txt ../time; echo two > in.txt");
    release(&ws);
    ws.wait_for("../read");
    ws.sh("echo one > in.txt; touch -r ../time in.txt; touch ../undone");
    running.wait().assert_ran(["t"]).assert_says("`in.txt` changed while");
    ws.ox("run t").assert_ran(["t"]);
    assert_eq!(ws.read("out"), "one\n");
}

#[test]
fn where_times_count_in_seconds_two_edits_within_one_are_both_seen() {
    let Some(disk) = Mount::ext4() else { return };
    // Such small inodes have no room for fractions.
    disk.offline("mkfs.ext4 -q -F -I 128 image");
    let ws = project_in(&disk.path, "rule.copy = { input = 'in.txt', output = 'out', shell = 'cp in.txt out' }");
    let (mut stamps, mut ties) = (String::new(), 0);
    for round in 100..400 {
        ws.write("in.txt", round.to_string());
        ws.ox("run").assert_ran(["copy"]);
        let before = std::mem::replace(&mut stamps, ws.sh("stat -c '%s %y %z %i' in.txt"));
        ties += usize::from(before == stamps);
        if ties == 2 {
            return;
        }
    }
    panic!("no two edits had the same stamp");
}

#[test]
fn the_platform_counts_and_an_interpreter_that_fails_its_probe_is_an_error_and_no_hit() {
    if !have("python3") {
        return;
    }
    let ws = project("rule.job = { output = 'out.json', call = 'steps:job' }");
    ws.write("steps.py", "def job(): return 1");
    ws.ox("run").assert_ran(["job"]);
    ws.ox("show out.json").assert_says(&format!("linux-{}", std::env::consts::ARCH));

    ws.sh("mkdir ../bin; cd ../bin; printf '#!/bin/sh\necho out of order >&2; exit 1' > python; chmod +x *; cp python{,3}");
    let path = format!("{}:/usr/bin:/bin", ws.outside("bin").display());
    ox_env(&ws, "PATH", path, "run").assert_fails(["cannot start Python", "out of order"]);
    assert_eq!(ws.read("out.json").trim(), "1");
}

#[test]
fn odd_bytes_in_the_root_and_in_names_pass_through_globs_traces_and_a_remote() {
    let odd = OsStr::from_bytes(b"[a] (b) {c} it's \"\xff");
    let workflow = "cache.remote = '../remote'
        rule.join = { input = [{ glob = 'src/**/*.in' }], output = 'out', shell = 'cat {input} > out' }
        rule.t.shell = 'mkdir -p dist; cp -R \"$PWD\"/src/* dist'";
    let ws = Workspace::empty_in(&std::env::temp_dir(), odd);
    ws.write(WORKFLOW, workflow);
    let [source, copy] = ["src", "dist"].map(|top| ws.path(top).join(odd).join(odd).with_extension("in"));
    for content in ["one", "two"] {
        ws.write(&source, content);
        ws.ox("run join t").assert_ran(["join", "t"]).assert_silent_on("warning");
        ws.sh("rm -r .oxymake out dist");
        ws.ox("run join t").assert_ran_nothing().assert_silent_on("warning");
        assert_eq!([ws.read("out"), ws.read(&copy)], [content; 2]);
        ws.remove("dist");
    }
}

#[test]
fn asking_about_a_warm_remote_writes_nothing() {
    let ws = project(&format!("cache.remote = '../remote'\n{CHAIN}"));
    ws.ox("run").assert_ran(["upper", "twice"]);
    ws.sh("rm -r .oxymake mid.txt out.txt");
    let everything = || ws.sh("find . ../remote -printf '%p %s %C@\\n'");
    let before = everything();
    for query in ["status", "run --dry-run", "plan"] {
        ws.ox(query).assert_ok().assert_says("found in the cache");
    }
    assert_eq!(everything(), before);
    ws.ox("run").assert_ran_nothing().assert_restored(["upper", "twice"]);
}

#[test]
fn a_header_that_is_read_by_its_full_path_is_judged_in_each_clone_by_that_clones_copy() {
    let ws = task("cat \"$PWD/include/a.h\" > out");
    ws.write("include/a.h", "same");
    ws.ox("run t").assert_ran(["t"]);
    for (header, runs) in [("same", 0), ("other", 1)] {
        let clone = clone_of(&ws, "include/a.h");
        clone.write("include/a.h", header);
        let run = ox_env(&clone, "OX_CACHE_DIR", ws.path(".oxymake/cache"), "run t").assert_ok();
        assert_eq!((run.jobs("job_started").len(), clone.read("out")), (runs, header.into()));
    }
}

#[test]
fn bytecode_that_a_traced_import_writes_costs_no_rerun_here_or_in_a_clone() {
    if !have("python3") {
        return;
    }
    let ws = task("env -u PYTHONDONTWRITEBYTECODE -u PYTHONPYCACHEPREFIX python3 -c 'import pkg' > out; ls -R pkg");
    ws.write("pkg/__init__.py", "print(6 * 7)\n");
    ws.ox("run t").assert_ran(["t"]).assert_silent_on("warning");
    assert!(ws.exists("pkg/__pycache__"));
    ws.ox("run t").assert_ran_nothing();
    let clone = clone_of(&ws, "pkg/__init__.py");
    ox_env(&clone, "OX_CACHE_DIR", ws.path(".oxymake/cache"), "run t").assert_ran_nothing();
    assert_eq!((clone.read("out"), clone.exists("pkg/__pycache__")), ("42\n".into(), false));
}

#[test]
fn make_notices_that_an_older_result_was_restored() {
    if !have("make") {
        return;
    }
    let ws = project("rule.pack = { input = 'in.txt', output = 'dist', shell = 'mkdir dist; cp in.txt dist/file' }");
    ws.write("Makefile", "made: dist/file\n\tcp dist/file made\n");
    for (content, runs) in [("one", 1), ("two", 1), ("one", 0)] {
        ws.write("in.txt", content);
        assert_eq!(ws.ox("run").assert_ok().jobs("job_started").len(), runs);
        ws.sh("make; touch -d '2 minutes ago' .oxymake/cache/??/* dist/file; touch -d '1 minute ago' made");
        assert_eq!(ws.read("made"), content);
    }
}

#[test]
fn a_tree_from_a_remote_is_the_one_that_was_built_in_every_mode() {
    let script = "mkdir -p dist/void/inner dist/shut; cd dist; echo true | tee plain > script; chmod +x script
        echo x | tee fixed > shut/file; chmod 444 fixed; chmod 555 shut; ln -s gone nothing; ln -s loop loop";
    let ws = project(&format!("cache.remote = '../remote'\nrule.pack = {{ output = 'dist', shell = '''{script}''' }}"));
    let modes = || ws.sh("stat -c '%n %a' dist/{fixed,plain,script,shut,void/inner}");
    ws.ox("run").assert_ran(["pack"]);
    let (built, built_modes) = (snapshot(&ws, "dist"), modes());
    for mode in CHECKOUT_MODES {
        ws.sh("chmod u+w dist/shut; rm -rf dist .oxymake");
        ws.ox(&format!("run --checkout-mode {mode}")).assert_ran_nothing().assert_silent_on("warning");
        assert_eq!(snapshot(&ws, "dist"), built, "{mode}");
        assert!(mode.ends_with("link") || modes() == built_modes, "{}", modes());
    }
    ws.sh("chmod u+w dist/shut");
}

#[test]
fn a_restore_that_cannot_be_done_says_why() {
    let ws = project("rule.make = { output = 'dist/out', shell = 'echo made > dist/out' }");
    ws.ox("run").assert_ran(["make"]);
    ws.sh("rm -r dist; echo mine > dist");
    ws.ox("run").assert_fails(["job `make`", "`dist`", "Not a directory"]);
    assert_eq!(ws.read("dist"), "mine\n");
}

#[test]
fn scripts_can_be_run_the_moment_that_they_come_from_a_remote_as_links() {
    let ws = project(&format!(
        r#"cache.remote = "../remote"
        config.ns = {:?}
        rule.all.input = "said/{{n}}"
        rule.script = {{ output = "bin/{{n}}", shell = '''printf '#!/bin/sh\necho {{n}} > $1\n' > {{output}}; chmod +x {{output}}''' }}
        rule.call = {{ input = ["bin/{{n}}", "in.txt"], output = "said/{{n}}", shell = "{{input[0]}} {{output}}" }}"#,
        Vec::from_iter(0..60)
    ));
    ws.ox("run -j 16").assert_ok();
    for mode in ["hardlink", "symlink"] {
        ws.sh(&format!("rm -rf bin said .oxymake; echo {mode} > in.txt"));
        ws.ox(&format!("run -j 16 --checkout-mode {mode}")).assert_says("60 succeeded, 0 failed, 60 skipped");
    }
}

#[test]
fn twins_beyond_the_most_links_that_a_file_can_have_are_copied() {
    let Some(disk) = Mount::ext4() else { return };
    let rule = "rule.twins = { output = 'dist', shell = 'mkdir dist; echo same | tee dist/{1..9}' }";
    let ws = project_in(&disk.path, rule);
    ws.ox("run").assert_ran(["twins"]);
    ws.sh("rm -r dist; mkdir ../links");
    let link = |name: u32| std::fs::hard_link(ws.path(blob("same\n")), ws.outside(format!("links/{name}")));
    assert_eq!((0..).find_map(|name| link(name).err()).unwrap().kind(), std::io::ErrorKind::TooManyLinks);
    ws.sh("rm ../links/{1..4}");
    ws.ox("run --checkout-mode hardlink").assert_ran_nothing().assert_silent_on("warning");
    assert_eq!(ws.sh("find dist -type f -links 1 | wc -l; cat dist/*"), format!("5\n{}", "same\n".repeat(9)));
}

#[test]
fn a_job_is_done_although_what_it_left_running_never_stops_printing() {
    let chatter = "(while [ -e ../hold ]; do echo more; touch ../paused; done) &";
    let ws = one_rule(&format!("{chatter} until [ -e ../paused ]; do sleep 0.01; done; cp {{input}} {{output}}"));
    ws.write("../hold", "");
    ws.ox("run").assert_ran(["make"]);
    release(&ws);
}

#[test]
fn a_command_line_that_is_too_long_is_named_as_the_cause() {
    let folder = vec!["x".repeat(200); 16].join("/");
    let rule = format!("rule.join = {{ input = '{folder}/{{n}}', output = 'out', shell = 'cat {{input}} > out' }}");
    let ws = project(&format!("config.ns = {:?}\n{rule}", Vec::from_iter(0..2000)));
    ws.sh(&format!("mkdir -p {folder}; cd {folder}; touch {{0..1999}}"));
    ws.ox("run").assert_fails(["Argument list too long"]);
}

/// On a network file system each of these calls is a trip to the server.
#[test]
fn planning_examines_each_file_once_and_several_at_a_time() {
    if !have("strace") {
        return;
    }
    let rule = "rule.copy = { input = ['src/{n}.c', 'in.txt'], output = 'out/{n}.o', shell = 'cp in.txt {output}' }";
    let ws = project(&format!("config.ns = {:?}\nrule.all.input = 'out/{{n}}.o'\n{rule}", Vec::from_iter(0..300)));
    ws.sh("mkdir src; touch src/{0..299}.c");
    let assert_frugal = |args: &str| {
        let mut strace = ws.command("strace");
        strace.args(["-f", "-o", "../calls", "-e", "trace=%%stat,/access", "-e", "inject=%%stat:delay_enter=1ms"]);
        outcome_of(strace.arg(binary()).args(args.split(' ')).env("RAYON_NUM_THREADS", "4")).assert_ok();
        let calls = ws.read("../calls");
        let about = |text: &str| Vec::from_iter(calls.lines().filter(|call| call.contains(text)));
        assert_eq!([".c\"", ".o\"", "\"in.txt"].map(|text| about(text).len()), [300, 300, 1], "{args}");
        let threads =
            std::collections::HashSet::<_>::from_iter(about(".c\"").iter().map(|call| call.split(' ').next()));
        assert!(threads.len() > 1, "{args}");
    };
    assert_frugal("run --dry-run");
    ws.ox("run").assert_ok();
    settle(&ws, "run");
    ["run", "status"].into_iter().for_each(assert_frugal);
}

#[test]
fn more_looks_at_one_path_than_a_trace_could_hold_count_as_one() {
    if !have("gcc") {
        return;
    }
    let ws = task("./look");
    let program = "#include <unistd.h>\nint main() { for (int n = 0; n < 200100; n++) access(\"flag\", F_OK); }";
    ws.write("../look.c", program);
    ws.sh("gcc ../look.c -o look");
    ws.ox("run t").assert_ran(["t"]).assert_silent_on("warning");
    ws.ox("run t").assert_ran_nothing();
    ws.write("flag", "");
    ws.ox("status t").assert_says("flag has appeared");
}

#[test]
fn a_library_that_is_preloaded_into_ox_itself_reaches_a_traced_job_and_hides_nothing() {
    if !have("gcc") {
        return;
    }
    let ws = task("cat in.txt; grep -c own.so /proc/self/maps > /dev/null");
    ws.sh("echo 'int own;' | gcc -shared -xc - -o ../own.so");
    let run = || ox_env(&ws, "LD_PRELOAD", ws.outside("own.so"), "run t").assert_silent_on("warning");
    run().assert_ran(["t"]);
    run().assert_ran_nothing();
    ws.write("in.txt", "two\n");
    run().assert_ran(["t"]).assert_says("two");
}

#[test]
fn a_path_that_is_too_long_for_the_system_is_not_taken_for_absent() {
    let bury =
        "mkdir d; cd d; for n in {1..30}; do name=$(printf %0200d 0); mkdir $name; cd $name; done; echo x > file";
    for input in ["'d'", "[{ glob = 'd/**' }]"] {
        let ws = project(&format!("rule.list = {{ input = {input}, output = 'out', shell = 'touch out' }}"));
        ws.sh(bury);
        ws.ox("run").assert_fails(["too long"]);
    }
    let ws = project(&format!("rule.bury = {{ output = 'd', shell = '{bury}' }}"));
    ws.ox("run").assert_fails(["too long"]);
}

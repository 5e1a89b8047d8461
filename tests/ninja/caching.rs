//! What `ox ninja` adds to Ninja: it goes by content, and has a cache.

use super::{ANEW, assert_at_rest, assert_builds, c_project, project, sh};
use crate::support::{Workspace, have};

const ALL: &[&str] = &["app", "main.o", "other.o"];
const INCLUDE: &str = "-I../src/first -I../src/include";

#[test]
fn a_touch_a_way_back_and_a_new_folder_run_no_compiler() {
    let ws = c_project(INCLUDE);
    assert_builds(&ws, "$NINJA", ALL, &[]);
    assert_at_rest(&ws, "find ../src -type f -exec touch {} +; $NINJA");
    assert_builds(&ws, "sed -i s/one/two/ ../src/include/word.h; $NINJA", &["app", "main.o"], &[]);
    for word in ["one", "two"] {
        let script = format!("echo '#define WORD \"{word}\"' > ../src/include/word.h; $NINJA; ./app");
        assert_builds(&ws, &script, &[], &["app", "main.o"]).assert_says(&format!("\n{word}\n"));
    }
    assert_builds(&ws, &format!("{ANEW}; ./app"), &[], ALL).assert_says("\ntwo\n").assert_says("] CC main.o\n");
    assert_builds(&ws, "$NINJA -t clean; $NINJA", &[], ALL);
    assert!(!ws.exists("build/main.o.d") && !ws.exists("build/.oxymake/cache"));
}

#[test]
fn a_comment_in_a_header_stops_at_the_objects() {
    let ws = c_project(INCLUDE);
    assert_builds(&ws, "$NINJA; echo '/* a */' >> ../src/include/word.h; $NINJA", &["main.o"], &[]);
}

#[test]
fn a_hit_prints_the_warnings_again_and_a_build_with_nothing_to_do_does_not() {
    let ws = c_project(&format!("{INCLUDE} -fdiagnostics-color"));
    ws.append("src/other.c", "#warning mind this\n");
    sh(&ws, "$NINJA").assert_says("warning: #warning mind this").assert_silent_on("\x1b");
    assert_builds(&ws, &format!("export CLICOLOR_FORCE=1; {ANEW}"), &[], ALL)
        .assert_says("mind this")
        .assert_says("\x1b[");
    assert_eq!(sh(&ws, "$NINJA").stdout, "ninja: no work to do.\n");
}

#[test]
fn a_header_that_comes_to_shadow_another_is_seen() {
    let ws = c_project(INCLUDE);
    sh(&ws, "$NINJA").assert_ok();
    ws.write("src/first/unused.h", "");
    sh(&ws, "$NINJA").assert_ok();
    ws.write("src/first/word.h", "#define WORD \"shadow\"\n");
    assert_builds(&ws, "$NINJA; ./app", &["app", "main.o"], &[]).assert_says("\nshadow\n");
}

#[test]
fn a_changed_system_header_or_compiler_runs_what_it_affects() {
    let ws = c_project("-isystem $$SYSTEM");
    ws.replace("build/build.ninja", "-MD", "-MMD");
    ws.write("../system/word.h", "#define WORD \"one\"\n");
    ws.write("../tools/cc", "#!/bin/sh\nexec gcc \"$@\"\n");
    let build = "export SYSTEM=$PWD/../../system PATH=$PWD/../../tools:$PATH; chmod +x ../../tools/*; $NINJA";
    assert_builds(&ws, build, ALL, &[]);
    ws.write("../system/word.h", "#define WORD \"two\"\n");
    assert_builds(&ws, build, &["app", "main.o"], &[]);
    ws.replace("../tools/cc", "gcc", "gcc -O1");
    assert_builds(&ws, build, ALL, &[]);
    assert_builds(&ws, "SYSTEM=$PWD/../../system $NINJA", ALL, &[]);
}

#[test]
fn a_link_among_system_headers_counts_although_gcc_resolves_it_by_itself() {
    let ws = c_project("-isystem $system");
    ws.write(
        "build/build.ninja",
        format!("system = {}\n{}", ws.outside("headers-of-the-system").display(), ws.read("build/build.ninja")),
    );
    ws.write("src/main.c", "#include <stdio.h>\n#include <folder/word.h>\nint main(void) { puts(WORD); }\n");
    ws.sh("cd ..; mkdir headers-of-the-system a b; for word in a b c; do echo \"#define WORD \\\"$word\\\"\" > $word.h; done");
    let steps = [
        ("ln -s ../a.h a/word.h; ln -s ../a h*/folder", "a"),
        ("ln -sf ../b.h a/word.h", "b"),
        ("ln -s ../c.h b/word.h; ln -sfn ../b h*/folder", "c"),
    ];
    for (change, word) in steps {
        sh(&ws, &format!("(cd ../..; {}); $NINJA; ./app", change.replace("h*", "headers-of-the-system")))
            .assert_says(&format!("\n{word}\n"));
    }
}

#[test]
fn the_variables_that_compilers_read_are_keyed() {
    let ws = c_project("");
    ws.write("src/second/word.h", "#define WORD \"two\"\n");
    assert_builds(&ws, "CPATH=../src/include $NINJA; ./app", ALL, &[]).assert_says("\none\n");
    assert_builds(&ws, "CPATH=../src/second $NINJA; ./app", ALL, &[]).assert_says("\ntwo\n");
    assert_builds(&ws, &format!("export CPATH=../src/include UNRELATED=1; {ANEW}"), &[], ALL);
}

#[test]
fn a_result_is_restored_only_with_the_variables_that_its_scripts_may_have_read() {
    let ws = project(
        "rule run\n  command = $line > $out\n\
         build named: run\n  line = echo $$WORD\nbuild script: run\n  line = sh ../src/in\n\
         build unknown: run\n  line = awk 'BEGIN { print ENVIRON[\"WORD\"] }'\n",
    );
    ws.write("src/in", "echo ${WORD}\n");
    let all = &["named", "script", "unknown"];
    assert_builds(&ws, "WORD=a $NINJA", all, &[]);
    assert_at_rest(&ws, "WORD=b $NINJA");
    assert_builds(&ws, &format!("export WORD=a OTHER=1; {ANEW}"), &["unknown"], &["named", "script"]);
    assert_builds(&ws, &format!("export WORD=b; {ANEW}; cat named script unknown"), all, &[])
        .assert_says("\nb\nb\nb\n");
}

#[test]
fn the_time_of_a_compilation_is_not_served_from_the_cache() {
    let ws = c_project(INCLUDE);
    ws.write("src/include/word.h", "#define WORD __TIME__\n");
    sh(&ws, "$NINJA").assert_ok();
    assert_at_rest(&ws, "$NINJA");
    for script in [ANEW, "touch ../src/main.c; $NINJA"] {
        sh(&ws, script).assert_ok();
        assert!(crate::support::ninja::edges(&ws, "build", "ran").contains(&"main.o".into()), "{script}");
    }
}

#[test]
fn a_failed_or_killed_edge_is_never_taken_for_done() {
    let ws = project(
        "rule r\n  command = cp $in $out; test ! -e ../../fail; test ! -e ../../kill || kill -9 $$PPID; test ! -e ../../fail\nbuild out: r ../src/in\n",
    );
    for trouble in ["fail", "kill"] {
        ws.append("src/in", "more\n");
        sh(&ws, &format!("touch ../../{trouble}; ! $NINJA; rm ../../{trouble}; cmp out ../src/in")).assert_ok();
        assert_builds(&ws, "$NINJA", &["out"], &[]).assert_silent_on("warning");
    }
}

#[test]
fn an_interrupt_removes_what_an_edge_had_begun() {
    let ws = project("rule r\n  command = echo half > $out; kill -INT $$PPID; exec sleep 60\nbuild out: r\n");
    sh(&ws, "$NINJA").assert_code(130).assert_says("ninja: build stopped: interrupted by user.\n");
    assert!(!ws.exists("build/out"));
}

#[test]
fn a_command_that_says_it_was_interrupted_stops_the_build_as_under_ninja() {
    let ws = project("rule r\n  command = exit 130\nbuild out: r\n");
    sh(&ws, "$NINJA").assert_code(130).assert_says("ninja: build stopped: interrupted by user.\n");
}

#[test]
fn a_result_is_shown_without_each_path_that_was_sought_in_vain() {
    let ws = project(
        "rule r\n  command = for n in $$(seq 30); do test ! -e no$$n; done; cp $in $out\nbuild out: r ../src/in\n",
    );
    sh(&ws, "$NINJA; $OX show out").assert_says("paths that it looked for in vain").assert_silent_on("no17");
    sh(&ws, "$OX show out --json").assert_says("no17");
}

#[test]
fn with_nothing_to_do_each_edge_passes_its_check() {
    let ws = c_project("-I../src/include");
    sh(&ws, "$NINJA; OX_LOG=debug $NINJA 2> log").assert_ok();
    let log = ws.read("build/log");
    assert!(log.matches("is up to date at a glance").count() == 3 && !log.contains("closer look"), "{log}");
}

#[test]
fn an_edited_output_is_rescued() {
    let ws = project("rule r\n  command = cp $in $out\nbuild out: r ../src/in\n");
    assert_builds(&ws, "$NINJA; echo mine > out; $NINJA", &[], &["out"]).assert_says("ninja: warning: `out` held");
    assert_builds(&ws, "echo also mine > out; echo two > ../src/in; $NINJA", &["out"], &[]).assert_says("rescued");
    assert_eq!(ws.sh("cat build/.oxymake/rescued/*/out | sort"), "also mine\nmine\n");
}

#[test]
fn another_machine_gets_the_results_through_a_remote() {
    let ws = c_project(INCLUDE);
    let remote = "mkdir -p ../../remote; export OX_CACHE_REMOTE=$PWD/../../remote";
    assert_builds(&ws, &format!("{remote}; $NINJA"), ALL, &[]);
    assert_builds(&ws, &format!("{remote}; rm -r $OX_CACHE_DIR; {ANEW}; ./app"), &[], ALL).assert_says("\none\n");
}

#[test]
fn the_cache_is_the_users_and_is_kept_to_its_size() {
    let ws = project("rule r\n  command = cp $in $out\nbuild out: r ../src/in\n");
    let settings = "unset OX_CACHE_DIR; mkdir -p ../../user/ox; ln -sfn $XDG_CACHE_HOME/ox/compiled ../../user/ox/
        export XDG_CACHE_HOME=$PWD/../../user OX_CACHE_MAX_SIZE=2MB";
    for seed in 0..6 {
        ws.write("src/in", crate::support::noise(seed, 600_000));
        sh(&ws, &format!("{settings}; $NINJA")).assert_ok();
    }
    assert_builds(&ws, &format!("{settings}; {ANEW}"), &[], &["out"]);
    assert!(ws.sh("du -sk ../user/ox/ninja | cut -f1").trim().parse::<u32>().unwrap() < 2000);
}

#[test]
fn clones_share_objects_only_with_a_base_folder() {
    if !have("cmake") {
        return;
    }
    let ws = Workspace::empty_in(&std::env::temp_dir(), "clones");
    ws.write(
        "one/CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.20)\nproject(p C)\nadd_library(l SHARED l.c)\nadd_executable(app main.c)\ntarget_link_libraries(app l)\n",
    );
    ws.write("one/l.c", "#include \"l.h\"\nint l(void) { return L; }\n");
    ws.write("one/l.h", "#define L 0\n");
    ws.write("one/main.c", "int l(void);\nint main(void) { return l(); }\n");
    let ran = |clone: &str, base: &str| {
        let script = format!(
            "export OX_BASE_DIR={base}; test -d {clone} || cp -r one {clone}; rm -rf {clone}/build
             cmake -G Ninja -DCMAKE_MAKE_PROGRAM=$NINJA -S {clone} -B {clone}/build; cmake --build {clone}/build"
        );
        super::with_ninja(&ws, &super::ox_ninja(&ws), &script).assert_ok();
        super::edges(&ws, &format!("{clone}/build"), "ran")
    };
    assert_eq!([ran("one", "").len(), ran("two", "").len(), ran("one", "$PWD").len()], [4; 3]);
    // The program holds the path at which it finds its library.
    assert_eq!(ran("two", "$PWD"), ["app"]);
    ws.write("two/l.h", "#define L 7\n");
    assert_eq!(ran("two", "$PWD"), ["CMakeFiles/l.dir/l.c.o", "app", "libl.so"]);
    assert_eq!(ws.sh("two/build/app || echo $?"), "7\n");
}

#[test]
fn without_tracing_edges_go_by_times_and_depfiles() {
    let ws = c_project(INCLUDE);
    let build = |script: &str| format!("export OX_TRACE=0; {script}");
    assert_builds(&ws, &build("$NINJA"), ALL, &[]);
    assert_at_rest(&ws, &build("$NINJA"));
    assert_builds(&ws, &build("touch ../src/include/word.h; $NINJA"), &["app", "main.o"], &[]);
    assert_builds(&ws, &build(ANEW), ALL, &[]);
}

#[test]
fn the_commands_about_results_work_in_the_build_folder() {
    let ws = c_project(INCLUDE);
    // A workflow further up does not take the folder for its own.
    ws.write("Oxymakefile.toml", "rule.hello.shell = 'echo hello'");
    sh(&ws, "$NINJA; $OX status --check").assert_ok().assert_says("3 jobs: 3 fresh");
    ws.replace("src/include/word.h", "one", "two");
    let status = sh(&ws, "$OX status").assert_ok().assert_says("main.o: stale (../src/include/word.h changed)");
    status.assert_says("app: waiting");
    sh(&ws, "$NINJA -d explain").assert_says("ninja explain: main.o is dirty: ../src/include/word.h changed\n");
    sh(&ws, "$OX history main.o").assert_ok().assert_says("word.h changed");
    sh(&ws, "$OX show main.o").assert_ok().assert_says("-c ../src/main.c").assert_says("/usr/include/stdio.h");
    sh(&ws, "$OX report -o page.html; cat page.html; $OX stats; $OX logs; $OX gc")
        .assert_ok()
        .assert_says("\"id\":\"main.o\"");
    sh(&ws, "$OX run hello").assert_ok().assert_says("hello\n");
}

#[test]
fn the_locale_counts_and_so_do_variables_that_no_dollar_names() {
    let ws = project(
        "rule run\n  command = $line > $out\nbuild home: run\n  line = echo ~\nbuild letters: run\n  line = wc -m < ../src/in\n\
         build sum: run\n  line = echo $$((N + 1))\nbuild table: run\n  line = set | grep ^N=\n",
    );
    ws.write("src/in", "é");
    let build = |variables: &str| format!("export XDG_CACHE_HOME=$PWD/../cache {variables}; {ANEW}; cat letters sum");
    assert_builds(&ws, &build("HOME=$PWD N=1 LC_ALL=C"), &["home", "letters", "sum", "table"], &[]);
    assert_builds(&ws, &build("HOME=$PWD/.. N=2 LC_ALL=C"), &["home", "sum", "table"], &["letters"]);
    sh(&ws, &build("HOME=$PWD/.. N=2 LC_ALL=C.UTF-8")).assert_says("\n1\n3\n");
}

#[test]
fn a_header_that_clang_has_precompiled_stays_usable() {
    if !have("clang-16") {
        return;
    }
    for (flag, compiled) in [("", &["a.pch", "main.o"][..]), ("-Xclang -fno-pch-timestamp", &["main.o"])] {
        let ws = project(&format!(
            "rule cc\n  command = clang-16 $flags -c $in -o $out\nbuild a.pch: cc ../src/a.h\n  flags = -x c-header {flag}\n\
             build main.o: cc ../src/main.c | a.pch\n  flags = -include-pch a.pch\n"
        ));
        ws.sh("echo 'int a;' > src/a.h; touch -d 2001-01-01 src/a.h; echo 'int b;' > src/main.c");
        assert_builds(&ws, "$NINJA; touch ../src/a.h; echo 'int c;' >> ../src/main.c; $NINJA", compiled, &[]);
    }
}

#[test]
fn ccache_hides_no_header_that_comes_to_shadow_another() {
    if have("ccache") {
        let ws = c_project("-I../src/first -I../src/include");
        ws.sh("sed -i 's/command = cc -I/command = ccache cc -I/' build/build.ninja; mkdir src/first");
        ws.sh("touch -d 2001-01-01 src/*.c src/include/*");
        let script = "export CCACHE_DIR=$PWD/../../ccache; $NINJA; echo '#define WORD \"two\"' > ../src/first/word.h";
        sh(&ws, &format!("{script}; $NINJA; ./app")).assert_says("\ntwo\n");
    }
}

#[test]
fn a_path_in_a_macro_or_in_an_archive_keeps_clones_apart() {
    let ws = project("");
    for clone in ["one", "two"] {
        let root = ws.path(clone).display().to_string();
        ws.write(format!("{clone}/a.c"), "char data[] = DATA;\n");
        let rules =
            format!("rule cc\n  command = cc '-DDATA=\"{root}\"' -c a.c\nrule pack\n  command = pwd | gzip > $out\n");
        ws.write(format!("{clone}/build.ninja"), format!("{rules}build a.o: cc a.c\nbuild a.gz: pack\n"));
        let script =
            format!("cd ..; OX_BASE_DIR=$PWD $NINJA -C {clone}; grep -q {root} {clone}/a.o; zcat {clone}/a.gz");
        sh(&ws, &script).assert_ok().assert_says(&format!("\n{root}\n"));
    }
}

#[test]
fn what_a_script_or_the_shell_makes_of_a_path_keeps_clones_apart() {
    let ws = project("");
    let commands = [
        ("script", "/bin/sh name.txt > script"),
        ("tool", "pwd | md5sum > tool"),
        ("a.o", r#"cc -DDATA=\"$$PWD\" -c a.c"#),
        ("copy", "cp a.c copy"),
    ];
    let edges = commands.map(|(output, command)| format!("build {output}: r\n  c = {command}\n")).concat();
    for clone in ["one", "two"] {
        ws.write(format!("{clone}/a.c"), "char data[] = DATA;\n");
        ws.write(format!("{clone}/name.txt"), "echo ${PWD##*/}\n");
        ws.write(format!("{clone}/build.ninja"), format!("rule r\n  command = $c\n{edges}"));
        sh(&ws, &format!("cd ..; OX_BASE_DIR=$PWD $NINJA -C {clone}")).assert_ok();
    }
    assert_eq!(super::edges(&ws, "two", "ran"), ["a.o", "script", "tool"]);
    assert_eq!(super::edges(&ws, "two", "restored"), ["copy"]);
}

#[test]
fn the_settings_of_ccache_count_for_a_restore() {
    if have("ccache") {
        let ws = project("rule cc\n  command = ccache cc -c $in\nbuild a.o: cc ../src/a.c\n");
        ws.write("src/a.c", "char file[] = __FILE__;\n");
        let build = |setting: &str| format!("export CCACHE_DIR=$PWD/../../ccache; {setting}; {ANEW}");
        assert_builds(&ws, &build("true"), &["a.o"], &[]);
        assert_builds(&ws, &build("true"), &[], &["a.o"]);
        assert_builds(&ws, &build("export CCACHE_BASEDIR=/"), &["a.o"], &[]);
        assert_builds(&ws, &build("ccache --set-config base_dir=/"), &["a.o"], &[]);
    }
}

#[test]
fn a_variable_of_the_session_that_is_named_and_env_in_a_script_count_for_a_restore() {
    let ws = project(
        "rule r\n  command = $c\nbuild a: r\n  c = echo $$XDG_DATA_HOME > a\nbuild b: r\n  c = sh ../src/b.sh > b\n",
    );
    ws.write("src/b.sh", "env | grep ^MINE\n");
    sh(&ws, &format!("for word in one two; do export MINE=$word XDG_DATA_HOME=$word; {ANEW}; done")).assert_ok();
    assert_eq!(ws.sh("cat build/a build/b"), "two\nMINE=two\n");
}

#[test]
fn a_restored_result_does_not_list_a_header_that_is_gone() {
    let ws = c_project("-I../src/first -I../src/include");
    let shadow = "echo '#include_next <word.h>' > ../src/first/word.h";
    assert_builds(
        &ws,
        &format!("mkdir ../src/first; $NINJA; {shadow}; $NINJA; rm ../src/first/*; $NINJA"),
        &[],
        &["main.o"],
    );
    sh(&ws, "$NINJA -t deps main.o").assert_says("include/word.h").assert_silent_on("first/word.h");
}

#[test]
fn status_says_that_the_manifest_is_out_of_date() {
    let generator = "rule g\n  command = touch $out\n  generator = 1\nbuild build.ninja: g ../src/in\n";
    let ws = project(&format!("{generator}rule r\n  command = echo a > a\nbuild a: r\ndefault a\n"));
    sh(&ws, "$NINJA; $OX status --check").assert_ok().assert_silent_on("A build first");
    let status = sh(&ws, "touch -d 2001-01-01 build.ninja; echo two > ../src/in; $OX status --check");
    status.assert_code(1).assert_says("A build first makes `build.ninja` anew");
    ws.sh("sed -i 's|: g ../src/in|: g checked|' build/build.ninja; touch -d 2001-01-01 build/checked");
    ws.append(
        "build/build.ninja",
        "rule check\n  command = true\n  restat = 1\nbuild checked: check never\nbuild never: phony\n",
    );
    sh(&ws, "$NINJA; $OX status").assert_says("A build first checks `build.ninja`").assert_says("1 job: 1 fresh");
}

//! What changes the graph during a build: a manifest that is made anew, dyndep files, and depfiles.

use super::{ANEW, assert_at_rest, assert_builds, project, sh};
use crate::support::{Workspace, have};

const REGENERATED: &str = "\
rule generate
  command = cp $in $out && test ! -e ../../fail
  description = Generating
  generator = 1
rule write
  command = echo $word > $out
build build.ninja: generate ../src/in
build out: write
  word = one
default out
";

#[test]
fn a_manifest_is_made_anew_only_when_it_is_older_than_its_inputs() {
    let ws = project("");
    ws.write("src/in", REGENERATED);
    assert_builds(&ws, "cp ../src/in build.ninja; $NINJA", &["out"], &[]);
    ws.replace("src/in", "one", "two");
    assert_eq!(sh(&ws, "touch -d '1 minute ago' build.ninja; $NINJA -n").stdout, "[1/1] Generating\n");
    assert_eq!(sh(&ws, "$NINJA").stdout, "[1/1] Generating\n[1/1] echo two > out\n");
    assert_at_rest(&ws, "$NINJA");
    // The user runs the generator.
    assert_builds(&ws, "sed -i s/two/three/ ../src/in; cp ../src/in build.ninja; $NINJA", &["out"], &[])
        .assert_silent_on("warning");
}

#[test]
fn a_generator_that_has_failed_runs_again() {
    let ws = project(REGENERATED);
    ws.write("src/in", REGENERATED);
    let failed = sh(&ws, "touch -d '1 minute ago' build.ninja; touch ../../fail; $NINJA");
    failed.assert_fails(["ninja: error: rebuilding 'build.ninja': subcommand failed\n"]);
    assert_builds(&ws, "rm ../../fail; $NINJA", &["build.ninja", "out"], &[]);
}

#[test]
fn a_generator_runs_for_a_file_that_only_its_depfile_names() {
    let ws = project(&REGENERATED.replace("generator = 1", "generator = 1\n  depfile = build.d"));
    ws.sh("cp build/build.ninja src/in; cd build; echo 'build.ninja: ../src/part' > build.d; touch -d '1 hour ago' build.d; touch ../src/part build.ninja");
    assert_builds(&ws, "$NINJA", &["out"], &[]);
    assert_builds(&ws, "touch -d '1 minute ago' build.ninja ../src/in; $NINJA", &["build.ninja"], &[]);
}

#[test]
fn cmake_notices_a_new_file_that_matches_its_glob() {
    if !have("cmake") {
        return;
    }
    let ws = Workspace::empty_in(&std::env::temp_dir(), "project");
    ws.write(
        "src/CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.20)\nproject(p C)\nfile(GLOB all CONFIGURE_DEPENDS *.c)\nadd_library(l ${all})\ninstall(TARGETS l)\n",
    );
    ws.write("src/a.c", "int a;\n");
    // CMake spells the folder as the user has, through the link.
    let configure = "ln -s project ../link; cd ../link; cmake -G Ninja -DCMAKE_MAKE_PROGRAM=$NINJA -S src -B build --install-prefix $PWD/prefix";
    super::with_ninja(&ws, &super::ox_ninja(&ws), &format!("{configure}; cmake --build build")).assert_ok();
    ws.write("src/b.c", "int b;\n");
    sh(&ws, "$NINJA install; ar t ../prefix/lib/libl.a")
        .assert_ok()
        .assert_says("a.c.o\nb.c.o\n")
        .assert_silent_on("ninja: warning");
    sh(&ws, "rm -r ../prefix; $NINJA install; test -f ../prefix/lib/libl.a").assert_ok();
}

/// Each link's dyndep file is made from the link before it, and names that as an input.
fn chain(length: usize) -> Workspace {
    let link = |n: usize| {
        let before = if n == 0 { "../src/in".into() } else { format!("extra{}", n - 1) };
        let order = if n == 0 { String::new() } else { format!("o{}", n - 1) };
        format!(
            "build dd{n}: scan {order}\n  text = build o{n} | extra{n}: dyndep | {before}\n\
             build o{n}: step || dd{n}\n  dyndep = dd{n}\n  line = cat {before} | tee extra{n} > o{n}\n"
        )
    };
    let rules =
        "rule scan\n  command = printf 'ninja_dyndep_version = 1\\n$text\\n' > $out\nrule step\n  command = $line\n";
    project(&format!("{rules}{}", String::from_iter((0..length).map(link))))
}

#[test]
fn a_long_chain_of_dyndep_files_is_followed() {
    let ws = chain(25);
    sh(&ws, "$NINJA; grep one extra24").assert_ok().assert_says("[50/50]");
    assert_at_rest(&ws, "$NINJA");
    assert_builds(&ws, "rm extra7; $NINJA", &[], &["o7"]);
    sh(&ws, &format!("echo two > ../src/in; $NINJA; grep two extra24; {ANEW}; grep two extra24")).assert_ok();
    sh(&ws, "$NINJA -t clean").assert_says("Cleaning... 75 files.");
}

#[test]
fn an_old_dyndep_file_that_no_longer_fits_is_made_anew_before_it_is_read() {
    let ws = chain(3);
    sh(&ws, "$NINJA; sed -i 's/o1/renamed/g' build.ninja; $NINJA -n; $OX status; $NINJA; grep one renamed extra2")
        .assert_ok();
    assert_at_rest(&ws, "$NINJA");
    assert_eq!(sh(&ws, "$NINJA -v -t cleandead").stdout, "Cleaning...\nRemove o1\n1 files.\n");
    sh(&ws, "sed -i 's/text = build o2/text = build o0/' build.ninja; $NINJA")
        .assert_fails(["'o2' not mentioned in its dyndep file 'dd2'"]);
}

#[test]
fn a_header_that_a_depfile_has_named_is_made_first() {
    let ws = project(
        "rule copy\n  command = cp $in $out\nrule use\n  command = cp made.h $out; echo '$out: made.h' > $out.d\n  depfile = $out.d\n  deps = gcc\n\
         build made.h: copy ../src/in\nbuild out: use\n",
    );
    assert_builds(
        &ws,
        "$NINJA made.h; $NINJA out; echo two > ../src/in; $NINJA out; grep two out",
        &["made.h", "out"],
        &[],
    );
    // The two swap their roles, and the old depfile would close a circle.
    sh(&ws, "sed -i 's/made.h: .*/made.h: copy out/; s/out: use/out: copy ..\\/src\\/in/' build.ninja; $NINJA")
        .assert_ok();
}

#[test]
fn the_lines_of_microsofts_compiler_count_as_a_depfile() {
    let ws = project(
        "rule cl\n  command = printf 'a.c\\nNote: including file:   ../src/in\\nwarning\\n'; echo a > $out\n  description = CL\n  deps = msvc\nbuild out: cl\n",
    );
    assert_eq!(sh(&ws, "$NINJA").stdout, "[1/1] CL\nwarning\n");
    sh(&ws, "$NINJA -t deps").assert_says("out: #deps 1,").assert_says("(VALID)\n    ../src/in\n");
    assert_builds(&ws, "echo two > ../src/in; $NINJA", &["out"], &[]);
}

//! `ox ninja` prints what Ninja prints, byte for byte, and ends with the same code.

use super::{ox_ninja, project, sh, with_ninja};
use crate::support::ninja::real_ninja;
use crate::support::{Workspace, have};

/// Runs the script under both, each in a folder that `fill` has filled. In it, `n` calls the tool and prints its code.
#[track_caller]
fn assert_alike(fill: impl Fn(&Workspace), script: &str) -> String {
    let Some(real) = real_ninja() else { return String::new() };
    let [theirs, ours] = [Some(real), None].map(|program| {
        let ws = Workspace::empty_in(&std::env::temp_dir(), "build");
        fill(&ws);
        let script =
            format!("n() {{ echo \"--- $*\"; $NINJA \"$@\" 2> ../said || echo \"code $?\"; cat ../said; }}; {script}");
        with_ninja(&ws, &program.unwrap_or_else(|| ox_ninja(&ws)), &script)
            .assert_ok()
            .stdout
            .replace(ws.root.to_str().unwrap(), "ROOT")
    });
    assert!(ours == theirs, "{}", similar::TextDiff::from_lines(&theirs, &ours).unified_diff());
    ours
}

const MANIFEST: &str = r"pool narrow
  depth = 2
rule r
  command = echo $in > $out; touch a2
  description = R $out
rule fail
  command = printf 'no \033[31mend'; printf ' yet' >&2; exit $code
rule die
  command = kill -$signal $$$$
rule listed
  command = cat $out.rsp > $out; : @$out.rsp
  rspfile = $out.rsp
  rspfile_content = $in_newline
rule cc
  command = cc -MD -MF $out.d -c $in -o $out
  depfile = $out.d
  deps = gcc
rule talk
  command = echo console; cat
  pool = console
build a | a2: r s$ 1 | s2 || s3 |@ check
  pool = narrow
build check: r x
build f1 | f1b: fail
  code = 3
build f2: fail
  code = 5
build after: r f1
build crash: die
  signal = SEGV
build stop: die
  signal = TERM
build x: listed a s2
build m.o: cc m.c
build talk: talk m.o
build c1: r c2
build c2: r c3
build c3: r c2
build lacks: r nothing
build lacks_order: r || nothing
build all: phony a x m.o
default all
";

fn fill(ws: &Workspace) {
    ws.write("build.ninja", MANIFEST);
    ws.sh("touch 's 1' s2 s3; echo '#include <stddef.h>' > m.c");
}

#[test]
fn builds_print_the_same() {
    assert_alike(
        fill,
        "n -n x; n x; n x; n -v m.o; echo typed | n talk; n -C . m.o; n -C . --quiet m.o; n m.c^; n s2; ls
         rm x check; NINJA_STATUS='%s %t %u %f %% ' n -d keeprsp -vj1 -- x; rm m.o; n m.o -d explain",
    );
}

#[test]
fn failures_print_the_same() {
    assert_alike(
        fill,
        "n -j1 f1; CLICOLOR_FORCE=1 n f1; n -j1 -k0 f1 f2; n -j1 -k2 f1 f2; n -j1 f1 f2; n -k0 after; n crash; n stop; n c1; n lacks
         n lacks_order; n nothing; n m.oo; n clean; n help; n ''; n -C none; n -f none; n -j x; n -k x; n -l x; n -d explian
         n -w other; n -t cleen; n -t zzzzzzzz; NINJA_STATUS=%z n m.o; n --version",
    );
}

#[test]
fn tools_print_the_same() {
    assert_alike(
        fill,
        "n all > /dev/null; n -t query a check s2 | cat; n -t query; n -t graph a m.o | sed 's/0x[0-9a-f]*//g'; n -t targets depth 2
         n -t targets al; n -t commands -s x; n -t inputs -0 all | tr '\\0' +; n -t multi-inputs -d, a x; n -t compdb -x; n -t compdb none
         n -t compdb-targets x all; n -t compdb-targets s2; n -t deps | sed 's/mtime [0-9]*//'; n -t deps a; n -t restat
         n -t recompact; n all; n -v -t clean a; n -n -t clean -r cc none; n -t clean none; n -t clean -r; n -t clean; ls",
    );
}

#[test]
fn a_bad_manifest_gets_its_line_and_its_cause() {
    let long = format!("build {}: none {}\n", "a".repeat(40), "b".repeat(60));
    let bad = [
        "x\n",
        "x = 3",
        "x = $\n",
        "x = $!\n",
        "x = ${a\n",
        "# c",
        "x = 1\rbuild\n",
        "  x = 1\n",
        ": a\n",
        "\u{feff}x = 1\n",
        &long,
        "build\n",
        "build a\n",
        "build a:\n",
        "build a: none\n",
        "build $e: phony\n",
        "build a a: phony\n",
        "build a: phony || b | c\n",
        "build a: phony\nbuild a: phony\n",
        "build a: phony\n\tx = 1\n",
        "build a: phony\n  pool = none\n",
        "build a: phony\n  dyndep = b\n",
        "rule\n",
        "rule r x\n",
        "rule r\n",
        "rule r\n  command = a\n  other = 1\n",
        "rule r\n  command = a\n  rspfile = x\n",
        "rule r\n  command = a\nrule r\n",
        "rule r\n  command = x\n  deps = other\nbuild a: r\n",
        "rule r\n  command = $command\nbuild a: r\n",
        "pool\n",
        "pool p\n",
        "pool p\n  depth = -1\n",
        "pool p\n  other = 1\n",
        "pool console\n",
        "default\n",
        "default none\n",
        "build a: phony\ndefault a:\n",
        "include none\n",
        "subninja none\n",
        "ninja_required_version = 1.99\n",
        "ninja_required_version = 0.5\n",
        "build a: phony a\ndefault a\n",
        "build a: phony b\nbuild b: phony a\n",
    ];
    let bad_dyndeps = [
        "",
        "build a: dyndep\n",
        "ninja_dyndep_version = 2\n",
        "V",
        "Vbuild b: dyndep\n",
        "Vbuild a b: dyndep\n",
        "Vbuild a: other\n",
        "Vbuild a: dyndep b\n",
        "Vbuild a: dyndep || b\n",
        "Vbuild a: dyndep\n  x = 1\n",
        "Vbuild a: dyndep\nbuild a: dyndep\n",
        "Vbuild a | c: dyndep\n",
        "Vbuild a: dyndep\nbuild c: dyndep\n",
    ];
    let fill = |ws: &Workspace| {
        bad.iter().enumerate().for_each(|(index, text)| ws.write(format!("{index}.ninja"), text));
        for (index, text) in bad_dyndeps.iter().enumerate() {
            ws.write(format!("{index}.dd"), text.replace('V', "ninja_dyndep_version = 1\n"));
            let edges = format!("build a: r || {index}.dd\n  dyndep = {index}.dd\nbuild c: r\n");
            ws.write(format!("dyndep-{index}.ninja"), format!("rule r\n  command = true\n{edges}"));
        }
    };
    assert_alike(
        fill,
        "for file in *.ninja; do n -f $file; done; echo 'build a: phony a' > self; n -f self -w phonycycle=err a",
    );
}

#[test]
fn scopes_and_escapes_mean_the_same() {
    let fill = |ws: &Workspace| {
        ws.write(
            "build.ninja",
            "x = top\r\ndescription = hides\ny = a$ b$:c$$d$\n    e\nrule r\n  # note\n  command = echo $in $out [$x] [$y] ${z.z} $in_newline\n  description = D\n\
             build $y ./p/../q/ | hidden: r i$ 1 it's\n  x = own $x\n  z.z = $x\nbuild i$ 1 it's: phony\n\
             subninja sub.ninja\ninclude more.ninja\nbuild late: r\nx = last\n",
        );
        ws.write(
            "sub.ninja",
            "x = sub\nbuild outer_rule: r\nrule r\n  command = inner $x\nbuild $x: r\n  x = renamed\n",
        );
        ws.write("more.ninja", "y = included\nbuild more: r\n");
    };
    assert_alike(fill, "n -t commands; n -t targets all; n -n late; n -n q; n -n renamed");
}

#[test]
fn what_ox_does_not_offer_is_refused_by_name() {
    let ws = project("");
    for (words, name) in [
        ("-t browse", "'browse'"),
        ("-t missingdeps", "'missingdeps'"),
        ("-d stats", "'stats'"),
        ("--status x", "'--status'"),
        ("-x", "'x'"),
    ] {
        sh(&ws, &format!("$NINJA {words}")).assert_fails([name]);
    }
    sh(&ws, "echo 'include build.ninja' > build.ninja; $NINJA").assert_fails(["build.ninja:1: the nesting"]);
    sh(&ws, "printf 'x = 1\\n\\0build a: phony\\n' > build.ninja; $NINJA")
        .assert_fails(["build.ninja:2: unexpected NUL"]);
    sh(&ws, "(echo 'x = 1'; yes 'x = $x$x' | head -40) > build.ninja; $NINJA")
        .assert_fails(["build.ninja:27: the size"]);
}

#[test]
fn all_three_names_are_one_program() {
    let ws = project("rule r\n  command = touch $out\nbuild out: r\n");
    let alias = env!("CARGO_BIN_EXE_ox-ninja");
    let printed = sh(&ws, &format!("$OX ninja -n; $OX --color never ninja -n; {alias} -n; $NINJA -n")).stdout;
    assert_eq!(printed, "[1/1] touch out\n".repeat(4));
}

#[test]
fn on_a_terminal_the_status_line_is_overwritten_and_the_console_has_the_keyboard() {
    if have("script") {
        let fill = |ws: &Workspace| {
            let rules = "rule r\n  command = printf '\\033[1mbold\\033[0m\\n'\n  description = A description that is too long for the line\n\
                         rule ask\n  command = test -t 1 && : < /dev/tty && echo yes\n  pool = console\n";
            ws.write("build.ninja", format!("{rules}build a: r\nbuild b: ask a\nbuild c: r b\n"));
        };
        assert!(assert_alike(fill, "TERM=xterm script -qec \"stty cols 30; $NINJA\" /dev/null").contains("yes"));
    }
}

#[test]
fn a_pool_holds_its_edges_to_its_depth_and_each_output_comes_in_one_piece() {
    // The two outside the pool wait for each other, and so run at once.
    let ws = project(
        "pool one\n  depth = 1\nrule alone\n  command = mkdir ../../busy; ls -R /usr/include > $out; rmdir ../../busy\n  pool = one\n\
         rule meet\n  command = echo ${out}-1; touch $out; until test -e $other; do sleep 0.01; done; echo ${out}-2 >&2\n  description = M\n\
         build a: alone\nbuild b: alone\nbuild c: alone\nbuild x: meet\n  other = y\nbuild y: meet\n  other = x\n",
    );
    sh(&ws, "$NINJA -j0 -k0").assert_ok().assert_says("M\nx-1\nx-2\n").assert_says("M\ny-1\ny-2\n");
}

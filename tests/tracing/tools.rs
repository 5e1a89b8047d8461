//! Real tools: each hits when it is run again, and misses when a file that it used changes.

use super::*;

#[test]
fn gcc_runs_again_when_a_header_appears_earlier_on_its_path() {
    let ws = task("gcc -Ifirst -Isecond main.c -o app; ./app");
    ws.write("main.c", "#include <stdio.h>\n#include <word.h>\nint main() { puts(WORD); }");
    ws.write("second/word.h", "#define WORD \"from second\"");
    ws.write("first/other.h", "");
    if have("gcc") {
        runs_once(&ws).assert_says("from second");
        ws.write("first/word.h", "#define WORD \"from first\"");
        runs_once(&ws).assert_says("from first").assert_says("first/word.h has appeared");
    }
}

#[test]
fn make_keeps_the_outputs_that_it_did_not_have_to_make_again() {
    let ws = task("make");
    ws.write("Makefile", "all: a.out b.out\n\tcat $^ > $@\n%.out: %.in\n\tcp $< $@\n");
    ws.sh("echo A > a.in; echo B > b.in");
    if have("make") {
        runs_once(&ws);
        ws.sh("touch -d '1 hour ago' *; echo new > b.in");
        runs_once(&ws).assert_silent_on("cp a.in");
        ws.sh("rm a.out");
        runs_once(&ws).assert_says("a.out was missing").assert_silent_on("cp b.in");
        ws.sh("rm all *.out");
        runs_once(&ws);
        ws.sh("rm all *.out");
        hits(&ws);
        assert_eq!(ws.sh("cat all a.out"), "A\nnew\nA\n");
        ws.write("a.in", "other\n");
        runs(&ws).assert_says("a.in changed");
    }
}

#[test]
fn cmake_and_its_build_are_cached_as_one() {
    let ws = task("cmake -S . -B build -G Ninja && cmake --build build");
    ws.write("CMakeLists.txt", "cmake_minimum_required(VERSION 3.10)\nproject(p C)\nadd_executable(app main.c)");
    for body in ["", "return 0;", ""].into_iter().filter(|_| have("cmake") && have("ninja")) {
        ws.write("main.c", format!("int main() {{ {body} }}"));
        ws.ox("run t").assert_ok().assert_silent_on("warning");
        hits(&ws);
    }
}

#[test]
fn cargo_is_cached_across_its_incremental_builds() {
    let ws = task("unset CARGO_TARGET_DIR; cargo run --offline --quiet");
    ws.write("Cargo.toml", "[package]\nname = 'app'\nedition = '2021'\n[workspace]");
    ws.write("src/main.rs", "fn main() { println!(\"{}\", include_str!(\"word\")) }");
    for word in ["first word", "second word", "third word"].into_iter().filter(|_| have("cargo")) {
        ws.write("src/word", word);
        let run = runs_once(&ws).assert_says(word);
        assert_eq!(run.stdout.contains("incremental"), word != "first word");
    }
    if have("cargo") {
        ws.ox("run t --no-incremental").assert_ran(["t"]).assert_silent_on("(incremental");
        ws.sh("rm -r target Cargo.lock; printf 'first word' > src/word");
        hits(&ws);
        assert_eq!(ws.sh("target/debug/app").trim(), "first word");
    }
}

#[test]
fn pytest_runs_again_for_a_changed_module_or_a_new_test() {
    let ws = task("pytest -q");
    ws.write("maths.py", "TWO = 2");
    ws.write("test_a.py", "from maths import TWO\ndef test(): assert TWO == 2");
    if have("pytest") {
        runs_once(&ws).assert_says("1 passed");
        ws.write("test_b.py", "def test(): pass");
        runs_once(&ws).assert_says("2 passed");
        ws.write("maths.py", "TWO = 22");
        ws.ox("run t").assert_fails(["1 failed"]);
    }
}

#[test]
fn a_static_busybox_is_seen_as_well() {
    let ws = task("busybox sh -c 'busybox sort words > sorted'");
    for words in ["b\na\n", "c\na\n"].into_iter().filter(|_| have("busybox")) {
        ws.write("words", words);
        runs_once(&ws);
        assert_eq!(ws.read("sorted"), ws.sh("sort words"));
    }
}

//! `ox ninja`. The random manifests and the real projects are among the proofs.

mod caching;
mod drop_in;
mod jobserver;
mod lies;
mod planning;

use crate::support::ninja::{edges, ox_ninja, with_ninja};
use crate::support::{Outcome, Workspace};

/// A manifest in `build`, beside the folder `src`.
fn project(manifest: &str) -> Workspace {
    let ws = Workspace::empty_in(&std::env::temp_dir(), "project");
    ws.write("build/build.ninja", manifest);
    ws.write("src/in", "one\n");
    ws
}

/// A program of two sources and a header.
fn c_project(flags: &str) -> Workspace {
    let ws = project(&format!(
        "rule cc\n  command = cc {flags} -MD -MF $out.d -c $in -o $out\n  depfile = $out.d\n  deps = gcc\n  description = CC $out\n\
         rule link\n  command = cc $in -o $out\n\
         build main.o: cc ../src/main.c\nbuild other.o: cc ../src/other.c\nbuild app: link main.o other.o\n"
    ));
    ws.write("src/main.c", "#include <stdio.h>\n#include <word.h>\nint main(void) { puts(WORD); }\n");
    ws.write("src/other.c", "int other;\n");
    ws.write("src/include/word.h", "#define WORD \"one\"\n");
    ws
}

/// Runs a script in the build folder, in which `$NINJA` is `ox-ninja`.
fn sh(ws: &Workspace, script: &str) -> Outcome {
    with_ninja(ws, &ox_ninja(ws), &format!("cd build; {script}"))
}

/// The script must succeed, and its last build must run these edges and restore those.
#[track_caller]
fn assert_builds(ws: &Workspace, script: &str, ran: &[&str], restored: &[&str]) -> Outcome {
    let outcome = sh(ws, script).assert_ok();
    assert_eq!(edges(ws, "build", "ran"), ran, "the edges that ran after `{script}`\n{outcome}");
    assert_eq!(edges(ws, "build", "restored"), restored, "the edges that were restored after `{script}`\n{outcome}");
    outcome
}

#[track_caller]
fn assert_at_rest(ws: &Workspace, script: &str) {
    let outcome = sh(ws, script).assert_ok();
    assert!(outcome.stdout.ends_with("ninja: no work to do.\n") && outcome.stderr.is_empty(), "{outcome}");
}

/// A script that leaves only the manifest in the build folder, as a new configure would, and builds.
const ANEW: &str = "find . -mindepth 1 ! -name build.ninja -delete; $NINJA";

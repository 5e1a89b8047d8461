//! What a machine may deny: writing, open files, and locks.

use crate::engine::fixtures::*;
use crate::engine::rescue::way_back;
use crate::support::{Outcome, Workspace, binary, have};

#[test]
fn a_read_only_cache_serves_its_results_and_takes_no_more() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.sh("chmod -R a-w .oxymake/cache");
    let before = snapshot(&ws, ".oxymake/cache");
    for mode in CHECKOUT_MODES {
        ws.remove("out.txt");
        as_user(&ws, &format!("run --json --checkout-mode {mode}")).assert_ran_nothing().assert_restored(["twice"]);
    }
    as_user(&ws, "invalidate twice").assert_fails(["cannot forget", "--forcerun"]);
    as_user(&ws, "gc --max-cache-size 0").assert_fails(["Permission denied"]);
    ws.write("in.txt", "two\n");
    as_user(&ws, "run --json").assert_ran(["upper", "twice"]).assert_says("Permission denied");
    as_user(&ws, "run --json").assert_ran_nothing();
    assert!(ws.read("out.txt") == "TWO\nTWO\n" && snapshot(&ws, ".oxymake/cache") == before);

    ws.sh("touch in.txt; chmod -R a-w .");
    as_user(&ws, "run --json").assert_ran_nothing();
    ws.sh("chmod -R u+w .");
}

#[test]
fn without_root_read_only_folders_are_replaced_and_what_cannot_be_read_is_left() {
    if !have("setpriv") {
        return;
    }
    let ws = one_rule("mkdir -p out.txt/sub; cp in.txt out.txt/sub; chmod -R a-w out.txt");
    for (input, runs) in [("one\n", 1), ("two\n", 1), ("one\n", 0)] {
        ws.write("in.txt", input);
        let run = as_user(&ws, "run --json").assert_ok().assert_silent_on("warning");
        assert_eq!((run.jobs("job_started").len(), &*ws.read("out.txt/sub/in.txt")), (runs, input));
    }
    force(&ws, "out.txt/sub", "rm $f/in.txt");
    as_user(&ws, "run --json").assert_restored(["make"]).assert_silent_on("warning");
    force(&ws, "out.txt/sub", "echo my notes > $f/notes; chmod 0 $f/notes");
    as_user(&ws, "run").assert_fails(["out.txt/sub/notes", "Permission denied"]);
    ws.sh("chmod u+r out.txt/sub/notes");
    let run = as_user(&ws, "run").assert_ok();
    as_user(&ws, &format!("{} -o back", way_back(&run))).assert_ok();
    assert_eq!(ws.read("back/sub/notes"), "my notes\n");
    as_user(&ws, "clean --rescued").assert_ok();
    ws.sh("chmod -R u+w .");
}

fn under_limit(ws: &Workspace, limit: &str) -> Outcome {
    let script = format!("ulimit {limit} && exec \"$0\" run -j 50 --json");
    outcome_of(ws.command("bash").args(["-c", &script]).arg(binary()))
}

#[test]
fn sixty_four_descriptors_are_enough_for_many_jobs_and_many_outputs() {
    let outputs: Vec<_> = (0..80).map(|n| format!("many/{n}/file")).collect();
    let ws =
        project(&format!("config.ns = {:?}\nrule.all.input = ['part/{{n}}', 'many/0/file']\n", Vec::from_iter(0..30)));
    ws.append(WORKFLOW, "rule.part = { output = 'part/{n}', shell = 'sleep 0.05; ulimit -n | tee {output} >&2' }\n");
    ws.append(WORKFLOW, &format!("rule.many = {{ output = {outputs:?}, shell = 'touch {{output}}' }}"));
    for limit in ["-n 64", "-Sn 64"] {
        ws.sh("rm -rf .oxymake part many");
        assert_eq!(under_limit(&ws, limit).assert_ok().assert_silent_on("warning").jobs("job_started").len(), 31);
        // A job gets the limit that `ox` was given.
        assert_eq!(ws.sh("sort -u part/*; rm -r part many"), "64\n");
        under_limit(&ws, limit).assert_ran_nothing().assert_silent_on("warning");
        assert_eq!(ws.sh("ls part/* many/*/* | wc -l"), "110\n");
    }
}

/// Makes each lock call fail for the files below `.oxymake`, as a network file system without a lock daemon does.
const NO_LOCKS: &str = r#"
#include <errno.h>
#include <linux/fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int refuses(int fd) {
    char link[64], file[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, file, sizeof file - 1) > 0 && strstr(file, "/.oxymake/") && (errno = ENOLCK);
}
int flock(int fd, int how) { return refuses(fd) ? -1 : syscall(SYS_flock, fd, how); }
int fcntl(int fd, int what, long argument) {
    int locks = (what >= F_GETLK && what <= F_SETLKW) || (what >= F_OFD_GETLK && what <= F_OFD_SETLKW);
    return locks && refuses(fd) ? -1 : syscall(SYS_fcntl, fd, what, argument);
}
"#;

#[test]
fn where_locks_fail_the_error_names_the_way_out_and_that_works() {
    if !have("gcc") {
        return;
    }
    let ws = project(CHAIN);
    ws.write("../no_locks.c", NO_LOCKS);
    ws.sh("gcc -shared -fPIC -o ../no_locks.so ../no_locks.c");
    let run = |folders: &[&str]| {
        let folders = folders.iter().map(|name| (name, ws.outside(name)));
        ws.ox_with("run", |ox| ox.env("LD_PRELOAD", ws.outside("no_locks.so")).envs(folders))
    };
    run(&[]).assert_fails(["No locks available", "OX_STATE_DIR"]);
    run(&["OX_STATE_DIR"]).assert_ran(["upper", "twice"]).assert_says("No locks available");
    for _ in ["to store", "to restore"] {
        ws.remove("out.txt");
        run(&["OX_STATE_DIR", "OX_CACHE_DIR"]).assert_ok().assert_silent_on("warning");
        assert_eq!(ws.read("out.txt"), "ONE\nONE\n");
    }
}

#[test]
fn another_users_workflow_cannot_claim_a_folder_as_its_module() {
    if !rustix::process::geteuid().is_root() {
        return crate::support::skip("only root can give a file away");
    }
    let ws = Workspace::new("[module.mine]");
    ws.write("mine/Oxymakefile.toml", "rule.t.shell = 'true'");
    let inside = || ws.ox_with("run t", |ox| ox.current_dir(ws.path("mine")));
    inside().assert_ran(["mine:t"]);
    ws.sh("chown 65534 Oxymakefile.toml");
    inside().assert_ran(["t"]);
}

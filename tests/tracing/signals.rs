//! A traced program behaves as an untraced one, however many signals it gets.

use super::*;

/// The start of a probe whose handler for `signal` does nothing, and has no `SA_RESTART`. A nested function cannot be the
/// handler: GCC calls it through code on the stack of `main`, which a signal during `exit` would find overwritten.
fn catching(signal: &str) -> String {
    format!("struct sigaction action = {{ .sa_handler = (void (*)(int)) getpid }}; sigaction({signal}, &action, 0);")
}

/// Says how many of some thousand calls failed.
const CALLS: &str = r#"
    void *work(void *_) {
        long failed = 0;
        for (int n = 0; n < 1500; n++) {
            int file = open("here", O_RDONLY);
            failed += (file < 0) + (access("here", F_OK) != 0) + (chdir(".") != 0);
            close(file);
        }
        printf("%ld failed\n", failed);
        fflush(stdout);
        return 0;
    }"#;

const TIMER: &str = "struct itimerval often = {{0, 300}, {0, 300}}; setitimer(ITIMER_REAL, &often, 0);";

#[test]
fn no_call_fails_in_a_storm_of_signals() {
    let (alarms, hang_ups) = (catching("SIGALRM"), catching("SIGHUP"));
    let sender = |to| format!("int child = fork(); if (!child) for (;;) {{ kill({to}, SIGHUP); usleep(100); }}");
    for body in [
        format!("{alarms} {TIMER} work(0);"),
        format!("{alarms} if (fork()) wait(0); else {{ {TIMER} work(0); }}"),
        // The thread is older than the handler, and alone takes the signals.
        format!(
            "static volatile int go; void *late(void *_) {{ while (!go); return work(0); }}
             pthread_t thread; pthread_create(&thread, 0, late, 0); {alarms}
             sigset_t all; sigfillset(&all); pthread_sigmask(SIG_BLOCK, &all, 0); {TIMER} go = 1; pthread_join(thread, 0);"
        ),
        format!("{hang_ups} {} work(0); kill(child, SIGKILL);", sender("getppid()")),
        format!("{} {} work(0); kill(child, SIGKILL);", catching("SIGTRAP"), sender("getppid()").replace("HUP", "TRAP")),
        format!("setpgid(0, 0); {hang_ups} {} work(0); kill(child, SIGKILL);", sender("0")),
    ] {
        let ws = task("./probe; true");
        ws.write("here", "");
        if with_probe(&ws, &format!("{CALLS} {body}")) {
            assert!(runs_once(&ws).stdout.starts_with("0 failed\n"), "{body}");
        }
    }
}

#[test]
fn a_shell_finds_a_file_while_its_children_end() {
    let ws = task("dash count.sh");
    ws.write("count.sh", "n=0; for i in $(seq 200); do /bin/true & for k in 1 2 3 4 5; do [ -f count.sh ] && n=$((n+1)); done; done; wait; echo found $n");
    if have("dash") {
        runs_once(&ws).assert_says("found 1000\n");
    }
}

#[test]
fn a_call_that_really_waits_is_still_interrupted() {
    let ws = task("mkfifo ../pipe; ./probe");
    let body = r#"
        int ends[2]; char byte; pipe(ends);
        printf("read %d, ", read(ends[0], &byte, 1) < 0 && errno == EINTR);
        printf("open %d\n", open("../pipe", O_RDONLY) < 0 && errno == EINTR);"#;
    if with_probe(&ws, &format!("{} {TIMER} {body}", catching("SIGALRM"))) {
        runs(&ws).assert_says("read 1, open 1");
    }
}

#[test]
fn a_process_with_a_handler_can_be_stopped_debugged_and_killed() {
    let ws = task("./probe");
    let body = r#"
        int status, child = fork();
        if (!child) { raise(SIGSTOP); raise(SIGKILL); }
        printf("stopped %d, ", waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
        kill(child, SIGCONT);
        printf("killed %d, ", waitpid(child, &status, 0) == child && WTERMSIG(status) == SIGKILL);
        fflush(stdout);
        if (!(child = fork())) _exit(ptrace(PTRACE_TRACEME, 0, 0, 0) == 0 ? 7 : 1);
        printf("debugged %d\n", waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 7);
        return 3;"#;
    if with_probe(&ws, &format!("{} {body}", catching("SIGUSR1"))) {
        ws.ox("run t").assert_fails(["stopped 1, killed 1, debugged 1", "code 3"]);
    }
}

#[test]
fn a_storm_on_a_process_that_a_debugger_has_keeps_the_result_out_of_the_cache() {
    // The probe goes on until a call has failed. That call may be the last of the whole task.
    for after in [r#"signal(SIGALRM, SIG_IGN); access("there", F_OK);"#, ""] {
        let ws = task("strace -qq -e trace=none -e signal=none ./probe");
        ws.write("here", "");
        let body = format!(r#"{} {TIMER} while (access("here", F_OK) == 0); {after}"#, catching("SIGALRM"));
        if have("strace") && with_probe(&ws, &body) {
            runs(&ws).assert_says("is not cached: a signal may have made one of its calls fail");
        }
    }
}

#[test]
fn a_task_whose_write_an_ignored_signal_cuts_short_is_not_cached() {
    let ws = task("./probe");
    // The child takes one byte, so the write has begun. It ends without making room for the rest.
    let body = "static char bytes[1 << 20]; int ends[2]; pipe(ends);
        if (!fork()) return read(ends[0], bytes, 1) != 1;
        return write(ends[1], bytes, sizeof bytes) <= 0;";
    if with_probe(&ws, &format!("{} {body}", catching("SIGALRM"))) {
        runs(&ws).assert_says("has cut one of its writes short");
        runs(&ws);
    }
}

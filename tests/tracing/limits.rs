//! Where tracing cannot work or cannot see everything, the job runs, `ox` says why, and nothing is cached.

use super::*;
use rustix::process::Signal;

#[test]
fn where_seccomp_is_denied_tasks_always_run_and_rules_fall_back_on_what_they_declare() {
    let ws = Workspace::new(
        "rule.t.shell = 'echo t'\nrule.u.shell = 'echo u'\nrule.r = { output = 'out', shell = 'touch out', trace = true }",
    );
    let deny = "struct sock_filter code[] = {
            BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_seccomp, 0, 1),
            BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW) };
        struct sock_fprog program = { 4, code };
        prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
        return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) || execv(argv[1], argv + 1);";
    for ran in ["3 succeeded", "2 succeeded"].into_iter().filter(|_| with_probe(&ws, deny)) {
        let said = ws.sh(&format!("./probe {OX} run t u r 2>&1"));
        assert!(said.contains(ran) && said.matches("jobs cannot be traced").count() == 1, "{said}");
    }
}

#[test]
fn a_traced_task_may_run_ox_and_sees_what_that_reads() {
    let ws = task(&format!("cd inner; {OX} run u"));
    ws.write("inner/Oxymakefile.toml", "rule.u.shell = 'cat file'");
    ws.write("inner/file", "old");
    runs(&ws).assert_says("ox itself is being traced");
    hits(&ws);
    ws.write("inner/file", "new");
    runs(&ws).assert_says("inner/file changed");
}

#[test]
fn a_preloaded_library_a_debugger_and_a_leak_check_work_as_ever() {
    let ws = task("LD_PRELOAD=./own.so cat a; strace -o /dev/null cat b; ./checked");
    if have("gcc") && have("strace") {
        ws.sh("touch a b; echo 'int main() {}' > ../m.c; gcc -shared ../m.c -o own.so; gcc -fsanitize=leak ../m.c -o checked");
        runs_once(&ws);
        for file in ["a", "b"] {
            ws.write(file, "new");
            runs_once(&ws);
        }
    }
}

#[test]
fn only_a_traced_job_is_kept_from_gaining_privileges_and_it_is_told_so() {
    let ws = task("grep NoNewPrivs /proc/self/status; ./raised");
    ws.sh("cp /bin/false raised; chmod u+s raised");
    ws.ox("run t").assert_fails(["NoNewPrivs:\t1", "cannot gain its privileges", "trace = false"]);
    ws.append("Oxymakefile.toml", "trace = false");
    ws.ox("run t").assert_says(ws.sh("grep NoNewPrivs /proc/self/status").trim()).assert_silent_on("privileges");
}

#[test]
fn a_trace_of_too_many_paths_is_given_up() {
    let ws = task("./probe");
    let body = r#"char name[16]; for (int n = 0; n < 200100; n++) { sprintf(name, "%d", n); access(name, F_OK); }"#;
    if with_probe(&ws, body) {
        runs(&ws).assert_says("is not cached: it used more than 200000 different paths");
        ws.ox("run t -n").assert_says("1 job(s) would execute");
    }
}

#[test]
fn a_task_that_connects_to_a_server_of_others_is_cached_only_if_it_asks() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    let ws = task(&format!("exec 3<> /dev/tcp/127.0.0.1/{}", address.port()));
    for _ in 0..2 {
        runs(&ws).assert_says(&format!("it connected to {address}"));
    }
    ws.append("Oxymakefile.toml", "trace = true");
    runs_once(&ws);
}

#[test]
fn a_task_may_connect_to_its_own_servers() {
    let ws = task("python3 serve.py");
    let script = "import socket\n\
        for family, address in (socket.AF_INET, ('127.0.0.1', 0)), (socket.AF_UNIX, '../socket'):\n    \
            server = socket.create_server(address, family=family)\n    \
            socket.socket(family).connect(server.getsockname())";
    ws.write("serve.py", script);
    if have("python3") {
        runs_once(&ws);
    }
}

#[test]
fn a_server_that_a_task_leaves_behind_goes_on_working_after_ox_has_ended() {
    let ws = task("(for n in $(seq 600); do test -e ../go && break; sleep 0.1; done; cp a ../copy) > /dev/null 2>&1 &");
    ws.write("a", "served");
    runs(&ws).assert_says("is not cached: it left a process running");
    ws.write("../go", "");
    ws.wait_until("the copy", || ws.exists("../copy") && ws.read("../copy") == "served");
    runs(&ws);
}

#[test]
fn no_traced_process_outlives_a_killed_ox() {
    let ws = task("echo $$ > ../id; mv ../id ../pid; while true; do test -e a; done");
    let running = ws.start("run t");
    ws.wait_for("../pid");
    running.signal(Signal::KILL);
    let stat = format!("/proc/{}/stat", ws.read("../pid").trim());
    ws.wait_until("its end", || std::fs::read_to_string(&stat).map_or(true, |stat| stat.contains(") Z ")));
}

/// Runs its arguments under a seccomp listener of its own, as WSL2 does with mirrored networking.
const LISTENER: &str = r#"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
int main(int count, char **words) {
  struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
  struct sock_fprog program = {1, &allow};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &program) < 0) return 2;
  if (fork() == 0) execv(words[1], words + 1);
  return wait(0) < 0;
}"#;

#[test]
fn another_programs_listener_is_named_as_the_reason() {
    let ws = Workspace::new("rule.t.shell = 'true'");
    ws.write("../listener.c", LISTENER);
    if have("gcc") {
        ws.sh("gcc -o ../listener ../listener.c");
        let output = ws.command("../listener").arg(crate::support::binary()).args(["run", "t"]).output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(said.contains("already listens to system calls"), "{said}");
    }
}

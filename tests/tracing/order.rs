//! Tasks that read each other's outputs, with no `needs` between them.

use super::*;

/// The task `make` waits until `read` has looked, unless `../free` is there.
fn racing(reader: &str) -> Workspace {
    let ws = Workspace::new(&format!(
        "rule.read.shell = '{reader}; touch ../free'
         rule.make.shell = 'until test -e ../free; do sleep 0.01; done; cp in dist/$(cat name)'"
    ));
    ws.sh("mkdir dist; echo one > in; echo a > name");
    ws
}

#[test]
fn a_task_that_read_too_early_runs_again_in_the_same_run() {
    for reader in ["cat dist/a > out", "for f in dist/*; do echo $f; done > out"] {
        let ws = racing(reader);
        ws.ox("run read make -j2").assert_ok();
        assert!(["one\n", "dist/a\n"].contains(&&*ws.read("out")), "{reader}");
        ws.ox("run read make -j2").assert_ran_nothing();
    }
}

#[test]
fn a_task_that_was_seen_to_read_an_output_waits_for_it_from_then_on() {
    let ws = racing("cat dist/a > out");
    ws.ox("run read make -j2").assert_ok();
    for text in ["two", "three"] {
        ws.write("in", text);
        ws.ox("run read make -j2").assert_ran(["make", "read"]).assert_silent_on("warning");
        assert_eq!(ws.read("out"), text);
    }
    ws.write("in", "four");
    ws.ox("run read").assert_ran_nothing();
}

#[test]
fn tasks_that_read_each_other_come_to_an_end() {
    let ws = Workspace::new("rule.a.shell = 'cat b; date +%N > a'\nrule.b.shell = 'cat a; date +%N > b'");
    for _ in 0..2 {
        assert!(ws.ox("run a b -j1").assert_ok().jobs("job_started").len() <= 4);
    }
}

#[test]
fn a_task_whose_file_another_wrote_meanwhile_is_not_cached() {
    let ws = Workspace::new(
        "rule.a.shell = 'echo a > scratch; touch ../begun; until test -e ../go; do sleep 0.01; done; cat scratch > out'
         rule.b.shell = 'echo b > scratch'",
    );
    let running = ws.start("run a");
    ws.wait_for("../begun");
    ws.ox("run b").assert_ran(["b"]);
    ws.write("../go", "");
    running.wait().assert_says("another job wrote `scratch` at the same time");
    ws.ox("run a").assert_ran(["a"]).assert_silent_on("not cached");
    assert_eq!(ws.read("out"), "a\n");
}

#[test]
fn a_rule_waits_for_a_task_that_writes_its_declared_input() {
    for input in ["dist/a", "dist"] {
        let ws = Workspace::new(&format!(
            "rule.read = {{ input = '{input}', output = 'out', shell = 'cat dist/a > out' }}
             rule.make.shell = 'cp in dist/a'"
        ));
        ws.sh("mkdir dist; echo old > dist/a");
        ws.ox("run out").assert_ran(["read"]);
        // The first time, nothing says yet what the task writes.
        for text in ["one", "two"] {
            ws.write("in", text);
            ws.ox("run out make -j2").assert_ran(["make", "read"]);
            assert_eq!(ws.read("out"), text, "{input}");
        }
        ws.ox("run out make").assert_ran_nothing();
    }
}

#[test]
fn a_reader_runs_again_after_an_untraced_task_a_formatter_or_a_write_behind_a_link() {
    for (keys, file, write) in [
        ("cache = false", "f", "echo new > f"),
        ("input = 'in'", "f", "echo new > f"),
        ("", "f", "sed -i s/old/new/ f"),
        ("", "linked/f", "echo new > linked/f"),
    ] {
        let ws = Workspace::new(&format!(
            "rule.read.shell = 'cat {file} > out'\n\
             [rule.make]\n{keys}\nshell = '{write}'"
        ));
        ws.sh(&format!("mkdir ../far; ln -s ../far linked; touch in; echo old > {file}"));
        ws.ox("run read").assert_ran(["read"]);
        ws.ox("run read make -j2").assert_ok();
        assert_eq!(ws.read("out"), "new\n", "{keys} {write}");
    }
}

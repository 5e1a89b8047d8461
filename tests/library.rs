//! The engine as a library: sessions in this very process.

#[allow(dead_code)]
#[path = "../host/examples/three_actions.rs"]
mod three_actions;

use crate::support::{Workspace, repository};
use ox_host::{Action, Config, ErrorKind, Event, Session, Summary};
use std::sync::Mutex;

fn empty() -> Workspace {
    Workspace::empty_in(&std::env::temp_dir(), "ws")
}

fn open(ws: &Workspace, adjust: impl FnOnce(&mut Config)) -> Session {
    let mut config = Config::default();
    config.jobs = Some(4);
    adjust(&mut config);
    Session::open(ws.path("."), config).unwrap()
}

/// Runs the session, and gives a sorted line for each event that matters.
fn run(session: &Session) -> Vec<String> {
    let lines = Mutex::new(Vec::new());
    let observe = |event: Event| {
        lines.lock().unwrap().push(match event {
            Event::Completed { job, reason, .. } => format!("ran {}: {reason}", job.id()),
            Event::Restored(job, reason, _) => format!("restored {}: {reason}", job.id()),
            Event::Failed { job, failure, .. } => format!("failed {}: {:?}", job.id(), failure.error.kind()),
            Event::Cancelled(job, _) => format!("cancelled {}", job.id()),
            Event::Warning(warning) => format!("warning: {warning}"),
            _ => return,
        })
    };
    session.run(observe).unwrap();
    let mut lines = lines.into_inner().unwrap();
    lines.sort();
    lines
}

/// A command that goes on only once this file exists, and fails if that takes a minute.
fn wait_for(file: &str) -> String {
    format!("timeout 60 sh -c 'until [ -e \"{file}\" ]; do sleep 0.02; done'")
}

#[test]
fn the_documented_example_runs_three_actions_without_a_workflow() {
    let (ws, counts) = (empty(), |summary: Summary| (summary.succeeded, summary.skipped));
    assert_eq!(counts(three_actions::build(&ws.path(".")).unwrap()), (3, 0));
    assert_eq!(ws.read("count.txt"), "4\n");
    ws.remove("unique.txt");
    assert_eq!(counts(three_actions::build(&ws.path(".")).unwrap()), (0, 3));
    assert_eq!(ws.read("unique.txt"), "be\nnot\nor\nto\n");

    let read = |file| std::fs::read_to_string(repository(file)).unwrap();
    assert!(read("docs/library.md").contains(&read("host/examples/three_actions.rs")));
}

#[test]
fn two_sessions_run_at_once_each_with_its_own_folder_and_variables() {
    let (workspaces, here) = ([empty(), empty()], std::env::current_dir().unwrap());
    std::thread::scope(|scope| {
        for (index, ws) in workspaces.iter().enumerate() {
            let other = workspaces[1 - index].outside("started");
            scope.spawn(move || {
                let variables =
                    [("PATH".into(), std::env::var_os("PATH").unwrap()), ("WHO".into(), index.to_string().into())];
                let session = open(ws, |config| config.variables = Some(variables.into()));
                let command =
                    format!("touch ../started; {} && echo $WHO$HOME > out", wait_for(other.to_str().unwrap()));
                session.add(Action::shell("meet", command).output("out")).unwrap();
                assert_eq!(run(&session), ["ran meet: never built"]);
            });
        }
    });
    assert_eq!(workspaces.each_ref().map(|ws| ws.read("out")), ["0\n", "1\n"]);
    assert_eq!(std::env::current_dir().unwrap(), here);
}

#[test]
fn cancelling_one_session_leaves_another_alone() {
    let ([stopped, spared], token) = ([empty(), empty()], ox_host::CancelToken::default());
    let sessions = [open(&stopped, |config| config.cancel = token.clone()), open(&spared, |_| ())];
    let command = format!("touch out ../started; {}", wait_for("../go"));
    sessions.iter().for_each(|session| session.add(Action::shell("slow", &command).output("out")).unwrap());
    std::thread::scope(|scope| {
        let [first, second] = sessions.each_ref().map(|session| scope.spawn(|| run(session)));
        [&stopped, &spared].iter().for_each(|ws| ws.wait_for("../started"));
        assert_eq!(sessions[0].run(|_| ()).err().unwrap().kind(), ErrorKind::Busy);
        token.cancel();
        assert_eq!(first.join().unwrap(), ["cancelled slow"]);
        spared.write("../go", "");
        assert_eq!(second.join().unwrap(), ["ran slow: never built"]);
    });
    assert_eq!([stopped.exists("out"), spared.exists("out")], [false, true]);
}

#[test]
fn an_action_that_is_added_during_a_run_starts_beside_the_running_ones() {
    let ws = empty();
    let session = open(&ws, |_| ());
    let command = format!("touch ../started; {} && echo first > first", wait_for("beside"));
    session.add(Action::shell("first", command).output("first")).unwrap();
    std::thread::scope(|scope| {
        let running = scope.spawn(|| run(&session));
        ws.wait_for("../started");
        session.add(Action::shell("after", "cp first after").input("first").output("after")).unwrap();
        session.add(Action::shell("beside", "touch beside").output("beside")).unwrap();
        assert_eq!(running.join().unwrap(), ["after", "beside", "first"].map(|job| format!("ran {job}: never built")));
    });
    assert_eq!(ws.read("after"), "first\n");
    assert_eq!(run(&session), [""; 0]);
}

#[test]
fn an_action_that_the_last_event_adds_is_part_of_the_same_run() {
    let ws = empty();
    let link = |n: usize| Action::shell(n.to_string(), format!("(cat {}; echo {n}) > {n}", n - 1));
    let link = |n: usize| link(n).input((n - 1).to_string()).output(n.to_string());
    ws.write("0", "0\n");
    for expected in [(5, 0), (0, 5)] {
        let session = open(&ws, |_| ());
        session.add(link(1)).unwrap();
        let summary = session.run(|event| {
            if let Event::Completed { job, .. } | Event::Fresh(job) = event
                && let n @ ..5 = job.id().parse::<usize>().unwrap()
            {
                session.add(link(n + 1)).unwrap();
            }
        });
        assert_eq!(summary.map(|summary| (summary.succeeded, summary.skipped)).unwrap(), expected);
    }
    assert_eq!(ws.read("5"), "0\n1\n2\n3\n4\n5\n");
}

#[test]
fn a_session_that_stays_open_sees_edits_and_rescues_what_it_replaces() {
    let ws = empty();
    let session = open(&ws, |_| ());
    ws.write("in", "one");
    session.add(Action::shell("copy", "cp in dist/out").input("./in").output(ws.path("dist/out"))).unwrap();
    session.add(Action::shell("pack", "cat dist/* > pack").input("dist").output("pack")).unwrap();
    assert_eq!(run(&session), ["ran copy: never built", "ran pack: never built"]);
    ws.write("in", "two");
    assert_eq!(run(&session), ["ran copy: in changed", "ran pack: dist changed"]);
    ws.write("pack", "my edit");
    let lines = run(&session);
    assert!(lines[0] == "restored pack: pack was edited" && lines[1].contains("did not make"), "{lines:?}");
    assert_eq!(ws.sh("cat pack .oxymake/rescued/*/pack"), "twomy edit");
}

#[test]
fn an_action_has_the_key_of_the_rule_that_says_the_same() {
    let ws = Workspace::new("[rule.copy]\ninput = 'in'\noutput = 'out'\nshell = 'cp {input} {output}'");
    ws.write("in", "text");
    ws.ox("run out").assert_ran(["copy"]);
    ws.remove("out");
    let session = open(&ws, |_| ());
    session.add(Action::shell("mine", "cp in out").input("in").output("out")).unwrap();
    assert_eq!(run(&session), ["restored mine: out was missing"]);
    ws.ox("run out").assert_ran_nothing();
}

#[test]
fn an_action_without_files_is_traced() {
    let ws = empty();
    let session = open(&ws, |_| ());
    ws.write("in", "one");
    session.add(Action::shell("task", "cat in > out")).unwrap();
    assert_eq!([run(&session), run(&session)].concat(), ["ran task: never built"]);
    ws.write("in", "two");
    assert_eq!(run(&session), ["ran task: in changed"]);
}

#[test]
fn errors_are_told_apart_by_their_kinds() {
    let ws = empty();
    assert_eq!(Session::open(ws.path("none"), Config::default()).err().unwrap().kind(), ErrorKind::NotFound);
    let session = open(&ws, |config| config.keep_going = true);
    session.add(Action::shell("fails", "exit 3").output("dir/made")).unwrap();
    session.add(Action::shell("lacks", "true").input("src/absent").output("other")).unwrap();
    for output in ["dir/made", "dir", "dir/made/in", "src/absent", "src", ".", "../out", ".git/config", ""] {
        let error = session.add(Action::shell("new", "true").output(output)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid, "{output}");
    }
    assert_eq!(session.add(Action::shell("fails", "true")).unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(
        session.add(Action::shell("loop", "true").input("a").output("a")).unwrap_err().kind(),
        ErrorKind::Invalid
    );
    assert_eq!(run(&session), ["failed fails: JobFailed", "failed lacks: NotFound"]);
}

#[test]
fn a_panic_in_an_event_ends_the_run_and_leaves_the_session_usable() {
    let ws = empty();
    let session = open(&ws, |_| ());
    session.add(Action::shell("make", "echo made > out").output("out")).unwrap();
    let observe = |event: Event| assert!(!matches!(event, Event::Started(..)));
    assert!(std::thread::scope(|scope| scope.spawn(|| session.run(observe)).join()).is_err());
    assert_eq!(run(&session), ["ran make: never built"]);
}

#[test]
fn an_action_waits_for_an_output_however_it_spells_that() {
    let ws = empty();
    ws.sh("ln -s real/x link; ln -s real folder; ln -s ws ../alias");
    let inputs = ["link".into(), "folder/x".into(), "../ws/real/x".into(), ws.outside("alias/real/x")];
    let session = open(&ws, |_| ());
    session.add(Action::shell("make", "cp in real/x").input("in").output(ws.outside("alias/folder/x"))).unwrap();
    for (index, input) in inputs.iter().enumerate() {
        let name = index.to_string();
        session.add(Action::shell(&name, format!("cat {input:?} > {name}")).input(input).output(&name)).unwrap();
    }
    assert_eq!(session.add(Action::shell("again", "").output("real/x")).unwrap_err().kind(), ErrorKind::Invalid);
    for text in ["a", "b"] {
        ws.write("in", text);
        assert!(session.run(|_| ()).unwrap().is_success());
        assert_eq!(ws.sh("cat 0 1 2 3"), text.repeat(4));
    }
}

#[test]
fn a_traced_action_keeps_its_place_among_the_others() {
    let ws = empty();
    let session = open(&ws, |_| ());
    session.add(Action::shell("before", "cat in > a").input("in").output("a")).unwrap();
    session.add(Action::shell("traced", "cat a > b")).unwrap();
    session.add(Action::shell("after", "cat b > c").input("b").output("c")).unwrap();
    for text in ["one", "two"] {
        ws.write("in", text);
        assert_eq!((run(&session).len(), &*ws.read("c")), (3, text));
    }
}

#[test]
fn a_named_variable_and_a_tool_count_and_the_cache_is_where_its_variable_says() {
    let ws = empty();
    let build = |word: &str, tool: &str| {
        ws.sh(&format!("mkdir -p bin; echo 'echo $WORD {tool}' > bin/say; chmod +x bin/say"));
        let path = format!("{}:/usr/bin:/bin", ws.path("bin").display());
        let variables = [("PATH", &*path), ("WORD", word), ("OX_CACHE_DIR", "../kept")];
        let session = open(&ws, |config| config.variables = Some(variables.map(|(a, b)| (a.into(), b.into())).into()));
        session.add(Action::shell("say", "say > out").env("WORD").tool("say").output("out")).unwrap();
        assert!(session.run(|_| ()).unwrap().is_success());
        ws.read("out")
    };
    assert_eq!([build("a", "1"), build("b", "1"), build("b", "2")], ["a 1\n", "b 1\n", "b 2\n"]);
    assert!(ws.exists("../kept/index") && !ws.exists(".oxymake/cache"));
}

#[test]
fn a_session_follows_a_workspace_that_is_replaced_between_runs() {
    let ws = empty();
    let session = open(&ws, |_| ());
    session.add(Action::shell("copy", "cp in out").input("in").output("out")).unwrap();
    for text in ["one", "two"] {
        ws.sh(&format!("cd ..; mv ws {text}; mkdir ws; printf {text} > ws/in"));
        assert_eq!((run(&session), &*ws.read("out")), (vec!["ran copy: never built".to_owned()], text));
    }
}

#[test]
fn an_action_that_is_added_during_a_run_sees_what_was_written_before() {
    let (ws, copy) = (empty(), |name: &str| Action::shell(name, format!("cp in {name}")).input("in").output(name));
    ws.write("in", "one");
    let session = open(&ws, |_| ());
    ["a", "b"].into_iter().for_each(|name| session.add(copy(name)).unwrap());
    assert_eq!(run(&session).len(), 2);

    let session = open(&ws, |_| ());
    session.add(copy("a")).unwrap();
    let summary = session.run(|event| {
        if matches!(event, Event::Fresh(job) if job.id() == "a") {
            ws.write("in", "second");
            session.add(copy("b")).unwrap();
        }
    });
    assert_eq!((summary.unwrap().succeeded, &*ws.read("b")), (1, "second"));
}

#[test]
fn a_warning_of_a_store_is_an_event_with_its_kind() {
    let (ws, kinds) = (empty(), Mutex::new(Vec::new()));
    let session = open(&ws, |_| ());
    session.add(Action::shell("make", "echo made > out").output("out")).unwrap();
    run(&session);
    ws.sh("rm out; for blob in .oxymake/cache/??/*; do chmod u+w $blob; echo mads > $blob; chmod u-w $blob; done");
    let note = |event: Event| {
        if let Event::Warning(warning) = event {
            kinds.lock().unwrap().push(warning.kind());
        }
    };
    assert_eq!(session.run(note).unwrap().succeeded, 1);
    assert_eq!(kinds.into_inner().unwrap(), [ErrorKind::Damaged]);
}

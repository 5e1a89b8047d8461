//! The tiers of the decision, for an action whose results are committed by hand.

use crate::action::Action;
use crate::engine::commands::{Prediction, commit, dry_run};
use crate::engine::request::Request;
use crate::engine::session::{Config, Session};
use std::fs;

#[test]
fn each_state_of_the_files_leads_to_its_decision() {
    let root = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(root.path().join(name), text).unwrap();
    let name = std::cell::Cell::new("copy");
    let with_request = |command: &str, act: &dyn Fn(&Request) -> String| {
        let session = Session::open(&root, Config::default()).unwrap();
        session.add(Action::shell(name.get(), command).input("in").output("out")).unwrap();
        act(&session.request(&session.runtime(Default::default()).unwrap()))
    };
    let decision = |command| {
        with_request(command, &|request| match dry_run(request).unwrap().1.remove(0) {
            Prediction::Fresh(tier) => format!("fresh {tier}"),
            Prediction::Restore(reason) => format!("restore: {reason}"),
            Prediction::Run(reason) | Prediction::Possible(reason) => format!("run: {reason}"),
        })
    };
    let vouch_for = |text| {
        ["in", "out"].into_iter().for_each(|file| write(file, text));
        with_request("cp in out", &|request| commit(request, None).unwrap().remove(0).0)
    };
    write("in", "one");
    assert_eq!(decision("cp in out"), "run: never built");
    vouch_for("one");
    assert_eq!(decision("cp in out"), "fresh 1");
    name.set("renamed");
    assert_eq!(decision("cp in out"), "fresh 2");
    assert_eq!(decision("cat in >out"), "run: command changed");
    write("in", "two");
    assert_eq!(decision("cp in out"), "run: in changed");
    vouch_for("two");
    write("out", "edited");
    assert_eq!(decision("cp in out"), "restore: out was edited");
    write("in", "one");
    assert_eq!(decision("cp in out"), "restore: in changed");
    write("out", "one");
    assert_eq!(decision("cp in out"), "fresh 3");
}

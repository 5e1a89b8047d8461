//! The tiers of the decision, for an action whose results are committed by hand.

use crate::action::Action;
use crate::engine::commands::{Outlook, commit, dry_run};
use crate::engine::session::{Config, Session};
use std::fs;

#[test]
fn each_state_of_the_files_leads_to_its_decision() {
    let root = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(root.path().join(name), text).unwrap();
    let open = |command: &str| {
        let session = Session::open(&root, Config::default()).unwrap();
        session.add(Action::shell("copy", command).input("in").output("out")).map(|()| session).unwrap()
    };
    let decision = |command| match dry_run(&open(command).request()).unwrap().1.remove(0) {
        Outlook::Fresh(tier) => format!("fresh {tier}"),
        Outlook::Restore(reason) => format!("restore: {reason}"),
        Outlook::Run(reason) | Outlook::Possible(reason) => format!("run: {reason}"),
    };
    let vouch_for = |text| ([write("in", text), write("out", text)], commit(&open("cp in out").request()).unwrap());
    write("in", "one");
    assert_eq!(decision("cp in out"), "run: never built");
    vouch_for("one");
    assert_eq!(decision("cp in out"), "fresh 1");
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

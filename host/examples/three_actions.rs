//! Brings three actions up to date in the folder that is given: `cargo run --example three_actions -- FOLDER`.

use ox_host::{Action, Config, Event, Result, Session, Summary};
use std::path::Path;

pub fn build(folder: &Path) -> Result<Summary> {
    let session = Session::open(folder, Config::default())?;
    session.add(Action::shell("words", "printf '%s\\n' to be or not to be > words.txt").output("words.txt"))?;
    session.add(Action::shell("unique", "sort -u words.txt > unique.txt").input("words.txt").output("unique.txt"))?;
    session.add(Action::shell("count", "wc -l < unique.txt > count.txt").input("unique.txt").output("count.txt"))?;
    session.run(|event| match event {
        Event::Started(job, reason) => println!("running {}: {reason}", job.id()),
        Event::Restored(job, reason, _) => println!("restored {}: {reason}", job.id()),
        Event::Failed { job, failure, .. } => eprintln!("{} failed: {}", job.id(), failure.error),
        Event::Warning(warning) => eprintln!("warning: {warning}"),
        _ => {}
    })
}

fn main() -> Result<()> {
    let summary = build(std::env::args_os().nth(1).unwrap_or(".".into()).as_ref())?;
    println!("{} ran, {} did not have to, {} failed", summary.succeeded, summary.skipped, summary.failed);
    Ok(())
}

//! `ox track`: storing data, and writing the pointers that stand for it in git.

use super::flags::{JsonFlag, WorkflowArgs, bytes, hide_sharing};
use super::{output, tracked};
use crate::data::{self, State, Store, Tracked, git::Git};
use crate::error::{Error, Result};
use crate::project::rule_writing_at;
use crate::store::Access;
use crate::workspace::path;
use bstr::BString;
use serde_json::json;

#[derive(clap::Args)]
#[command(mut_args = hide_sharing)]
pub struct Args {
    /// Files or folders [default: the tracked data that has been edited]
    #[arg(value_name = "PATH", value_parser = bytes())]
    paths: Vec<BString>,
    /// Record the data as it is, even if git has changed its pointer or some of its files were never fetched
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    workflow: WorkflowArgs,
    #[command(flatten)]
    json: JsonFlag,
}

fn edited(store: &Store) -> Result<Vec<BString>> {
    let mut edited = Vec::new();
    for (data, version) in data::find(store)? {
        let state = data::state(store, &data, &version?)?;
        edited.extend(matches!(state, State::Edited(_) | State::Diverged).then_some(data));
    }
    Ok(edited)
}

pub fn run(args: Args) -> Result<()> {
    let (location, store) = args.workflow.open_data()?;
    let mut paths: Vec<_> = args.paths.iter().map(|typed| tracked::resolve(&store, &location, typed)).collect();
    if paths.is_empty() {
        paths = edited(&store)?;
    }
    paths.sort();
    paths.dedup();
    // Data can be tracked while the workflow is broken.
    let (project, mut errors) = (args.workflow.open_at(location.clone(), Access::Read).ok(), Vec::new());
    paths.retain(|data| {
        let rule = project.as_ref().filter(|_| data != ".").and_then(|project| rule_writing_at(project, data).ok()?);
        let hint = "results need no pointer: `ox lock generate` pins them, and `ox push` shares them";
        errors.extend(
            rule.map(|rule| tracked::about(data, Error::invalid(format!("rule `{rule}` writes there")).hint(hint))),
        );
        rule.is_none()
    });
    let mut done = Vec::new();
    for (data, result) in paths.iter().zip(data::track(&store, &paths, args.force)?) {
        match result {
            Ok(tracked) => done.push((data, tracked)),
            Err(error) => errors.push(tracked::about(data, error)),
        }
    }
    warn_of_git(Git(&location.invocation), &Vec::from_iter(done.iter().map(|(data, _)| (*data).clone())));
    let entry = |(data, Tracked { version, old, .. }): &(&BString, Tracked)| {
        let (digest, is_changed) = (version.digest().to_string(), *old != Some(*version));
        json!({ "path": data.to_string(), "digest": digest, "size": version.size, "files": version.files, "changed": is_changed })
    };
    args.json.print(&json!({ "tracked": Vec::from_iter(done.iter().map(entry)) }), || {
        output::table(done.iter().map(|(data, tracked)| line(data, tracked)));
        let changed = done.iter().filter(|(_, tracked)| tracked.old != Some(tracked.version));
        match Vec::from_iter(changed.map(|(data, _)| path::relative(&location.start, &data::path_of(data)).to_string()))
        {
            _ if paths.is_empty() && errors.is_empty() => output::line("No tracked data has been edited."),
            pointers if pointers.is_empty() => {}
            pointers if pointers.len() > 5 => {
                output::line("Commit the pointers and .gitignore, and `ox push` the data.")
            }
            pointers => {
                output::lines([format!("Commit {} and .gitignore, and `ox push` the data.", pointers.join(", "))])
            }
        }
    });
    Error::all(errors)
}

fn line(data: &BString, Tracked { version, old, changes, absent }: &Tracked) -> [String; 3] {
    let mut parts = vec![tracked::amount(version)];
    parts.extend(changes.as_ref().map(tracked::changes));
    parts.extend((*absent > 0).then(|| format!("{absent} that are not here stay in it; `--force` leaves them out")));
    [if *old == Some(*version) { "unchanged" } else { "tracked" }.into(), data.to_string(), parts.join("; ")]
}

fn warn_of_git(git: Git, paths: &[BString]) {
    if let Some(file) = git.versioned(paths).first() {
        let data = paths.iter().find(|data| path::below(data, file).is_some()).unwrap_or(file);
        let warning = Error::new(format!("git has `{data}` too, and will go on changing it"));
        output::warning(&warning.hint("take it out with `git rm -r --cached`"));
    }
    if let Some(pointer) = git.ignored(&Vec::from_iter(paths.iter().map(|data| data::path_of(data)))).first() {
        let warning = Error::new(format!("git ignores the pointer `{pointer}`"));
        output::warning(&warning.hint("`git check-ignore -v` names the line to remove; or use `git add --force`"));
    }
}

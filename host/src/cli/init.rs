//! `ox init`: a small workflow that runs as it is.

use super::output;
use crate::error::{Context, Error, Result};
use crate::key::Digest;
use crate::store::Rescue;
use crate::workflow::DEFAULT_FILE;
use crate::workspace::Kind;
use std::path::PathBuf;

const STARTER: &str = include_str!("../../templates/starter.toml");

#[derive(clap::Args)]
pub struct Args {
    /// The folder, which is made if need be [default: the present one]
    dir: Option<PathBuf>,
    /// Replace a workflow that is there; `ox get` can give it back
    #[arg(long)]
    force: bool,
}

pub fn run(args: Args) -> Result<()> {
    let folder = args.dir.clone().unwrap_or(".".into());
    let shown = args.dir.clone().unwrap_or_default().join(DEFAULT_FILE);
    std::fs::create_dir_all(&folder).context(|| format!("cannot make the folder `{}`", folder.display()))?;
    let invocation = super::invocation::open(&folder)?;
    let workspace = &invocation.workspace;
    let place = workspace.place(DEFAULT_FILE.as_bytes())?;
    let old = workspace.stat(&place.path)?;
    if (old.is_there() || old.is_link) && !args.force {
        return Err(Error::new(format!("`{}` exists already", shown.display())).hint("`--force` replaces it"));
    }
    if old.is_link {
        Rescue::new(&invocation).keep(&place, &Digest::of(&workspace.link_text(&place.path)?))?;
    } else if old.kind == Kind::File {
        Rescue::new(&invocation).keep(&place, &workspace.hash_file(&place.path, &old)?.0)?;
    }
    place.write(STARTER.as_bytes())?;
    workspace.claim();
    let there = if args.dir.is_some() { " in that folder" } else { "" };
    output::lines([format!("Wrote {}. `ox run`{there} builds it.", shown.display())]);
    Ok(())
}

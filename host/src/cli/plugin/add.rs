//! `ox plugin add`: appends a pinned `[plugin.NAME]` table to the workflow, and changes nothing else in it.

use super::about::{About, quoted};
use crate::cli::flags::FileArg;
use crate::cli::output;
use crate::error::{Context, Error, Result};
use crate::plugin::Origin;
use crate::project::Location;
use bstr::ByteSlice;
use std::io::Write;

#[derive(clap::Args)]
pub struct Args {
    /// The plugin's path or URL
    source: String,
    /// What the workflow calls it [default: what it calls itself]
    #[arg(long)]
    name: Option<String>,
    /// Grant all that it asks for
    #[arg(long)]
    allow: bool,
    #[command(flatten)]
    file: FileArg,
}

pub fn run(args: Args) -> Result<()> {
    let location = args.file.locate()?;
    let old = location.workspace.read(&location.file).context(|| format!("cannot read `{}`", location.file));
    let old = old.map_err(|error| error.hint("`ox init` writes a workflow, and `-f FILE` names another"))?;
    let spec = super::specs::undeclared(&location, &args.source);
    let mut about = About::load(&spec, &location.invocation)?;
    about.name = args.name.unwrap_or(about.name);
    check_name(&about.name, &location).map_err(|error| error.hint("choose another with `--name`"))?;

    let key = if matches!(spec.origin, Origin::Url(_)) { "url" } else { "path" };
    let source = quoted(about.source.as_deref().unwrap_or_default());
    let mut table = format!("[plugin.{}]\n{key} = {source}\nblake3 = \"{}\"\n", about.name, about.blake3);
    let allow = about.asks.to_toml().map(|asks| format!("allow = {asks}\n"));
    table.extend(allow.clone().filter(|_| args.allow));
    append(&location, &old, &table)?;

    about.print();
    output::lines([format!("\nAdded [plugin.{}] to {}.", about.name, location.file)]);
    match allow {
        Some(_) if args.allow => output::line("It is granted all that it asks for."),
        Some(allow) => output::line(format_args!(
            "It is granted nothing. If you trust it, add this to that table:\n  {}",
            allow.trim_end()
        )),
        None => {}
    }
    Ok(())
}

fn check_name(name: &str, location: &Location) -> Result<()> {
    super::specs::check_name(name)?;
    // The workflow may not load until it has this plugin.
    let known = super::specs::known(location).unwrap_or_default();
    match known.into_iter().find(|spec| spec.name == name).and_then(|spec| spec.span) {
        Some(span) => Err(Error::new(format!("the workflow has a plugin `{name}` already")).at(&span)),
        None => Ok(()),
    }
}

/// Writes only if the whole file is TOML afterwards.
fn append(location: &Location, old: &[u8], table: &str) -> Result<()> {
    let gap = if old.is_empty() {
        ""
    } else if old.ends_with(b"\n") {
        "\n"
    } else {
        "\n\n"
    };
    let added = format!("{gap}{table}").replace('\n', if old.contains_str("\r\n") { "\r\n" } else { "\n" });
    let failed = || format!("cannot add to `{}`", location.file);
    if let Err(cause) = (old.to_str_lossy().trim_start_matches('\u{feff}').to_owned() + &added).parse::<toml::Table>() {
        let cause = if old.contains(&0) { "it is not UTF-8" } else { cause.message() };
        return Err(Error::new(format!("{}: {cause}", failed())).note(table).hint("add this table by hand"));
    }
    location.workspace.place(&location.file)?.append()?.write_all(added.as_bytes()).context(failed)
}

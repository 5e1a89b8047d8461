//! `ox plugin list`. A plugin that does not load is reported, and does not hide the others.

use super::about::About;
use crate::cli::flags::{FileArg, JsonFlag};
use crate::cli::output;
use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: FileArg,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<()> {
    let location = args.file.locate()?;
    let (mut plugins, mut errors) = (Vec::new(), Vec::new());
    for spec in super::specs::known(&location)? {
        match About::load(&spec, &location.invocation) {
            Ok(about) => plugins.push(about),
            Err(error) => errors.push(error),
        }
    }
    if args.json.is_set {
        output::json(&plugins);
    } else {
        let row =
            |about: About| [about.name, about.kind.into(), about.source.unwrap_or("built in".into()), about.summary];
        output::table(plugins.into_iter().map(row));
    }
    Error::all(errors)
}

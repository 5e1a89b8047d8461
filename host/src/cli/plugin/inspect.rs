//! `ox plugin inspect`: what one plugin says of itself, before anyone trusts it.

use super::about::About;
use crate::cli::flags::{FileArg, JsonFlag};
use crate::error::{Error, Result};
use crate::plugin::Spec;

#[derive(clap::Args)]
pub struct Args {
    /// A plugin's name, path or URL
    plugin: String,
    #[command(flatten)]
    file: FileArg,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<()> {
    let (location, typed) = (args.file.locate()?, &*args.plugin);
    let spec = match Spec::builtins().find(|builtin| builtin.name == typed) {
        Some(builtin) => builtin,
        None if typed.contains(['/', '.']) => super::specs::undeclared(&location, typed),
        None => {
            let known = super::specs::known(&location)?;
            let error = Error::new(format!("unknown plugin `{typed}`"))
                .hint(format!("`ox plugin list` has the names; a file is `./{typed}`"));
            let found = known.iter().find(|spec| spec.name == typed).cloned();
            found.ok_or_else(|| error.suggest(typed, known.iter().map(|spec| &spec.name)))?
        }
    };
    let about = About::load(&spec, &location.invocation)?;
    args.json.print(&about, || about.print());
    Ok(())
}

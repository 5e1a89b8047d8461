//! An environment that the user keeps. It has no file, so what is installed in it counts.

use ox_plugin_sdk::environment::{Spec, join};
use ox_plugin_sdk::{BString, ByteSlice, Command, Error, Host, Result};

/// Prints the prefix that the tool `$0` gives the name `$1`. A tool does not say it for the active environment.
const ASK: &str = r#"unset CONDA_PREFIX CONDA_SHLVL CONDA_DEFAULT_ENV
code=$(case ${0##*/} in *mamba*) "$0" shell activate --shell bash --name "$1" 2>/dev/null && exit ;; esac
  "$0" shell.posix activate "$1") || exit
eval "$(printf '%s\n' "$code" | grep '^export CONDA_PREFIX=')"
printf %s "$CONDA_PREFIX""#;

const HINT: &str = "create it, or name a `.yml` file to create it from";

/// The first of the tools that knows this name, and the environment's prefix.
pub fn find(host: &dyn Host, tools: &[BString], name: &str) -> Result<(BString, BString)> {
    for tool in tools {
        let answer = host.run(&Command::new("/bin/sh").args(["-c", ASK]).arg(tool).arg(name))?;
        if answer.status == 0
            && !answer.stdout.is_empty()
            && host.entries(&join(&answer.stdout, b"conda-meta"))?.is_some()
        {
            return Ok((tool.clone(), answer.stdout));
        }
    }
    let asked = joined(tools, "` or `");
    Err(Error::new(format!("there is no conda environment `{name}` that `{asked}` knows")).hint(HINT))
}

/// Counts the packages of conda and of pip, and what activation does. Their paths differ between machines, and are left out.
pub fn add_content(spec: &mut Spec, host: &dyn Host, prefix: &[u8], written: &str) -> Result<()> {
    let names = |folder: &str, ending: &str| -> Result<Option<Vec<BString>>> {
        let entries = host.entries(&join(prefix, folder.as_bytes()))?;
        Ok(entries.map(|entries| entries.into_iter().map(|it| it.name).filter(|it| it.ends_with_str(ending)).collect()))
    };
    let missing = || Error::new(format!("`{written}` is not a conda environment")).hint(HINT);
    spec.add_value("conda packages", joined(&names("conda-meta", ".json")?.ok_or_else(missing)?, " "));
    let mut by_pip = Vec::new();
    for folder in names("lib", "")?.iter().flatten().filter(|name| name.starts_with(b"python")) {
        by_pip.extend(names(&format!("lib/{folder}/site-packages"), "-info")?.unwrap_or_default());
    }
    spec.add_value("Python packages", joined(&by_pip, " "));
    let mut files = vec!["conda-meta/state".to_owned()];
    for folder in ["etc/conda/activate.d", "etc/conda/env_vars.d"] {
        files.extend(names(folder, "")?.iter().flatten().map(|name| format!("{folder}/{name}")));
    }
    for file in files {
        if let Ok(Some(text)) = host.try_read(&join(prefix, file.as_bytes())) {
            // A hash, since a variable that the user has set there may hold a secret.
            spec.add_hashed(&file, &text.replace(prefix, ""));
        }
    }
    Ok(())
}

fn joined(words: &[BString], between: &str) -> String {
    Vec::from_iter(words.iter().map(ToString::to_string)).join(between)
}

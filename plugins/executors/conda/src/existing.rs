//! An environment that the user keeps. It has no file, so what is installed in it counts.

use ox_plugin_sdk::environment::{Spec, join};
use ox_plugin_sdk::local::Local;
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
        let site = format!("lib/{folder}/site-packages");
        for package in names(&site, "-info")?.unwrap_or_default() {
            add_if_local(spec, host, &join(prefix, format!("{site}/{package}").as_bytes()), &package.to_string());
            by_pip.push(package);
        }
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

/// A package that pip has installed from this machine can change under the same version. `about` is its `.dist-info`.
fn add_if_local(spec: &mut Spec, host: &dyn Host, about: &[u8], name: &str) {
    let read = |file: &str| host.try_read(&join(about, file.as_bytes())).ok().flatten();
    let Some(origin) = read("direct_url.json").filter(|_| read("INSTALLER").is_none_or(|by| !by.starts_with(b"conda")))
    else {
        return;
    };
    let record = read("RECORD").unwrap_or_default();
    // The scripts and the origin hold this machine's paths.
    let lines = record
        .lines()
        .filter(|line| !line.starts_with(b"../") && !line.contains_str("direct_url") && !line.contains_str("editable"));
    spec.add_hashed(name, &lines.collect::<Vec<_>>().concat());
    let folder = origin.split_once_str("\"file://").and_then(|(_, rest)| rest.split_str("\"").next());
    if let Some(folder) = folder.filter(|_| origin.replace(" ", "").contains_str("\"editable\":true")) {
        spec.add_local(b".", &[Local::Editable(folder.to_str_lossy().replace("%20", " "))]);
    }
}

fn joined(words: &[BString], between: &str) -> String {
    Vec::from_iter(words.iter().map(ToString::to_string)).join(between)
}

//! Files of other tools that are given as a workflow. Each gets one sentence, where the parser would give a page.

use crate::error::{Error, Source};
use crate::workspace::path;

const SNAKEFILE: &str =
    "a Snakefile, where TOML is needed: `ox` runs one as the main workflow, under a name such as `Snakefile`";
const YAML: &str = "YAML, and a workflow is TOML: name such a file in `config_from` to take its values";
const JSON: &str = "JSON, and a workflow is TOML: name such a file in `config_from` to take its values";

/// What a file that is no TOML is instead, if that is plain.
pub fn recognize(Source { name, text, .. }: &Source) -> Option<Error> {
    let lines =
        || text.lines().map(str::trim_end).filter(|line| !line.is_empty() && !line.trim_start().starts_with('#'));
    let starts_rule =
        |line: &str| line.ends_with(':') && ["rule ", "checkpoint "].iter().any(|word| line.starts_with(word));
    let starts_mapping = |line: &str| {
        let key = line.split_once(':').filter(|(_, rest)| rest.is_empty() || rest.starts_with(' ')).map(|(key, _)| key);
        line == "---" || key.is_some_and(|key| !key.contains(['=', '[', ' ']))
    };
    let is_toml_too = lines().any(|line| line.starts_with("[rule"));
    let kind = match (path::split(name.as_bytes()).1, path::extension(name.as_bytes())) {
        (b"Snakefile" | b"snakefile", _) | (_, b"smk") if !is_toml_too => SNAKEFILE,
        _ if is_toml_too => return None,
        _ if lines().any(|line| starts_rule(line) || line.starts_with("configfile:")) => SNAKEFILE,
        (_, b"yaml" | b"yml") => YAML,
        _ if lines().next().is_some_and(starts_mapping) => YAML,
        _ if text.trim_start().starts_with('{') => JSON,
        _ => return None,
    };
    Some(Error::invalid(format!("`{name}` is {kind}")))
}

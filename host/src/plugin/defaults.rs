//! The plugins that serve where a workflow names none. No other file of the engine or the planner names a plugin.

pub const VALIDATOR: &str = "mtime+hash";
/// This validator trusts no stamp. It serves whenever results are shared with others.
pub const STRICT_VALIDATOR: &str = "hash";
/// These checkout modes are tried in order.
pub const CHECKOUT: [&str; 2] = ["reflink", LAST_CHECKOUT];
/// This checkout mode never declines, so it ends every list of modes.
pub const LAST_CHECKOUT: &str = "copy";
pub const EXECUTOR: &str = "shell";
pub const PYTHON_EXECUTOR: &str = "python";
pub const SNAKEMAKE_EXECUTOR: &str = "snakemake";
/// The built-in keys of `environment`, strongest first, each with the plugin behind it and the options that it takes.
/// A user writes those in `WRITTEN_OPTIONS`. The others tell the plugin something about the rule.
pub const ENVIRONMENTS: [(&str, &str, &[&str]); 6] = [
    ("uv", "uv", &["follows_imports"]),
    ("conda", "conda", &["engine", "follows_imports"]),
    ("docker", "container", FOR_CONTAINERS),
    ("nix", "nix", &[]),
    ("apptainer", "container", FOR_CONTAINERS),
    ("singularity", "container", FOR_CONTAINERS),
];
pub const WRITTEN_OPTIONS: [&str; 3] = ["engine", "entrypoint", "flags"];
const FOR_CONTAINERS: &[&str] = &["engine", "entrypoint", "flags", "asks_for_gpus", "search_path"];

/// The validator that the user's choice stands for. Two of them have a second spelling.
pub fn validator(chosen: Option<&str>) -> &str {
    match chosen {
        None | Some("mtime-hash") => VALIDATOR,
        Some("content-hash") => STRICT_VALIDATOR,
        Some(name) => name,
    }
}

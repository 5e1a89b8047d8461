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
/// The built-in keys of `environment`, strongest first, each with the plugin behind it.
pub const ENVIRONMENTS: [(&str, &str); 5] =
    [("uv", "uv"), ("conda", "conda"), ("docker", "container"), ("nix", "nix"), ("apptainer", "container")];

/// The validator that the user's choice stands for. Two of them have a second spelling.
pub fn validator(chosen: Option<&str>) -> &str {
    match chosen {
        None | Some("mtime-hash") => VALIDATOR,
        Some("content-hash") => STRICT_VALIDATOR,
        Some(name) => name,
    }
}

//! The parsers of `ox`, from their own files and under the names that they have there, with what the targets share.

pub mod bash;
mod dice;
mod host;
pub mod made_up;

pub use dice::Dice;
pub use host::*;

/// An empty folder for this process, which `scripts/fuzz` removes.
pub fn scratch() -> &'static std::path::Path {
    static FOLDER: std::sync::LazyLock<std::path::PathBuf> = std::sync::LazyLock::new(|| {
        let folder = std::env::temp_dir().join(format!("ox-fuzz-{}", std::process::id()));
        std::fs::create_dir(&folder).unwrap();
        folder.canonicalize().unwrap()
    });
    &FOLDER
}

/// An invocation in that folder, without variables.
pub fn invocation() -> &'static invocation::Invocation {
    static INVOCATION: std::sync::LazyLock<invocation::Invocation> = std::sync::LazyLock::new(|| {
        let workspace = workspace::Workspace::open(scratch()).unwrap();
        invocation::Invocation::new(workspace, Default::default(), Default::default(), |_| ())
    });
    &INVOCATION
}

/// A config with one text, under the key `k`.
pub fn config(text: &str) -> workflow::config_tree::ConfigTree {
    let mut config = workflow::config_tree::ConfigTree::default();
    let file = workflow::document::parse(error::Source::new("test", format!("k = {text:?}"))).unwrap();
    config.root = file.table().unwrap().clone();
    config
}

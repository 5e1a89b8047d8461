//! `ox plugin new`: a cargo project that builds anywhere, since it gets its own copy of the SDK.

use crate::cli::output;
use crate::error::{Context, Error, Result};
use crate::workspace::{Workspace, path};
use std::path::PathBuf;

/// Each file of a folder of this crate, with its text. What lies outside is reached by links, which are packaged.
macro_rules! embed {
    ($folder:literal: $($file:literal),*) => {
        &[$(($file, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $folder, "/", $file)))),*]
    };
}

const SDK: &[(&str, &str)] = embed!("sdk":
    "manifest.toml", "wit/plugin.wit", "src/lib.rs", "src/command.rs", "src/environment.rs", "src/local.rs",
    "src/executor.rs",
    "src/files.rs", "src/host.rs", "src/plugin.rs", "src/scheduler.rs", "src/testing.rs",
    "src/glue/mod.rs", "src/glue/exports.rs", "src/glue/lent.rs"
);
const LICENCES: &[(&str, &str)] = embed!(".": "LICENSE-APACHE", "LICENSE-MIT");
const TEMPLATES: &[(&str, &str)] = embed!("templates/plugin":
    "manifest.toml", "README.md", "executor.rs", "executor.toml", "validator.rs", "validator.toml",
    "checkout.rs", "checkout.toml", "scheduler.rs", "scheduler.toml"
);

#[derive(clap::Args)]
pub struct Args {
    /// A new folder; the plugin is named after it
    dir: PathBuf,
    /// What the plugin is for
    #[arg(long, value_parser = ["executor", "validator", "checkout", "scheduler"], default_value = "executor")]
    kind: String,
}

pub fn run(args: Args) -> Result<()> {
    let (shown, hint) = (args.dir.display(), "name another folder");
    let folder = std::path::absolute(&args.dir).context(|| format!("cannot use `{shown}`"))?;
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    super::specs::check_name(&name).map_err(|error| error.hint(hint))?;
    if !Workspace::open(".".as_ref())?.list(path::bytes(&folder))?.is_empty() {
        return Err(Error::new(format!("`{shown}` is not empty")).hint(hint));
    }
    std::fs::create_dir_all(&folder).context(|| format!("cannot make the folder `{shown}`"))?;
    let workspace = Workspace::open(&folder)?;
    for (file, text) in project(&name, &args.kind).chain(sdk()) {
        workspace.place(file.as_bytes())?.write(text.as_bytes())?;
    }
    output::lines([format!(
        "Wrote the {} plugin `{name}`. {} says how to build and try it.",
        args.kind,
        args.dir.join("README.md").display()
    )]);
    Ok(())
}

fn project(name: &str, kind: &str) -> impl Iterator<Item = (String, String)> {
    let fill = move |&(template, text): &(&str, &str)| {
        let file = match template.strip_prefix(kind).unwrap_or(template) {
            "manifest.toml" => "Cargo.toml",
            "README.md" => "README.md",
            ".rs" => "src/lib.rs",
            ".toml" => "Oxymakefile.toml",
            _ => return None,
        };
        Some((
            file.into(),
            text.replace("KIND", kind).replace("CRATE", &name.replace('-', "_")).replace("PLUGIN", name),
        ))
    };
    let plain = [(".gitignore", "/target\n/plugin.wasm\n/output.txt\n"), ("input.txt", "hello\n")];
    TEMPLATES.iter().filter_map(fill).chain(plain.map(|(file, text)| (file.into(), text.into())))
}

fn sdk() -> impl Iterator<Item = (String, String)> {
    // The copy has no workspace to inherit from.
    let alone = |manifest: &str| {
        let manifest = manifest
            .replace("edition.workspace = true", "edition = \"2024\"")
            .replace("\n[lints]\nworkspace = true\n", "");
        manifest.replace("license.workspace = true", concat!("license = \"", env!("CARGO_PKG_LICENSE"), "\""))
    };
    SDK.iter().chain(LICENCES).map(move |&(file, text)| match file {
        // Under its own name, cargo would take the folder for another package, and leave it out of this one.
        "manifest.toml" => ("sdk/Cargo.toml".into(), alone(text)),
        _ => (format!("sdk/{file}"), text.into()),
    })
}

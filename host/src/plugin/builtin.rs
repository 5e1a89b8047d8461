//! The plugins that are embedded in the binary. `scripts/build-plugins` makes these files.

use super::spec::{Grants, Kind, Limits, Origin, Spec};
use std::time::Duration;

macro_rules! builtin {
    ($name:literal, $kind:ident, $file:literal) => {
        ($name, Kind::$kind, include_bytes!(concat!("../../builtin/", $file, ".wasm")))
    };
}

/// The digest of the built-in plugins' sources, which changes whenever one of them does.
pub const BUILTIN_SOURCES: &str = include_str!("../../builtin/sources.sha256");

static BUILTINS: &[(&str, Kind, &[u8])] = &[
    builtin!("shell", Executor, "shell"),
    builtin!("python", Executor, "python"),
    builtin!("snakemake", Executor, "snakemake"),
    builtin!("container", Executor, "container"),
    builtin!("uv", Executor, "uv"),
    builtin!("conda", Executor, "conda"),
    builtin!("nix", Executor, "nix"),
    builtin!("mtime+hash", Validator, "mtime-hash"),
    builtin!("hash", Validator, "hash"),
    builtin!("mtime", Validator, "mtime"),
    builtin!("reflink", Checkout, "reflink"),
    builtin!("hardlink", Checkout, "hardlink"),
    builtin!("symlink", Checkout, "symlink"),
    builtin!("copy", Checkout, "copy"),
    builtin!("slurm", Scheduler, "slurm"),
];

impl Spec {
    pub fn builtins() -> impl Iterator<Item = Self> {
        BUILTINS.iter().map(|&(name, kind, bytes)| {
            let spec = Self::new(name, Origin::Builtin(kind, bytes));
            match kind {
                // Such plugins run the user's own commands, and may have an image to pull first.
                Kind::Executor | Kind::Scheduler => Self {
                    grants: Grants { run: vec!["*".into()], read: vec!["/".into()], env: vec!["*".into()] },
                    limits: Limits { memory: 2 << 30, time: Duration::from_secs(3600) },
                    ..spec
                },
                Kind::Validator | Kind::Checkout => spec,
            }
        })
    }
}

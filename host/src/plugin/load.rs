//! Compiles a plugin and finds its kind. Compiling is slow, so the machine code is kept in the user's cache.

use super::{Kind, wit::INTERFACE};
use crate::error::{Error, Result};
use crate::invocation::{Invocation, Variables};
use crate::key::Digest;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use wasmtime::Engine;
use wasmtime::component::Component;

pub fn user_cache(variables: &Variables, folder: &str) -> Option<PathBuf> {
    let variable = |name| variables.path(name).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")))?.join("ox").join(folder))
}

/// Writes a file of the user's cache in one step. If that fails, the work is only done again next time.
pub fn keep(file: &Path, bytes: &[u8]) {
    let temporary = file.with_extension(format!("{}-{:?}", std::process::id(), std::thread::current().id()));
    let folder = std::fs::DirBuilder::new().recursive(true).mode(0o700).create(file.parent().unwrap_or(file));
    if folder.and_then(|()| std::fs::write(&temporary, bytes)).and_then(|()| std::fs::rename(&temporary, file)).is_err()
    {
        let _ = std::fs::remove_file(temporary);
    }
}

pub fn compile(
    invocation: &Invocation,
    engine: &Engine,
    name: &str,
    bytes: &[u8],
    digest: &Digest,
) -> Result<Component> {
    let build_hint = "build it as a component, for the target wasm32-wasip2; `ox plugin new` writes such a project";
    match bytes {
        [0, b'a', b's', b'm', _, _, 1, 0, ..] => {}
        [0, b'a', b's', b'm', ..] => return Err(Error::new("it is a core module, not a component").hint(build_hint)),
        _ => return Err(Error::new("it is not a WebAssembly file").hint(build_hint)),
    }
    let mut compiler = DefaultHasher::new();
    engine.precompile_compatibility_hash().hash(&mut compiler);
    let file = user_cache(&invocation.variables, "compiled")
        .map(|folder| folder.join(format!("{digest}-{:016x}", compiler.finish())));
    // The checksum covers the plugin's digest too, so one plugin's code cannot pass for another's.
    let checksum = |code: &[u8]| *blake3::keyed_hash(&digest.0, code).as_bytes();

    if let Some(kept) = file.as_ref().and_then(|file| std::fs::read(file).ok()) {
        let code = kept.split_first_chunk().filter(|(sum, code)| **sum == checksum(code));
        // SAFETY: this is code that `serialize` gave for these very bytes: the checksum rules out damage, and the
        // folder is the user's own, as much trusted as the `ox` binary. wasmtime checks that its settings match.
        match code.map(|(_, code)| unsafe { Component::deserialize(engine, code) }) {
            Some(Ok(component)) => return Ok(component),
            Some(Err(cause)) if crate::sys::memory::is_exhausted() => {
                return Err(
                    Error::new(format!("there is no memory left to load it: {cause:#}")).hint("see `ulimit -a`")
                );
            }
            _ => invocation.warn(&Error::damaged(format!(
                "the compiled code of plugin `{name}` was damaged, so it is compiled again"
            ))),
        }
    }
    log::debug!("compiling plugin {name}");
    let component = Component::from_binary(engine, bytes).map_err(|error| {
        Error::new(format!("it is not a valid component: {error:#}")).hint("build or download it again")
    })?;
    if let (Some(file), Ok(code)) = (file, component.serialize()) {
        keep(&file, &[&checksum(&code), &code[..]].concat());
    }
    Ok(component)
}

/// The kind of plugin that a component is, and the version of the interface that it was built for.
pub fn kind_of(component: &Component) -> Result<(Kind, String)> {
    let (shape, engine) = (component.component_type(), component.engine());
    let ours =
        |name: &'_ str| name.strip_prefix("ox:plugin/")?.split_once('@').map(|(a, b)| (a.to_owned(), b.to_owned()));
    let exports: Vec<_> = shape.exports(engine).filter_map(|(name, _)| ours(name)).collect();
    let numbers = |version: &str| version.split('.').take(2).map(|part| part.parse::<u32>().ok()).collect::<Vec<_>>();
    for (_, version) in exports.iter().cloned().chain(shape.imports(engine).filter_map(|(name, _)| ours(name))) {
        let (theirs, served) = (numbers(&version), numbers(INTERFACE));
        if theirs > served || theirs.first() != served.first() {
            return Err(Error::new(format!(
                "it needs the interface ox:plugin@{version}, and this ox has ox:plugin@{INTERFACE}"
            ))
            .hint("upgrade ox, or use a release of the plugin that was built for this interface"));
        }
    }
    let kind =
        |(name, version): (String, String)| Some((Kind::ALL.into_iter().find(|kind| kind.name() == name)?, version));
    match <[_; 1]>::try_from(exports.into_iter().filter_map(kind).collect::<Vec<_>>()) {
        Ok([only]) => Ok(only),
        Err(kinds) => {
            Err(Error::new(if kinds.is_empty() { "it is a component of no kind" } else { "it is of several kinds" })
                .hint("a plugin exports exactly one of ox:plugin/executor, validator, checkout and scheduler"))
        }
    }
}

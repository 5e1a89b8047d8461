//! From what the user typed to paths of the manifest.

use super::build::Build;
use super::manifest::Manifest;
use super::past::Past;
use crate::action::PathId;
use crate::engine::Runtime;
use crate::error::{Error, Result};
use crate::workspace::path;
use bstr::{BString, ByteSlice};

/// The known word that is nearest to a mistyped one, in the words that follow an error.
pub fn suggestion<'k>(word: &[u8], known: impl Iterator<Item = &'k [u8]>) -> String {
    const FARTHEST: usize = 3;
    let near = known.filter(|known| known.len().abs_diff(word.len()) <= FARTHEST && word.len() <= 256);
    let distances = near.map(|known| (strsim::levenshtein(&word.to_str_lossy(), &known.to_str_lossy()), known));
    let nearest = distances.filter(|(distance, _)| *distance <= FARTHEST).min_by_key(|(distance, _)| *distance);
    nearest.map(|(_, known)| format!(", did you mean '{}'?", known.as_bstr())).unwrap_or_default()
}

/// Without any, the targets are the manifest's defaults, or else all outputs that no edge reads.
pub fn targets(build: &Build, runtime: &Runtime, typed: &[BString]) -> Result<Vec<PathId>> {
    match (typed, &build.manifest.defaults[..]) {
        ([], []) => build.manifest.roots(),
        ([], defaults) => Ok(defaults.into()),
        _ => typed.iter().map(|name| target(build, runtime, name)).collect(),
    }
}

/// `FILE^` stands for the first output that is made from a file.
fn target(build: &Build, runtime: &Runtime, typed: &[u8]) -> Result<PathId> {
    if typed.is_empty() {
        return Err(Error::invalid("empty path"));
    }
    let (manifest, name) = (&build.manifest, path::normalize(typed));
    let Some(source) = name.strip_suffix(b"^") else {
        return manifest.paths.get(&name).ok_or_else(|| unknown(manifest, &name));
    };
    let id = manifest.paths.get(source);
    if let Some(edge) = manifest.edges.iter().find(|edge| id.is_some_and(|id| edge.inputs().contains(&id))) {
        return Ok(edge.outputs()[0]);
    }
    let snapshot = runtime.snapshot()?;
    let past = Past::new(build, &snapshot);
    let has_read =
        |edge: &usize| past.row(*edge).is_some_and(|row| past.reported(&row).iter().any(|file| file == source));
    match ((0..manifest.edges.len()).find(has_read), id) {
        (Some(edge), _) => Ok(manifest.edges[edge].outputs()[0]),
        (None, Some(_)) => Err(Error::invalid(format!("'{}' has no out edge", source.as_bstr()))),
        (None, None) => Err(unknown(manifest, source)),
    }
}

fn unknown(manifest: &Manifest, name: &[u8]) -> Error {
    let hint = match name {
        b"clean" => ", did you mean 'ninja -t clean'?".into(),
        b"help" => ", did you mean 'ninja -h'?".into(),
        _ => suggestion(name, (0..manifest.paths.len()).map(|index| &manifest.paths[PathId::new(index)])),
    };
    Error::invalid(format!("unknown target '{}'{hint}", name.as_bstr()))
}

//! The compilation database, from which editors and analysers learn how each source is compiled.

use super::words::{Context, Words, edges_behind};
use crate::error::{Error, ErrorKind, Result};
use crate::ninja::manifest::{Edge, Manifest, Name, Quoting};
use bstr::{BString, ByteSlice};

pub fn by_rules(context: &mut Context, words: &Words) -> Result<()> {
    let manifest = context.manifest();
    let is_chosen = |edge: &&Edge| words.names.is_empty() || words.names.contains(&manifest.rules[edge.rule].name);
    write(context, words, manifest.edges.iter().filter(is_chosen))
}

pub fn by_targets(context: &mut Context, words: &Words) -> Result<()> {
    if words.names.is_empty() {
        return Err(Error::invalid("compdb-targets expects the name of at least one target"));
    }
    let (manifest, targets) =
        (context.manifest(), context.targets(words).map_err(|error| error.of_kind(ErrorKind::Unsupported))?);
    if let Some(source) = targets.iter().find(|target| manifest.producer(**target).is_none()) {
        let message = format!(
            "'{}' is not a target (i.e. it is not an output of any `build` statement)",
            manifest.shown(*source)
        );
        return Err(Error::new(message).of_kind(ErrorKind::Unsupported));
    }
    write(context, words, edges_behind(manifest, &targets).into_iter().map(|edge| &manifest.edges[edge]))
}

fn write<'m>(context: &mut Context, words: &Words, edges: impl Iterator<Item = &'m Edge>) -> Result<()> {
    let (manifest, folder) = (context.manifest(), &*context.build.invocation.workspace.root);
    context.write(&[b"["]);
    for (position, edge) in edges.filter(|edge| !edge.inputs().is_empty()).enumerate() {
        let command = if words.has('x') { with_response(manifest, edge) } else { manifest.command(edge) }?;
        let [file, output] = [edge.inputs()[0], edge.outputs()[0]].map(|path| &manifest.paths[path]);
        let fields = [("directory", folder), ("command", &command), ("file", file), ("output", output)];
        let fields =
            fields.map(|(name, value)| [b"    \"", name.as_bytes(), b"\": \"", &escaped(value), b"\""].concat());
        context.write(&[if position > 0 { b"," } else { b"" }, b"\n  {\n", &bstr::join(",\n", fields), b"\n  }"]);
    }
    context.line(&[b"\n]"]);
    Ok(())
}

/// The command, with the content of its response file in the place of the flag that names that.
fn with_response(manifest: &Manifest, edge: &Edge) -> Result<BString> {
    let command = manifest.command(edge)?;
    let Some(file) = manifest.file(edge, Name::RSPFILE)? else { return Ok(command) };
    let content = manifest.value(edge, Name::RSPFILE_CONTENT, Quoting::ForShell)?.replace("\n", " ");
    let expanded = command.split_once_str(&file).and_then(|(before, after)| {
        let before = ["@", "-f ", "--option-file="].iter().find_map(|flag| before.strip_suffix(flag.as_bytes()))?;
        Some([before, &content, after].concat().into())
    });
    Ok(expanded.unwrap_or(command))
}

/// Bytes that are no UTF-8 stay as they are, since a path has no other spelling.
fn escaped(text: &[u8]) -> Vec<u8> {
    let escape = |chunk: std::str::Utf8Chunk| {
        let quoted = serde_json::Value::from(chunk.valid()).to_string();
        [&quoted.as_bytes()[1..quoted.len() - 1], chunk.invalid()].concat()
    };
    <[u8]>::utf8_chunks(text).flat_map(escape).collect()
}

//! Files of plain values, for `config_from` and `param_files`: YAML, JSON or TOML, by their extensions.

use super::config_tree;
use super::document::{self, Item, Toml, json_string};
use super::yaml;
use crate::error::{Error, Result, Source};
use crate::limits;
use crate::workspace::{Workspace, decode, path};
use bstr::ByteSlice;

/// Fails for a name that says nothing of the file's format.
pub fn parser_for(file: &[u8]) -> Result<fn(Source) -> Result<Item>> {
    match &path::extension(file).to_ascii_lowercase()[..] {
        b"yaml" | b"yml" => Ok(yaml::parse_yaml),
        b"json" => Ok(yaml::parse_json),
        b"toml" => Ok(|source| document::parse(source).map(Item::with_spellings)),
        _ => {
            let error = Error::invalid(format!("the name `{}` does not say what kind of file it is", file.as_bstr()));
            Err(error.hint("end it in `.yaml`, `.yml`, `.json` or `.toml`"))
        }
    }
}

/// The file's table of values.
pub fn read(workspace: &Workspace, file: &[u8]) -> Result<Item> {
    let parse = parser_for(file)?;
    let source = Source::new(file.to_str_lossy(), decode::read_text(workspace, file, limits::VALUES_FILE)?);
    let item = crate::activity::while_doing(format!("reading `{}`", file.as_bstr()), || parse(source))?;
    item.table().map_err(|error| error.hint("give each value a name, as in `depth: 4`"))?;
    Ok(item)
}

/// Each value at or below a dotted path, with its own path. The text of a value tells it from any other, since the job
/// reads the file with a parser of its own: to some, `no` and `"no"` differ.
pub fn select(file: &Item, key: &str) -> Result<Vec<(String, String)>> {
    let Some(item) = config_tree::find(file.table()?, key) else {
        let mut known = Vec::new();
        config_tree::walk(file.table()?, "", &mut |path, _| known.push(path.to_owned()));
        return Err(Error::unknown("key", key, known).within(format!("`{}`", file.span.source.name)));
    };
    let mut values = Vec::new();
    add_leaves(item, key.into(), &mut values);
    Ok(values)
}

fn add_leaves(item: &Item, path: String, values: &mut Vec<(String, String)>) {
    match &item.toml {
        Toml::Table(table) if !table.is_empty() => {
            for (key, (_, item)) in table {
                add_leaves(
                    item,
                    format!("{path}.{}", if key.contains(['.', '"']) { json_string(key) } else { key.clone() }),
                    values,
                );
            }
        }
        _ => values.push((path, exact_text(item))),
    }
}

fn exact_text(item: &Item) -> String {
    match &item.toml {
        Toml::Bare(_) | Toml::Date(_) => item.text(),
        Toml::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(exact_text)).join(", ")),
        Toml::Table(table) => {
            let entries = table.iter().map(|(key, (_, item))| format!("{}: {}", json_string(key), exact_text(item)));
            format!("{{{}}}", Vec::from_iter(entries).join(", "))
        }
        _ => item.json(),
    }
}

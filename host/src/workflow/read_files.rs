//! Reading a rule's `input` and `output`.

use super::document::{Fields, Item, Toml};
use super::rule_context::RuleContext;
use super::{FileSpec, Files, Pattern, Side};
use crate::action::Materialize;
use crate::error::Result;

pub fn materialize(item: &Item) -> Result<Materialize> {
    use Materialize::*;
    item.word("policy", &[("always", Always), ("auto", Auto), ("final", Final), ("never", Never)])
}

/// Any shape of `input` or `output`: a path, a table for one file or glob, an array of those, or a table of names.
pub fn files(item: &Item, side: Side, context: &RuleContext) -> Result<Vec<FileSpec>> {
    let Toml::Table(named) = &item.toml else { return item.each(|item| file(item, side, context)) };
    let is_one = match side {
        // `{ glob = "*.c" }` is a glob, unless it could be a file with the name `glob`.
        Side::Input => {
            named.get("glob").is_some_and(|(_, glob)| glob.str().is_ok_and(|glob| glob.contains(['*', '?', '['])))
        }
        Side::Output => {
            named.contains_key("path") && ["lifecycle", "materialize"].iter().any(|key| named.contains_key(*key))
        }
    };
    if is_one {
        return Ok(vec![file(item, side, context)?]);
    }
    if named.contains_key("path") && named.contains_key("format") {
        let warning = item.error("`path` and `format` are taken for the names of two files");
        context.problems.warn(warning.hint("for one file with a format, put the table in brackets: `[{ … }]`"));
    }
    let mut specs = Vec::new();
    for (name, (_, value)) in named {
        let in_array = matches!(value.toml, Toml::Array(_));
        let read = context.problems.keep(value.each(|item| file(item, side, context))).unwrap_or_default();
        specs.extend(read.into_iter().map(|spec| FileSpec { name: Some(name.clone()), in_array, ..spec }));
    }
    Ok(specs)
}

fn file(item: &Item, side: Side, context: &RuleContext) -> Result<FileSpec> {
    let pattern = |item: &Item| context.pattern(item);
    let fields = match item.toml {
        Toml::String(_) => return Ok(FileSpec::new(Files::Pattern(pattern(item)?), &item.span)),
        Toml::Table(_) => Fields::of(item, context.problems)?,
        _ => return Err(item.expected("a path, or a table with `path`")),
    };
    let glob = |item: &Item| Pattern::parse_glob(item.str()?, context.site);
    let (name, format) = (fields.get("name", Item::string), fields.get("format", Item::string));
    let (mut materialize, mut is_protected) = (None, false);
    if side == Side::Output {
        let choices = [
            ("permanent", (None, false)),
            ("temporary", (Some(Materialize::Final), false)),
            ("protected", (None, true)),
        ];
        (materialize, is_protected) =
            fields.get("lifecycle", |item| item.word("lifecycle", &choices)).unwrap_or_default();
        materialize = fields.get("materialize", self::materialize).or(materialize);
    }
    let files = match side == Side::Input && fields.item("glob").is_some() {
        true => {
            // As in `.gitignore`, a name without a slash is excluded at any depth.
            let exclude = |item: &Item| match item.str()?.trim_end_matches('/') {
                name if !name.contains('/') => Pattern::parse_glob(&format!("**/{name}"), context.site),
                _ => glob(item),
            };
            Files::Glob {
                excludes: fields.get("exclude", |item| item.each(exclude)).unwrap_or_default(),
                pattern: fields.require("glob", glob)?,
            }
        }
        false => Files::Pattern(fields.require("path", pattern)?),
    };
    Ok(FileSpec { name, format, materialize, is_protected, ..FileSpec::new(files, &item.span) })
}

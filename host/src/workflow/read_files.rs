//! Reading a rule's `input`, `output` and `param_files`.

use super::document::{Fields, Item, Toml};
use super::rule_context::RuleContext;
use super::template::{Names, Template};
use super::{FileSpec, Files, Pattern, Side, values_file};
use crate::action::Materialize;
use crate::error::{Error, Result};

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
        if let Some(spec) = read.iter().find(|spec| spec.name.as_ref().is_some_and(|own| own != name)) {
            let warning = Error::new(format!("this file is called `{name}`, so its `name` has no effect"));
            context.problems.warn(warning.at(&spec.span).hint("remove that key"));
        }
        specs.extend(read.into_iter().map(|spec| FileSpec { name: Some(name.clone()), in_array, ..spec }));
    }
    Ok(specs)
}

/// A path, or a table with a `path` and the `keys` that count in it.
pub fn param_file(item: &Item, context: &RuleContext) -> Result<FileSpec> {
    let (pattern, keys) = match item.toml {
        Toml::Table(_) => {
            let (fields, names) =
                (Fields::of(item, context.problems)?, Names { sources: context.site.sources, rule: None });
            let keys = fields.get("keys", |item| match item.items() {
                [] => Err(item.error("no value of the file would count").hint("name some, or remove `keys`")),
                _ => item.each(|key| Template::parse_strictly(key.str()?, names)),
            });
            (fields.require("path", |item| context.pattern(item))?, keys.unwrap_or_default())
        }
        _ => (context.pattern(item)?, Vec::new()),
    };
    if !keys.is_empty() && !pattern.to_string().ends_with('}') {
        values_file::parser_for(pattern.to_string().as_bytes()).map_err(|error| error.at(&item.span))?;
    }
    Ok(FileSpec { is_param: true, keys, ..FileSpec::hidden(pattern, &item.span) })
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
    let (mut materialize, mut is_protected, mut is_incremental) = (None, false, false);
    if side == Side::Output {
        let choices = [
            ("permanent", (None, false, false)),
            ("temporary", (Some(Materialize::Final), false, false)),
            ("protected", (None, true, false)),
            ("incremental", (Some(Materialize::Always), false, true)),
        ];
        (materialize, is_protected, is_incremental) =
            fields.get("lifecycle", |item| item.word("lifecycle", &choices)).unwrap_or_default();
        let policy = |item: &Item| match self::materialize(item)? {
            policy if is_incremental && policy != Materialize::Always => {
                Err(item.error("an incremental output stays in the workspace").hint("remove this key"))
            }
            policy => Ok(policy),
        };
        materialize = fields.get("materialize", policy).or(materialize);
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
    Ok(FileSpec { name, format, materialize, is_protected, is_incremental, ..FileSpec::new(files, &item.span) })
}

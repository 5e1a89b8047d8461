//! Reading the keys of a rule that hold values: its params, its plugin's settings, its resources and its tools.

use super::document::{Fields, Item, Toml, truth};
use super::lookup::Sources;
use super::pattern::Site;
use super::setting::{Resource, Setting};
use super::template::{Names, Template};
use super::{slips, typing, units};
use crate::error::{Error, Result};

pub struct RuleValues {
    pub params: Vec<Setting>,
    pub resources: Vec<Resource>,
    pub threads: Option<Template>,
}

pub fn read(fields: &Fields, sources: Sources) -> RuleValues {
    let (names, problems) = (Names { sources, rule: None }, fields.problems);
    let params = settings(fields, "params", names, fields.item("call").is_some());
    let resource = |(name, _, item): (&str, _, &Item)| {
        let resource = problems.keep(Resource::read(name, item, names))?;
        for amount in &resource.amounts {
            slips::check(amount, names, &item.span, true, problems);
            if let Some(Err(error)) = amount.constant().map(|text| check_amount(name, &text)) {
                problems.warn(error.note("so it limits nothing").at(&item.span));
            }
        }
        Some(resource)
    };
    let resources: Vec<_> = fields.entries("resources").filter_map(resource).collect();
    let mut threads = fields.get("threads", |item| {
        let template = Template::parse_strictly(&item.scalar()?, names)?;
        template.constant().map(|text| thread_count(&text)).transpose().map(|_| template)
    });
    if threads.is_some() && resources.iter().any(|resource| resource.name == "cpu") {
        let warning = Error::new("`threads` has no effect beside `resources.cpu`").at(fields.place("threads"));
        problems.warn(warning.hint("keep one: a job may get fewer `threads`, but always its `cpu`"));
        threads = None;
    }
    RuleValues { params, resources, threads }
}

/// Fails if a resource that `ox` shares out has no amount. Another may be a word for a scheduler.
pub fn check_amount(name: &str, text: &str) -> Result<()> {
    match units::amount(text) {
        Err(_) if matches!(name, "cpu" | "mem") => {
            let error = Error::invalid(format!("`{text}` is no amount of `{name}`"));
            Err(error.hint(
                "write a number, or a size such as `4G`; a list such as `[\"4G\", \"8G\"]` has one for each attempt",
            ))
        }
        _ => Ok(()),
    }
}

pub fn thread_count(text: &str) -> Result<u32> {
    let count = text.trim().parse().ok().filter(|count| *count > 0);
    count.ok_or_else(|| Error::invalid(format!("`{text}` is no number of threads")).hint("write a whole number from 1"))
}

/// The entries of `params` or `with`. See `Setting::read` for `is_typed`.
pub fn settings(fields: &Fields, key: &'static str, names: Names, is_typed: bool) -> Vec<Setting> {
    let read = |(name, _, item): (&str, _, &Item)| {
        let setting = fields.problems.keep(Setting::read(name, item, names, key == "params", is_typed))?;
        slips::check(&setting.text, names, &item.span, key == "params", fields.problems);
        let doubts = setting.typed().filter_map(|template| changed_type(name, template, names.sources));
        doubts.for_each(|doubt| fields.problems.warn(doubt.at(&item.span)));
        Some(setting)
    };
    fields.entries(key).filter_map(read).collect()
}

/// A warning if a value of the config reaches a function as something that its author may not expect.
fn changed_type(param: &str, template: &Template, sources: Sources) -> Option<Error> {
    let (value, (path, written)) = (template.constant_value()?, template.constants().next()?);
    typing::loss(param, value).or_else(|| match &sources.config.get(path)?.toml {
        Toml::Bare(word) if truth(word).is_some() && !sources.config.untyped.contains(path) => {
            typing::unclear_word(param, word)
        }
        Toml::String(text) if value.json == *text => {
            let warning = Error::new(format!("the param `{param}` turns the text `{text}` into a number or a boolean"));
            Some(warning.hint(format!(
                "write `{}:q}}` to keep the text, or the value without quotes",
                &written[..written.len() - 1]
            )))
        }
        _ => None,
    })
}

/// The programs among a rule's `tools`, and then the commands.
pub fn tools(fields: &Fields, site: Site) -> (Vec<String>, Vec<String>) {
    let read = |item: &Item| match item.toml {
        Toml::Table(_) => {
            let command = Fields::of(item, fields.problems)?.require("run", |item| site.configure(item.str()?))?;
            Ok((true, command))
        }
        _ => Ok((false, site.configure(item.str()?)?)),
    };
    let tools = fields.get("tools", |item| item.each(read)).unwrap_or_default();
    let only =
        |wanted| tools.iter().filter(|(is_command, _)| *is_command == wanted).map(|(_, text)| text.clone()).collect();
    (only(false), only(true))
}

/// Any text will do, so one that names nothing in the config stays as it is.
pub fn salt(item: &Item, site: Site) -> Result<String> {
    item.scalar().map(|text| site.configure(&text).unwrap_or(text))
}

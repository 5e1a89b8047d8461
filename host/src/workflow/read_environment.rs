//! Reading a rule's `environment`.

use super::document::Item;
use super::rule_context::RuleContext;
use crate::action::EnvironmentChoice;
use crate::error::{Error, Result};
use crate::plugin::defaults::{ENVIRONMENTS, WRITTEN_OPTIONS};
use bstr::BString;

/// What a built-in environment may want to know of the rule.
pub struct Traits<'a> {
    /// Its executor counts the Python code that its jobs import.
    pub follows_imports: bool,
    pub asks_for_gpus: bool,
    pub search_path: &'a [BString],
}

fn list(items: impl IntoIterator<Item = impl AsRef<[u8]>>) -> BString {
    items.into_iter().flat_map(|item| [item.as_ref(), b"\0"].concat()).collect()
}

pub fn read(item: &Item, traits: &Traits, context: &RuleContext) -> Result<Option<EnvironmentChoice>> {
    let table = item.table()?;
    let others =
        context.plugins.iter().filter(|spec| !spec.is_builtin()).map(|spec| (&*spec.name, &*spec.name, &[][..]));
    let known: Vec<_> = ENVIRONMENTS.into_iter().chain(others).collect();
    let is_known = |key: &str| known.iter().any(|(known, ..)| *known == key);
    // A plugin of the user's may have the name of a key that a later release brought.
    let is_declared = |name: &str| context.plugins.iter().any(|spec| spec.name == name && !spec.is_builtin());
    let chosen = known.iter().find(|(key, plugin, _)| table.contains_key(*key) && (key == plugin || !is_declared(key)));
    let text = |item: &Item| Ok(context.site.invocation.variables.expand_home(&context.site.configure(item.str()?)?));

    let mut options = Vec::new();
    for (name, (span, value)) in table.iter().filter(|(name, _)| chosen.is_none_or(|(key, ..)| key != name)) {
        let idle = |why: String| Error::new(format!("`{name}` has no effect: {why}")).hint("remove it");
        let warning = match (chosen, &**name) {
            (Some((key, ..)), _) if is_known(name) => idle(format!("a rule has one environment, and that is `{key}`")),
            _ if !WRITTEN_OPTIONS.contains(&&**name) => {
                Error::unknown("environment", name, known.iter().map(|(key, ..)| *key).chain(WRITTEN_OPTIONS))
            }
            (None, _) => idle("the table names no environment".into()),
            (Some((key, _, taken)), _) if !taken.contains(&&**name) => idle(format!("`{key}` does not take it")),
            (_, option) => {
                let value = match option {
                    "entrypoint" => value.boolean()?.to_string().into(),
                    "flags" => list(value.each(text)?),
                    _ => text(value)?.into(),
                };
                options.push((name.clone(), value));
                continue;
            }
        };
        context.problems.warn(warning.at(span));
    }
    let Some(&(key, plugin, taken)) = chosen else { return Ok(None) };
    let told = [
        ("follows_imports", traits.follows_imports.then(BString::default)),
        ("asks_for_gpus", traits.asks_for_gpus.then(BString::default)),
        ("search_path", (!traits.search_path.is_empty()).then(|| list(traits.search_path))),
    ];
    options.extend(
        told.into_iter().filter(|(name, _)| taken.contains(name)).filter_map(|(name, it)| Some((name.into(), it?))),
    );
    Ok(Some(EnvironmentChoice { plugin: plugin.into(), key: key.into(), value: text(&table[key].1)?, options }))
}

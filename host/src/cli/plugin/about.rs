//! What a plugin says of itself. None of it is trusted: it is only ever shown, or written as a quoted string.

use crate::cli::output;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::plugin::{Origin, Spec};
use serde::Serialize;
use std::sync::Arc;

#[derive(Serialize)]
pub struct About {
    pub name: String,
    pub kind: &'static str,
    pub summary: String,
    pub builtin: bool,
    /// Its path or its URL.
    pub source: Option<String>,
    pub interface: String,
    pub blake3: String,
    pub asks: Asks,
    pub abilities: Vec<&'static str>,
}

/// In the shape of an `allow` table.
#[derive(Serialize)]
pub struct Asks {
    run: Vec<String>,
    read: Vec<String>,
    env: Vec<String>,
}

impl About {
    pub fn load(spec: &Spec, invocation: &Arc<Invocation>) -> Result<Self> {
        let plugin = spec.load(invocation)?;
        let manifest = plugin.manifest()?;
        Ok(Self {
            name: if spec.is_builtin() || spec.span.is_some() { spec.name.clone() } else { manifest.name },
            kind: plugin.kind.name(),
            summary: manifest.summary,
            builtin: spec.is_builtin(),
            source: match &spec.origin {
                Origin::Builtin(..) => None,
                Origin::Path(file) => Some(file.to_string()),
                Origin::Url(url) => Some(url.clone()),
            },
            interface: plugin.interface,
            blake3: plugin.digest.to_string(),
            asks: Asks { run: manifest.programs, read: manifest.folders, env: manifest.variables },
            abilities: plugin.abilities.names(),
        })
    }

    pub fn print(&self) {
        let rows = [
            ("name", &*self.name),
            ("kind", self.kind),
            ("summary", &self.summary),
            ("source", self.source.as_deref().unwrap_or("built in")),
            ("interface", &format!("ox:plugin@{}", self.interface)),
            ("blake3", &self.blake3),
            ("asks for", &self.asks.to_toml().unwrap_or("nothing".into())),
        ];
        let abilities = (!self.abilities.is_empty()).then(|| ["abilities".into(), self.abilities.join(", ")]);
        output::table(rows.into_iter().map(|(label, value)| [label.into(), value.into()]).chain(abilities));
    }
}

impl Asks {
    /// The value for `allow`, unless it asks for nothing.
    pub fn to_toml(&self) -> Option<String> {
        let lists = [("run", &self.run), ("read", &self.read), ("env", &self.env)]
            .into_iter()
            .filter(|(_, list)| !list.is_empty());
        let entries: Vec<_> = lists
            .map(|(key, list)| format!("{key} = [{}]", Vec::from_iter(list.iter().map(|word| quoted(word))).join(", ")))
            .collect();
        (!entries.is_empty()).then(|| format!("{{ {} }}", entries.join(", ")))
    }
}

/// A TOML string on one line. Only plain ASCII stands for itself, so a grant cannot hide in it or pass for another.
pub fn quoted(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        ' '..='~' => c.to_string(),
        _ => format!("\\U{:08X}", c as u32),
    };
    format!("\"{}\"", String::from_iter(text.chars().map(escape)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_a_plugin_asks_for_stays_one_string() {
        let wish = "a\"] }\n[rule.x]\\ \x1b[2K é";
        let allow = Asks { run: vec![wish.into()], read: Vec::new(), env: Vec::new() }.to_toml().unwrap();
        assert!(!allow.contains(char::is_control));
        assert_eq!(format!("allow = {allow}").parse::<toml::Table>().unwrap()["allow"]["run"][0].as_str(), Some(wish));
    }
}

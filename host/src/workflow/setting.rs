//! Named values that take placeholders: params, a plugin's settings, and resources.

use super::document::{Item, Toml, is_json_number, json_string};
use super::lookup::Reference;
use super::template::{Names, Template, Values};
use crate::error::Result;

pub struct Setting {
    pub name: String,
    pub text: Template,
    /// One for each item, if it is an array.
    items: Option<Vec<Template>>,
    /// The pieces of its JSON.
    json: Vec<Piece>,
}

enum Piece {
    /// JSON whose placeholders all stand inside strings.
    Text(Template),
    /// One placeholder that gives its value with its type.
    Typed(Template),
}

impl Setting {
    /// `is_shell` says that `${name}` is no placeholder. With `is_typed`, a string that is one placeholder takes the
    /// type of its value: params are the only way for a wildcard or the config into a function.
    pub fn read(name: &str, item: &Item, names: Names, is_shell: bool, is_typed: bool) -> Result<Self> {
        let parse = |text: &str| Template::parse(text, names, is_shell).map_err(|error| error.at(&item.span));
        let mut json = Vec::new();
        match is_typed {
            true => add_typed(&mut json, item, &parse, true)?,
            false => json.push(Piece::Text(parse(&item.json())?)),
        }
        let items = matches!(item.toml, Toml::Array(_)).then(|| item.each(|item| parse(&item.text()))).transpose()?;
        Ok(Self { name: name.into(), text: parse(&item.text())?, items, json })
    }

    /// The templates of its words: each item of an array, or else its whole text.
    pub fn words(&self) -> &[Template] {
        self.items.as_deref().unwrap_or(std::slice::from_ref(&self.text))
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        let json = self.json.iter().map(|(Piece::Text(template) | Piece::Typed(template))| template);
        [&self.text].into_iter().chain(self.items.iter().flatten()).chain(json)
    }

    /// The placeholders that reach a function with a type.
    pub fn typed(&self) -> impl Iterator<Item = &Template> {
        self.json.iter().filter_map(|piece| if let Piece::Typed(template) = piece { Some(template) } else { None })
    }

    pub fn json(&self, values: &dyn Values) -> String {
        let fill = |piece: &Piece| match piece {
            Piece::Text(template) => template.fill_json(values),
            Piece::Typed(template) => template.typed_value(values).map(|value| value.json.clone()).unwrap_or_default(),
        };
        self.json.iter().map(fill).collect()
    }
}

fn add_typed(
    json: &mut Vec<Piece>,
    item: &Item,
    parse: &dyn Fn(&str) -> Result<Template>,
    is_whole: bool,
) -> Result<()> {
    let literal = |text: &str| Piece::Text(Template::literal(text));
    match &item.toml {
        Toml::Array(items) => {
            json.push(literal("["));
            for (index, item) in items.iter().enumerate() {
                json.extend((index > 0).then(|| literal(", ")));
                add_typed(json, item, parse, false)?;
            }
            json.push(literal("]"));
        }
        Toml::Table(table) => {
            json.push(literal("{"));
            for (index, (key, (_, item))) in table.iter().enumerate() {
                json.extend((index > 0).then(|| literal(", ")));
                json.push(Piece::Text(parse(&(json_string(key) + ": "))?));
                add_typed(json, item, parse, false)?;
            }
            json.push(literal("}"));
        }
        _ => json.push(match parse(&item.text())?.into_typed(is_whole) {
            Some(typed) => Piece::Typed(typed),
            None => Piece::Text(parse(&item.json())?),
        }),
    }
    Ok(())
}

/// What a job occupies of something.
pub struct Resource {
    pub name: String,
    /// One for each attempt. The last holds for all later ones.
    pub amounts: Vec<Template>,
}

impl Resource {
    pub fn read(name: &str, item: &Item, names: Names) -> Result<Self> {
        // A list in the config has an amount for each attempt, like one that stands here.
        let inside = item.str().ok().and_then(|text| text.strip_prefix('{')?.strip_suffix('}'));
        let item = match inside.filter(|it| names.sources.is_meant(it)).map(|it| names.sources.resolve(it, false)) {
            Some(Ok(Reference::Constant(list @ Item { toml: Toml::Array(_), .. }, _))) => list,
            _ => item,
        };
        let amounts =
            item.each(|item| Template::parse_strictly(&item.scalar()?, names).map_err(|e| e.at(&item.span)))?;
        match amounts.is_empty() {
            true => Err(item.error("this list of amounts is empty").hint("give one for each attempt")),
            false => Ok(Self { name: name.into(), amounts }),
        }
    }

    /// Attempts count from 1.
    pub fn at(&self, attempt: u32) -> &Template {
        &self.amounts[(attempt as usize).clamp(1, self.amounts.len()) - 1]
    }

    /// Its text, if that is the same for each job and attempt.
    pub fn constant(&self) -> Option<String> {
        self.at(1).constant().filter(|_| self.amounts.len() == 1)
    }

    /// A resource that looks like a number is one, even if it came through a placeholder.
    pub fn json(text: &str) -> String {
        let number = serde_json::from_str::<serde_json::Number>(text).ok().filter(|_| is_json_number(text.trim()));
        number.map_or_else(|| json_string(text), |number| number.to_string())
    }
}

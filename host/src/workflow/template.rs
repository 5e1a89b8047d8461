//! Placeholders. A template is parsed once and filled in one pass, so nothing that is filled in is read again.

use super::Text;
use crate::error::Result;
use crate::limits;
use bstr::BString;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Input,
    Output,
}

impl Side {
    /// The name of the file that lists this side's paths.
    pub fn list_name(self) -> &'static str {
        if self == Self::Input { "inputs" } else { "outputs" }
    }
}

#[derive(Clone, Debug)]
enum Hole {
    /// All the files of one side, or those of one name.
    Files(Side, Option<String>),
    File(Side, usize),
    /// A file that lists them.
    List(Side, Option<String>),
    Wildcard(usize),
    Param(usize),
    Log,
    Rule(String),
    /// A config scalar or a resource.
    Constant(String),
}

#[derive(Clone, Debug)]
struct Placeholder {
    hole: Hole,
    /// `:q` says yes and `:raw` no. Otherwise paths and wildcards are text, and the author's own values are code.
    is_text: Option<bool>,
    written: String,
}

#[derive(Clone, Debug, Default)]
pub struct Template {
    /// Each placeholder, with the text before it.
    pieces: Vec<(String, Placeholder)>,
    tail: String,
    /// For JSON: whether a string that is one placeholder may turn out a number or a boolean.
    pub infers_type: bool,
}

/// The names that a template may use.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub wildcards: &'a [String],
    pub scalars: &'a BTreeMap<String, String>,
    /// A param has only the two above.
    pub rule: Option<&'a RuleNames<'a>>,
}

pub struct RuleNames<'a> {
    pub name: &'a str,
    pub files: [BTreeSet<&'a str>; 2],
    /// Each with its index.
    pub params: BTreeMap<&'a str, usize>,
    pub resources: BTreeMap<&'a str, String>,
    pub has_log: bool,
}

/// What one job has for them.
pub trait Values {
    fn files(&self, side: Side, name: Option<&str>) -> Vec<BString>;
    /// For each of all `files`.
    fn names(&self, side: Side) -> Vec<Option<&str>>;
    fn list_file(&self, side: Side, name: Option<&str>) -> BString;
    fn wildcard(&self, index: usize) -> &[u8];
    fn param(&self, index: usize) -> &Template;
    fn log(&self) -> Option<BString>;
}

impl Names<'_> {
    fn find(&self, name: &str, has_list_flag: bool) -> Option<Hole> {
        let wildcard = |name| self.wildcards.iter().position(|known| known == name).map(Hole::Wildcard);
        let (head, rest) = name.split_at(name.find(['.', '[']).unwrap_or(name.len()));
        let (member, index) = (rest.strip_prefix('.'), rest.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')));
        match (head, member, self.rule) {
            ("input" | "output", _, Some(rule)) => {
                let side = if head == "input" { Side::Input } else { Side::Output };
                let hole = if has_list_flag { Hole::List } else { Hole::Files };
                match (member, index) {
                    _ if rest.is_empty() => Some(hole(side, None)),
                    (Some(name), _) => rule.files[side as usize].contains(name).then(|| hole(side, Some(name.into()))),
                    _ if has_list_flag => None,
                    (_, index) => Some(Hole::File(side, index?.parse().ok()?)),
                }
            }
            _ if has_list_flag => None,
            ("wildcards", Some(name), _) => wildcard(name),
            ("config", Some(name), _) => self.scalars.get(name).cloned().map(Hole::Constant),
            ("params", Some(name), Some(rule)) => rule.params.get(name).copied().map(Hole::Param),
            ("resources", Some(name), Some(rule)) => rule.resource(name),
            (_, _, Some(rule)) => match name {
                "log" if rule.has_log => Some(Hole::Log),
                "threads" => rule.resource("cpu").or_else(|| wildcard(name)).or(Some(Hole::Constant("1".into()))),
                "rule" => wildcard(name).or_else(|| Some(Hole::Rule(rule.name.into()))),
                _ => wildcard(name),
            },
            _ => wildcard(name),
        }
    }
}

impl RuleNames<'_> {
    fn resource(&self, name: &str) -> Option<Hole> {
        self.resources.get(name).cloned().map(Hole::Constant)
    }
}

impl Template {
    /// Whatever is not a known placeholder stays as it is. In shell text, so does `${name}`.
    pub fn parse(text: &str, names: Names, is_shell: bool) -> Result<Self> {
        let (mut pieces, mut done, mut size) = (Vec::new(), 0, text.len());
        for (open, _) in text.match_indices('{') {
            let inside = &text[open + 1..];
            let end = inside.find(['{', '}']).filter(|&end| inside[end..].starts_with('}'));
            let Some(inside) = end.map(|end| &inside[..end]) else { continue };
            let (name, flag) = inside.rsplit_once(':').unwrap_or((inside, ""));
            let is_text = match flag {
                "q" => Some(true),
                "raw" => Some(false),
                "file" => None,
                _ if name == inside => None,
                _ => continue,
            };
            // `${params.x}` can be no variable, so its dollar is just a dollar.
            let is_variable = is_shell && text[..open].ends_with('$') && !name.contains('.');
            if let Some(hole) = (!is_variable).then(|| names.find(name, flag == "file")).flatten() {
                size += if let Hole::Constant(value) = &hole { value.len() } else { 0 };
                limits::PLACEHOLDERS.check(pieces.len() + 1).and_then(|()| limits::COMMAND.check(size))?;
                let placeholder = Placeholder { hole, is_text, written: format!("{{{inside}}}") };
                pieces.push((text[done..open].to_owned(), placeholder));
                done = open + inside.len() + 2;
            }
        }
        Ok(Self { pieces, tail: text[done..].to_owned(), infers_type: false })
    }

    pub fn literal(text: &str) -> Self {
        Self { tail: text.into(), ..Self::default() }
    }

    pub fn fill(&self, values: &dyn Values) -> Text {
        let mut text = Text::default();
        self.fill_into(&mut text, values);
        text
    }

    fn fill_into(&self, text: &mut Text, values: &dyn Values) {
        let mut filler = Filler::new(values);
        self.pieces.iter().for_each(|(before, placeholder)| filler.push(text, before, placeholder));
        text.push_code(self.tail.as_bytes());
    }

    /// The same for a command, which must not grow without bound.
    pub fn fill_command(&self, text: &mut Text, values: &dyn Values) -> Result<()> {
        let mut filler = Filler::new(values);
        for (before, placeholder) in &self.pieces {
            filler.push(text, before, placeholder);
            limits::COMMAND.check(text.size())?;
        }
        text.push_code(self.tail.as_bytes());
        Ok(())
    }

    /// For a template that is JSON, whose placeholders all stand inside strings.
    pub fn fill_json(&self, values: &dyn Values) -> String {
        let (mut json, mut filler) = (String::new(), Filler::new(values));
        for (before, placeholder) in &self.pieces {
            let words = filler.words(&placeholder.hole).map(|words| BString::from(bstr::join(" ", words)).to_string());
            let quoted = serde_json::Value::from(words.unwrap_or_else(|| placeholder.written.clone())).to_string();
            json = json + before + &quoted[1..quoted.len() - 1];
        }
        let is_lone = matches!(&self.pieces[..], [(before, lone)] if before == "\"" && lone.is_text != Some(true));
        let is_scalar = |text: &str| matches!(text, "true" | "false") || text.parse::<serde_json::Number>().is_ok();
        if self.infers_type && is_lone && self.tail == "\"" && is_scalar(&json[1..]) {
            return json.split_off(1);
        }
        json + &self.tail
    }

    /// The lists of paths that it refers to.
    pub fn lists(&self) -> impl Iterator<Item = (Side, Option<&str>)> {
        self.pieces.iter().filter_map(|(_, placeholder)| match &placeholder.hole {
            Hole::List(side, name) => Some((*side, name.as_deref())),
            _ => None,
        })
    }

    /// The files that it wants by their position, each as it is written.
    pub fn positions(&self) -> impl Iterator<Item = (Side, usize, &str)> {
        self.pieces.iter().filter_map(|(_, placeholder)| match placeholder.hole {
            Hole::File(side, index) => Some((side, index, &*placeholder.written)),
            _ => None,
        })
    }

    /// The text around the placeholders.
    pub fn literals(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().map(|(before, _)| &**before).chain([&*self.tail])
    }

    /// Whether a word stands in its text, or in a config value that it takes.
    pub fn mentions(&self, word: &str) -> bool {
        let is_in = |(_, found): &(_, Placeholder)| matches!(&found.hole, Hole::Constant(text) if text.contains(word));
        self.literals().any(|text| text.contains(word)) || self.pieces.iter().any(is_in)
    }

    pub fn is_constant(&self) -> bool {
        self.pieces.iter().all(|(_, placeholder)| matches!(placeholder.hole, Hole::Constant(_) | Hole::Rule(_)))
    }
}

struct Filler<'a> {
    values: &'a dyn Values,
    /// By side: all its files, once one was wanted by its position.
    files: [Option<Vec<BString>>; 2],
    /// The same by name, once so many names were wanted that a search for each would be slower.
    named: [Option<BTreeMap<&'a str, Vec<BString>>>; 2],
    names_wanted: usize,
}

impl<'a> Filler<'a> {
    fn new(values: &'a dyn Values) -> Self {
        Self { values, files: [None, None], named: [None, None], names_wanted: 0 }
    }

    fn named(&mut self, side: Side, name: &str) -> Vec<BString> {
        self.names_wanted += 1;
        if self.names_wanted < 16 {
            return self.values.files(side, Some(name));
        }
        let named = self.named[side as usize].get_or_insert_with(|| {
            let mut named = BTreeMap::<_, Vec<_>>::new();
            for (name, file) in self.values.names(side).into_iter().zip(self.values.files(side, None)) {
                name.inspect(|name| named.entry(*name).or_default().push(file));
            }
            named
        });
        named.get(name).cloned().unwrap_or_default()
    }

    fn push(&mut self, text: &mut Text, before: &str, placeholder: &Placeholder) {
        text.push_code(before.as_bytes());
        match (&placeholder.hole, placeholder.is_text) {
            // The wildcards inside a param stay text.
            (Hole::Param(index), None) => self.values.param(*index).fill_into(text, self.values),
            (hole, is_text) => match self.words(hole) {
                Some(words) if is_text.unwrap_or(!matches!(hole, Hole::Constant(_))) => text.push_words(words),
                Some(words) => text.push_code(&bstr::join(" ", words)),
                None => text.push_code(placeholder.written.as_bytes()),
            },
        }
    }

    fn words(&mut self, hole: &Hole) -> Option<Vec<BString>> {
        let values = self.values;
        Some(vec![match hole {
            Hole::Files(side, None) => return Some(values.files(*side, None)),
            Hole::Files(side, Some(name)) => return Some(self.named(*side, name)),
            Hole::File(side, index) => {
                self.files[*side as usize].get_or_insert_with(|| values.files(*side, None)).get(*index)?.clone()
            }
            Hole::List(side, name) => values.list_file(*side, name.as_deref()),
            Hole::Wildcard(index) => values.wildcard(*index).into(),
            Hole::Param(index) => values.param(*index).fill(values).plain(),
            Hole::Log => values.log()?,
            Hole::Rule(text) | Hole::Constant(text) => text.as_str().into(),
        }])
    }
}

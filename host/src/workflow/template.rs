//! Placeholders. A template is parsed once and filled in one pass, so nothing that is filled in is read again.

use super::config_tree::job_value;
use super::document::{Toml, json_string};
use super::lookup::{Lookup, Reference, Sources};
use super::quote::Text;
use super::typing;
use crate::action::JobValue;
use crate::error::Result;
use crate::limits;
use bstr::{BString, ByteSlice};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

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
    Wildcard(usize, String),
    Param(usize),
    /// A resource that differs between jobs or attempts.
    Resource(usize),
    Threads,
    Log(usize),
    Rule(String),
    Constant(Constant),
    Lookup(Arc<Lookup>),
}

/// A value of the config, or a resource.
#[derive(Clone, Debug, Default)]
struct Constant {
    value: JobValue,
    /// Its dotted path in the config.
    path: Option<String>,
    /// It is a text whose type follows from how it reads.
    is_untyped: bool,
}

/// Without a flag, paths, wildcards and cells are text, and the author's own values are code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flag {
    Quoted,
    Raw,
    /// Each item of a list is a word of its own.
    Words,
    File,
}

pub const FLAGS: [(&str, Flag); 4] =
    [("q", Flag::Quoted), ("raw", Flag::Raw), ("words", Flag::Words), ("file", Flag::File)];

#[derive(Clone, Debug)]
struct Placeholder {
    hole: Hole,
    flag: Option<Flag>,
    written: String,
}

#[derive(Clone, Debug, Default)]
pub struct Template {
    /// Each placeholder, with the text before it.
    pieces: Vec<(String, Placeholder)>,
    tail: String,
    /// What stands between braces that name nothing, if it could be a name.
    unknown: Vec<String>,
}

/// The names that a template may use.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub sources: Sources<'a>,
    /// A param or a resource has only `sources`.
    pub rule: Option<&'a RuleNames<'a>>,
}

#[derive(Default)]
pub struct RuleNames<'a> {
    pub name: &'a str,
    pub files: [BTreeSet<&'a str>; 2],
    /// The wildcards that only its inputs have.
    pub gathered: BTreeSet<&'a str>,
    /// Each with its index.
    pub params: BTreeMap<&'a str, usize>,
    /// Each with its index, and its text if that never varies.
    pub resources: BTreeMap<&'a str, (usize, Option<String>)>,
    /// Whether it has `log.stdout` and `log.stderr`.
    pub has_logs: [bool; 2],
    pub has_threads: bool,
}

/// What one job has for them.
pub trait Values {
    fn files(&self, side: Side, name: Option<&str>) -> Vec<BString>;
    /// For each of all `files`.
    fn names(&self, side: Side) -> Vec<Option<&str>>;
    fn list_file(&self, side: Side, name: Option<&str>) -> BString;
    fn wildcard(&self, index: usize) -> &[u8];
    /// A param's whole text, and then its words: the items of an array, or that text again.
    fn param(&self, index: usize) -> (&Template, &[Template]);
    fn resource(&self, index: usize) -> &Template;
    fn threads(&self) -> u32;
    fn look_up(&self, lookup: &Lookup) -> Option<&JobValue>;
    fn log(&self, index: usize) -> Option<BString>;
}

impl Constant {
    fn text(text: &str) -> Hole {
        Hole::Constant(Self { value: JobValue { words: vec![text.into()], ..JobValue::default() }, ..Self::default() })
    }
}

impl Names<'_> {
    pub fn knows(&self, name: &str) -> bool {
        self.find(name, false).is_ok_and(|hole| hole.is_some())
    }

    /// Whether it is a list that stands directly in `[config]`. A command has to say how to paste such a one.
    fn is_plain_list(&self, hole: &Hole) -> bool {
        let Hole::Constant(Constant { value, path: Some(path), .. }) = hole else { return false };
        self.rule.is_some()
            && value.json.starts_with('[')
            && value.words.len() != 1
            && self.sources.config.untyped.contains(path)
    }

    /// Fails for a reference to the config or to a table that leads nowhere.
    fn find(&self, name: &str, has_list_flag: bool) -> Result<Option<Hole>> {
        if has_list_flag || !self.sources.is_meant(name) {
            return Ok(self.find_own(name, has_list_flag));
        }
        Ok(Some(match self.sources.resolve(name, false)? {
            Reference::Lookup(lookup) => Hole::Lookup(lookup),
            Reference::Constant(item, path) => {
                let is_text = matches!(item.toml, Toml::String(_) | Toml::Date(_));
                let is_untyped = is_text && self.sources.config.untyped.contains(&path);
                Hole::Constant(Constant { value: job_value(item), path: Some(path), is_untyped })
            }
        }))
    }

    fn find_own(&self, name: &str, has_list_flag: bool) -> Option<Hole> {
        let wildcard = |name: &str| {
            self.sources.wildcards.iter().position(|known| known == name).map(|at| Hole::Wildcard(at, name.into()))
        };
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
            ("params", Some(name), Some(rule)) => rule.params.get(name).copied().map(Hole::Param),
            ("resources", Some(name), Some(rule)) => rule.resource(name),
            (_, _, Some(rule)) => match name {
                "log" | "log.stdout" if rule.has_logs[0] => Some(Hole::Log(0)),
                "log.stderr" if rule.has_logs[1] => Some(Hole::Log(1)),
                "threads" if rule.has_threads => Some(Hole::Threads),
                "threads" => rule.resource("cpu").or_else(|| wildcard(name)).or_else(|| Some(Constant::text("1"))),
                "rule" => wildcard(name).or_else(|| Some(Hole::Rule(rule.name.into()))),
                _ => wildcard(name),
            },
            _ => wildcard(name),
        }
    }
}

impl RuleNames<'_> {
    fn resource(&self, name: &str) -> Option<Hole> {
        self.resources.get(name).map(|(index, text)| text.as_deref().map_or(Hole::Resource(*index), Constant::text))
    }
}

impl Template {
    /// Whatever is not a known placeholder stays as it is. In shell text, so does `${name}`.
    pub fn parse(text: &str, names: Names, is_shell: bool) -> Result<Self> {
        // Other languages may have a variable of a table's name. Without `config_from`, a workflow may be older than the rule
        // that a config value must exist.
        let has_files = names.sources.config.has_files;
        Self::parse_with(text, names, is_shell, |name| is_shell && (has_files || !name.starts_with("config")))
    }

    /// For a text in which no reference to the config or to a table may lead nowhere.
    pub fn parse_strictly(text: &str, names: Names) -> Result<Self> {
        Self::parse_with(text, names, false, |_| true)
    }

    fn parse_with(text: &str, names: Names, is_shell: bool, must_exist: impl Fn(&str) -> bool) -> Result<Self> {
        let (mut template, mut done, mut size) = (Self::default(), 0, text.len());
        for (open, _) in text.match_indices('{') {
            let inside = &text[open + 1..];
            let end = inside.find(['{', '}']).filter(|&end| inside[end..].starts_with('}'));
            let Some(inside) = end.map(|end| &inside[..end]) else { continue };
            let (name, flag) = inside.rsplit_once(':').map_or((inside, None), |(name, flag)| (name, Some(flag)));
            // `${params.x}` can be no variable, so its dollar is just a dollar.
            if is_shell && text[..open].ends_with('$') && !name.contains('.') {
                continue;
            }
            let flag = flag.map(|flag| FLAGS.iter().find(|(known, _)| *known == flag).map(|(_, flag)| *flag));
            let found = if flag == Some(None) { Ok(None) } else { names.find(name, flag == Some(Some(Flag::File))) };
            let is_name = !inside.is_empty() && inside.chars().all(|c| c.is_alphanumeric() || "_-.[]?:".contains(c));
            let hole = match found {
                Ok(Some(hole)) if flag.is_some() || !names.is_plain_list(&hole) => hole,
                Err(error) if is_name && must_exist(name) => return Err(error),
                _ => {
                    let has_room = template.unknown.len() < limits::PLACEHOLDERS.most;
                    template.unknown.extend((is_name && has_room).then(|| inside.to_owned()));
                    continue;
                }
            };
            size += if let Hole::Constant(it) = &hole { it.value.words.iter().map(|word| word.len()).sum() } else { 0 };
            limits::PLACEHOLDERS.check(template.pieces.len() + 1).and_then(|()| limits::COMMAND.check(size))?;
            let placeholder = Placeholder { hole, flag: flag.flatten(), written: format!("{{{inside}}}") };
            template.pieces.push((text[done..open].to_owned(), placeholder));
            done = open + inside.len() + 2;
        }
        Ok(Self { tail: text[done..].to_owned(), ..template })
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
            let quoted = json_string(words.as_ref().unwrap_or(&placeholder.written));
            json = json + before + &quoted[1..quoted.len() - 1];
        }
        json + &self.tail
    }

    /// The placeholder that is all its text.
    fn lone(&self) -> Option<&Placeholder> {
        match &self.pieces[..] {
            [(before, lone)] if before.is_empty() && self.tail.is_empty() => Some(lone),
            _ => None,
        }
    }

    /// The template that gives its one placeholder with a type. Only if it `is_whole`, and not a part of a param, is
    /// that type guessed from a text.
    pub fn into_typed(mut self, is_whole: bool) -> Option<Self> {
        self.lone().filter(|lone| lone.flag != Some(Flag::Quoted))?;
        match &mut self.pieces[0].1.hole {
            Hole::Lookup(_) | Hole::Constant(Constant { is_untyped: false, .. }) => {}
            Hole::Constant(Constant { value, .. }) if is_whole => {
                value.json = typing::inferred(&value.words.concat().to_str_lossy());
            }
            Hole::Wildcard(_, name) if is_whole => self.pieces[0].1.hole = Hole::Lookup(Lookup::wildcard(name)),
            _ => return None,
        }
        Some(self)
    }

    /// The value of a template from `into_typed`.
    pub fn typed_value<'a>(&'a self, values: &'a dyn Values) -> Option<&'a JobValue> {
        self.constant_value().or_else(|| values.look_up(self.lookups().next()?))
    }

    pub fn constant_value(&self) -> Option<&JobValue> {
        if let Hole::Constant(constant) = &self.lone()?.hole { Some(&constant.value) } else { None }
    }

    /// Its text, if it takes only values that are the same for all jobs.
    pub fn constant(&self) -> Option<String> {
        let piece = |(before, found): &(String, Placeholder)| match &found.hole {
            Hole::Constant(it) => Some(format!("{before}{}", bstr::join(" ", &it.value.words).as_bstr())),
            _ => None,
        };
        Some(self.pieces.iter().map(piece).collect::<Option<String>>()? + &self.tail)
    }

    pub fn lookups(&self) -> impl Iterator<Item = &Arc<Lookup>> {
        self.pieces
            .iter()
            .filter_map(|(_, found)| if let Hole::Lookup(lookup) = &found.hole { Some(lookup) } else { None })
    }

    /// The values of the config that it takes, each by its path and as it is written.
    pub fn constants(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pieces.iter().filter_map(|(_, found)| match &found.hole {
            Hole::Constant(Constant { path: Some(path), .. }) => Some((&**path, &*found.written)),
            _ => None,
        })
    }

    pub fn unknown(&self) -> &[String] {
        &self.unknown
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

    pub fn has_log(&self, index: usize) -> bool {
        self.pieces.iter().any(|(_, placeholder)| matches!(placeholder.hole, Hole::Log(own) if own == index))
    }

    /// The text around the placeholders.
    pub fn literals(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().map(|(before, _)| &**before).chain([&*self.tail])
    }

    /// Whether a word stands in its text, or in a config value that it takes.
    pub fn mentions(&self, word: &str) -> bool {
        let is_in = |(_, found): &(_, Placeholder)| match &found.hole {
            Hole::Constant(constant) => constant.value.words.iter().any(|text| text.contains_str(word)),
            _ => false,
        };
        self.literals().any(|text| text.contains(word)) || self.pieces.iter().any(is_in)
    }

    pub fn is_constant(&self) -> bool {
        self.pieces
            .iter()
            .all(|(_, placeholder)| matches!(placeholder.hole, Hole::Constant(_) | Hole::Rule(_) | Hole::Threads))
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
        let is_text = match (&placeholder.hole, placeholder.flag) {
            // The wildcards and the cells inside a param or a resource stay text.
            (Hole::Param(index), None) => return self.values.param(*index).0.fill_into(text, self.values),
            (Hole::Resource(index), None) => return self.values.resource(*index).fill_into(text, self.values),
            (Hole::Param(index), Some(Flag::Words)) => return text.push_words(self.words_of_param(*index)),
            (_, Some(flag)) => flag != Flag::Raw,
            (Hole::Lookup(lookup), None) => lookup.is_text(),
            (hole, None) => !matches!(hole, Hole::Constant(_) | Hole::Threads),
        };
        match self.words(&placeholder.hole) {
            Some(words) if is_text => text.push_words(words),
            Some(words) => text.push_code(&bstr::join(" ", words)),
            None => text.push_code(placeholder.written.as_bytes()),
        }
    }

    /// An item that is one placeholder may give several words, or none.
    fn words_of_param(&mut self, index: usize) -> Vec<BString> {
        let values = self.values;
        let mut words = |item: &Template| item.lone().and_then(|lone| self.words(&lone.hole));
        let items = values.param(index).1.iter();
        items.flat_map(|item| words(item).unwrap_or_else(|| vec![item.fill(values).plain()])).collect()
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
            Hole::Wildcard(index, _) => values.wildcard(*index).into(),
            Hole::Param(index) => values.param(*index).0.fill(values).plain(),
            Hole::Resource(index) => values.resource(*index).fill(values).plain(),
            Hole::Threads => values.threads().to_string().into(),
            Hole::Log(index) => values.log(*index)?,
            Hole::Rule(text) => text.as_str().into(),
            Hole::Constant(constant) => return Some(constant.value.words.clone()),
            Hole::Lookup(lookup) => return Some(values.look_up(lookup).filter(|it| !it.is_unknown)?.words.clone()),
        }])
    }
}

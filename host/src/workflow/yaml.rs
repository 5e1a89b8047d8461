//! YAML and JSON as the same tree that TOML gives.
//!
//! The types are those of YAML 1.2, and a scalar keeps its spelling: `no` and `007` are text, and `1.10` is a number
//! that is still pasted as `1.10`.

use super::document::{Item, Table, Toml};
use crate::error::{Error, Result, Source, Span};
use crate::limits;
use saphyr_parser::{Event, Marker, Parser, ScalarStyle, Tag};
use std::collections::HashMap;
use std::sync::Arc;

pub fn parse_yaml(source: Source) -> Result<Item> {
    let source = Arc::new(source);
    Reader::new(&source, &source.text, false).document()
}

/// JSON is YAML too. It is checked first, since YAML would take a slip such as a comment for text.
pub fn parse_json(source: Source) -> Result<Item> {
    let source = Arc::new(source);
    // Python writes these words for floats.
    let strict = source.text.replace("NaN", "0  ").replace("Infinity", "0       ");
    if let Err(cause) = serde_json::from_str::<serde::de::IgnoredAny>(&strict) {
        let start = source.text.split_inclusive('\n').take(cause.line().saturating_sub(1)).map(str::len).sum::<usize>();
        let at = source.text.floor_char_boundary(start + cause.column().saturating_sub(1));
        let said = cause.to_string();
        let error = Error::invalid(format!("invalid JSON: {}", said.split(" at line ").next().unwrap_or(&said)));
        let hint = "keys and text need double quotes, and there are no comments and no comma after the last item";
        return Err(error.at(&Span { source, range: at..at }).hint(hint));
    }
    Reader::new(&source, &as_yaml(&source.text), true).document()
}

/// YAML has no tabs before a token and no surrogate pairs. So escapes are blanked, and strings are read from the JSON.
/// Each character keeps its position.
fn as_yaml(json: &str) -> String {
    let mut is_escaped = false;
    let blank = |c| match (std::mem::take(&mut is_escaped), c) {
        (true, _) => '_',
        (_, '\\') => {
            is_escaped = true;
            '_'
        }
        (_, '\t') => ' ',
        _ => c,
    };
    json.chars().map(blank).collect()
}

struct Reader<'a> {
    source: &'a Arc<Source>,
    events: Parser<'a, saphyr_parser::StrInput<'a>>,
    is_json: bool,
    /// The last position that was asked for, in characters and in bytes.
    cursor: (usize, usize),
    /// Each with the number of values in it, and how deep they nest.
    anchors: HashMap<usize, (Item, usize, usize)>,
    count: usize,
    deepest: usize,
}

impl<'a> Reader<'a> {
    fn new(source: &'a Arc<Source>, text: &'a str, is_json: bool) -> Self {
        let events = Parser::new_from_str(text);
        Self { source, events, is_json, cursor: (0, 0), anchors: HashMap::new(), count: 0, deepest: 0 }
    }

    /// The parser counts characters, and a span counts bytes.
    fn offset(&mut self, marker: Marker) -> usize {
        let ((chars, bytes), text, wanted) = (self.cursor, &self.source.text, marker.index());
        let offset = match wanted.checked_sub(chars) {
            Some(ahead) => bytes + text[bytes..].chars().take(ahead).map(char::len_utf8).sum::<usize>(),
            None => bytes - text[..bytes].chars().rev().take(chars - wanted).map(char::len_utf8).sum::<usize>(),
        };
        self.cursor = (wanted, offset);
        offset
    }

    fn next(&mut self) -> Result<(Event<'a>, Span)> {
        match self.events.next_event().unwrap_or_else(|| Ok((Event::StreamEnd, Default::default()))) {
            Ok((event, place)) => {
                let (start, end) = (self.offset(place.start), self.offset(place.end));
                Ok((event, Span { source: self.source.clone(), range: start..end.max(start) }))
            }
            Err(cause) => {
                let at = self.offset(*cause.marker());
                let error = Error::invalid(format!("invalid YAML: {}", cause.info()));
                let hint = "indent with plain spaces, and put quotes around text that holds `: ` or starts with a mark";
                Err(error.at(&Span { source: self.source.clone(), range: at..at }).hint(hint))
            }
        }
    }

    fn document(mut self) -> Result<Item> {
        let mut found = None;
        loop {
            match self.next()? {
                (Event::StreamEnd, span) => return Ok(found.unwrap_or(Item { span, toml: Toml::Table(Table::new()) })),
                (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
                (event, span) => match self.value(event, span, 0)? {
                    Item { toml: Toml::Null, .. } => {}
                    item if found.is_none() => found = Some(item),
                    item => return Err(item.error("a second document starts here").hint("remove the `---` above it")),
                },
            }
        }
    }

    fn grow(&mut self, count: usize, depth: usize, span: &Span) -> Result<()> {
        (self.count, self.deepest) = (self.count + count, self.deepest.max(depth));
        limits::VALUES.check(self.count).and(limits::NESTING.check(depth)).map_err(|error| error.at(span))
    }

    fn value(&mut self, event: Event, span: Span, depth: usize) -> Result<Item> {
        let (count_before, deepest_before) = (self.count, std::mem::take(&mut self.deepest));
        self.grow(1, depth, &span)?;
        let (toml, anchor) = match event {
            Event::Scalar(text, style, anchor, tag) => {
                // A long text counts as many values, since each alias copies it.
                self.grow(text.len() / 64, depth, &span)?;
                (self.scalar(&text, style, tag.as_deref(), &span)?, anchor)
            }
            Event::SequenceStart(anchor, tag) => {
                refuse_unknown(tag.as_deref(), &["seq"], &span)?;
                (Toml::Array(self.items(depth)?), anchor)
            }
            Event::MappingStart(anchor, tag) => {
                refuse_unknown(tag.as_deref(), &["map"], &span)?;
                (Toml::Table(mapping(self.items(depth)?, !self.is_json)?), anchor)
            }
            Event::Alias(id) => {
                let circular = || Error::invalid("this alias stands inside the value that it names").at(&span);
                let &(_, count, height) = self.anchors.get(&id).ok_or_else(circular)?;
                self.grow(count, depth + height, &span)?;
                (self.anchors[&id].0.toml.clone(), 0)
            }
            _ => return Err(Error::invalid("invalid YAML: a value is missing").at(&span)),
        };
        let item = Item { span, toml };
        if anchor != 0 {
            let (count, height) = (self.count - count_before, self.deepest - depth);
            self.grow(count, depth, &item.span)?;
            self.anchors.insert(anchor, (item.clone(), count, height));
        }
        self.deepest = self.deepest.max(deepest_before);
        Ok(item)
    }

    /// The items of a sequence, or the keys and values of a mapping in turn.
    fn items(&mut self, depth: usize) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd | Event::MappingEnd, _) => return Ok(items),
                (event, span) => items.push(self.value(event, span, depth + 1)?),
            }
        }
    }

    fn scalar(&self, text: &str, style: ScalarStyle, tag: Option<&Tag>, span: &Span) -> Result<Toml> {
        refuse_unknown(tag, &["str", "int", "float", "bool", "null"], span)?;
        let toml = match (text, tag.map(|tag| &*tag.suffix)) {
            _ if self.is_json && style != ScalarStyle::Plain => {
                let mut strings = serde_json::Deserializer::from_str(&self.source.text[span.range.start..]).into_iter();
                let broken = || Error::invalid("invalid JSON: this text has half of a character").at(span);
                Toml::String(strings.next().and_then(Result::ok).ok_or_else(broken)?)
            }
            ("NaN" | "Infinity" | "-Infinity", _) if self.is_json => Toml::Float(text.parse().unwrap_or(f64::NAN)),
            (_, Some("str")) => Toml::String(text.into()),
            (_, None) if style != ScalarStyle::Plain => Toml::String(text.into()),
            (_, Some("float")) if text.parse::<i64>().is_ok() => Toml::Bare(format!("{text}.0")),
            ("" | "~" | "null" | "Null" | "NULL", _) => Toml::Null,
            ("true" | "True" | "TRUE", _) => Toml::Boolean(true),
            ("false" | "False" | "FALSE", _) => Toml::Boolean(false),
            _ => Toml::bare(text),
        };
        match &toml {
            Toml::String(text) if text.contains('\0') => Err(Error::invalid("text cannot hold a NUL").at(span)),
            _ => Ok(toml),
        }
    }
}

fn refuse_unknown(tag: Option<&Tag>, known: &[&str], span: &Span) -> Result<()> {
    match tag.filter(|tag| !(tag.is_yaml_core_schema() && known.contains(&&*tag.suffix))) {
        Some(tag) => {
            let error = Error::invalid(format!("the YAML tag `{}` means nothing to `ox`", tag.suffix)).at(span);
            Err(error.hint("write the value itself, or put text that starts with `!` in quotes"))
        }
        None => Ok(()),
    }
}

/// With `is_yaml`, the key `<<` merges other mappings in.
fn mapping(items: Vec<Item>, is_yaml: bool) -> Result<Table> {
    let (mut table, mut merged, mut items) = (Table::new(), Vec::new(), items.into_iter());
    while let Some((key, value)) = items.next().zip(items.next()) {
        let name = key.scalar().map_err(|error| error.hint("put quotes around text that starts with `{` or `[`"))?;
        if is_yaml && name.starts_with('\u{a0}') {
            return Err(key.error("this key is indented with a no-break space").hint("type plain spaces"));
        }
        if is_yaml && name == "<<" {
            merged.push(value);
        } else if let Some((first, _)) = table.insert(name.clone(), (key.span.clone(), value)) {
            return Err(key.error(format!("the key `{name}` stands twice")).at(&first).hint("remove one of them"));
        }
    }
    // A mapping's own keys win over those that it merges in, and then the first that has a key.
    for other in merged.iter().flat_map(Item::items) {
        other.table()?.iter().for_each(|(name, entry)| _ = table.entry(name.clone()).or_insert_with(|| entry.clone()));
    }
    Ok(table)
}

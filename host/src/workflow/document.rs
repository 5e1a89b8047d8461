//! A TOML file as a tree in which everything knows its place, and the means to read it without stopping at an error.

use crate::error::{Error, Result, Source, Span};
use crate::limits;
use crate::workspace::Workspace;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

#[derive(Clone)]
pub struct Item {
    pub span: Span,
    pub toml: Toml,
}

#[derive(Clone)]
pub enum Toml {
    String(String),
    Integer(i64),
    Float(f64),
    Boolean(bool),
    Date(toml::value::Datetime),
    Array(Vec<Item>),
    Table(Table),
    /// An unquoted scalar whose spelling matters, such as `1.10`, `007` or `no`. It is a number if it reads as one.
    Bare(String),
    /// Only YAML and JSON have this.
    Null,
}

impl Toml {
    /// The value of a word without quotes.
    pub fn bare(text: &str) -> Self {
        let may_be_number = text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
        if may_be_number || truth(text).is_some() { Self::Bare(text.into()) } else { Self::String(text.into()) }
    }
}

/// What a word such as `yes` or `FALSE` says.
pub fn truth(word: &str) -> Option<bool> {
    let is_among = |words: [&str; 3]| words.iter().any(|known| known.eq_ignore_ascii_case(word));
    is_among(["true", "yes", "on"]).then_some(true).or(is_among(["false", "no", "off"]).then_some(false))
}

pub fn is_json_number(text: &str) -> bool {
    text.trim() == text && text.parse::<serde_json::Number>().is_ok()
}

pub fn json_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// The JSON of a number as YAML spells it. With a leading zero, it is taken for an id.
fn json_number(text: &str) -> Option<String> {
    let (sign, digits) = text.strip_prefix('-').map_or(("", text.trim_start_matches('+')), |digits| ("-", digits));
    let digits = match &*digits.to_ascii_lowercase() {
        ".inf" => return Some(format!("{sign}Infinity")),
        ".nan" => return Some("NaN".into()),
        _ if digits.starts_with('.') => format!("0{digits}"),
        _ if digits.ends_with('.') => format!("{digits}0"),
        _ => digits.into(),
    };
    Some(format!("{sign}{digits}")).filter(|number| is_json_number(number))
}

/// In byte order of the keys. Each has the place of its key.
pub type Table = BTreeMap<String, (Span, Item)>;

pub fn read(workspace: &Workspace, file: &[u8]) -> Result<Source> {
    let text = crate::workspace::decode::read_text(workspace, file, limits::WORKFLOW)?;
    Ok(Source::new(String::from_utf8_lossy(file), text))
}

pub fn parse(source: Source) -> Result<Item> {
    crate::activity::while_doing(format!("reading `{}`", source.name), || parse_toml(source))
}

fn parse_toml(source: Source) -> Result<Item> {
    let source = Arc::new(source);
    let (table, mut errors) = DeTable::parse_recoverable(&source.text);
    errors.sort_by_key(|error| error.span().map(|span| span.start));
    // After a slip, the parser stumbles over the rest of the line.
    let mut line_end = None;
    let is_first_in_line = |error: &&toml::de::Error| {
        let start = error.span().unwrap_or_default().start.min(source.text.len());
        let is_first = line_end.is_none_or(|end| start > end);
        if is_first {
            line_end =
                Some(memchr::memchr(b'\n', &source.text.as_bytes()[start..]).map_or(usize::MAX, |at| start + at));
        }
        is_first
    };
    let invalid = |error: &toml::de::Error| {
        let span = Span { source: source.clone(), range: error.span().unwrap_or_default() };
        let hint = match error.message() {
            said if said.contains("recurs") => return limits::NESTING.error().at(&span),
            said if said.contains("escape") => "a backslash is plain text in '…' and in '''…'''",
            said if said.contains("duplicate") => "a key, and so a rule's name, may stand only once in its table",
            _ if source.text.get(span.range.clone()).is_some_and(|text| text.contains(['\u{a0}', '\u{202f}'])) => {
                "there is a no-break space here; type a plain one"
            }
            _ => "text needs quotes, and every quote and bracket must be closed",
        };
        Error::invalid(format!("invalid TOML: {}", error.message())).at(&span).hint(hint)
    };
    Error::all(errors.iter().filter(is_first_in_line).take(10).map(invalid).collect())?;
    convert(&Spanned::new(table.span(), DeValue::Table(table.into_inner())), &source)
}

fn convert(value: &Spanned<DeValue>, source: &Arc<Source>) -> Result<Item> {
    let place = |range| Span { source: source.clone(), range };
    let span = place(value.span());
    let too_large = || Error::invalid("this number is too large").at(&span).hint("put it in quotes");
    let toml = match value.get_ref() {
        DeValue::String(text) if text.contains('\0') => return Err(Error::invalid("text cannot hold a NUL").at(&span)),
        DeValue::String(text) => Toml::String(text.to_string()),
        DeValue::Integer(n) => Toml::Integer(i64::from_str_radix(n.as_str(), n.radix()).map_err(|_| too_large())?),
        DeValue::Float(number) => Toml::Float(number.as_str().parse().map_err(|_| too_large())?),
        DeValue::Boolean(flag) => Toml::Boolean(*flag),
        DeValue::Datetime(date) => Toml::Date(*date),
        DeValue::Array(items) => Toml::Array(items.iter().map(|item| convert(item, source)).collect::<Result<_>>()?),
        DeValue::Table(table) => {
            if let Some(key) = table.keys().find(|key| key.get_ref().contains('\0')) {
                return Err(Error::invalid("a key cannot hold a NUL").at(&place(key.span())));
            }
            let entries = table
                .iter()
                .map(|(key, value)| Ok((key.get_ref().to_string(), (place(key.span()), convert(value, source)?))));
            Toml::Table(entries.collect::<Result<_>>()?)
        }
    };
    Ok(Item { span, toml })
}

impl Item {
    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::invalid(message).at(&self.span)
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match self.toml {
            Toml::Bare(ref text) if json_number(text).is_some() => "a number",
            Toml::String(_) | Toml::Bare(_) => "a string",
            Toml::Integer(_) | Toml::Float(_) => "a number",
            Toml::Null => "nothing",
            Toml::Boolean(_) => "a boolean",
            Toml::Date(_) => "a date",
            Toml::Array(_) => "an array",
            Toml::Table(_) => "a table",
        };
        self.error(format!("expected {what}, found {found}")).hint(format!("write {what} here"))
    }

    pub fn str(&self) -> Result<&str> {
        if let Toml::String(text) = &self.toml { Ok(text) } else { Err(self.expected("a string")) }
    }

    pub fn string(&self) -> Result<String> {
        self.str().map(str::to_owned)
    }

    /// A string with its place, for a name that can only be looked up later.
    pub fn name(&self) -> Result<(String, Span)> {
        Ok((self.string()?, self.span.clone()))
    }

    pub fn boolean(&self) -> Result<bool> {
        if let Toml::Boolean(flag) = self.toml { Ok(flag) } else { Err(self.expected("`true` or `false`")) }
    }

    pub fn count(&self) -> Result<u32> {
        match self.toml {
            Toml::Integer(number) => {
                u32::try_from(number).map_err(|_| self.error("expected a whole number from 0 to 4294967295"))
            }
            _ => Err(self.expected("a whole number")),
        }
    }

    pub fn table(&self) -> Result<&Table> {
        if let Toml::Table(table) = &self.toml { Ok(table) } else { Err(self.expected("a table")) }
    }

    /// An array's items; anything else counts as an array of one.
    pub fn items(&self) -> &[Self] {
        if let Toml::Array(items) = &self.toml { items } else { std::slice::from_ref(self) }
    }

    /// A table's value for a key, or an array's item at a position.
    pub fn member(&self, key: &str) -> Option<&Self> {
        match &self.toml {
            Toml::Table(table) => table.get(key).map(|(_, item)| item),
            Toml::Array(items) => items.get(key.parse::<usize>().ok()?),
            _ => None,
        }
    }

    pub fn members(&self) -> Vec<&Self> {
        match &self.toml {
            Toml::Table(table) => table.values().map(|(_, item)| item).collect(),
            Toml::Array(items) => items.iter().collect(),
            _ => Vec::new(),
        }
    }

    /// Changes each value in it that is neither an array nor a table.
    pub fn for_each_scalar(&mut self, change: &dyn Fn(&mut Self)) {
        match &mut self.toml {
            Toml::Table(table) => table.values_mut().for_each(|(_, item)| item.for_each_scalar(change)),
            Toml::Array(items) => items.iter_mut().for_each(|item| item.for_each_scalar(change)),
            _ => change(self),
        }
    }

    /// The same value, in which each float is pasted as it is written.
    pub fn with_spellings(mut self) -> Self {
        self.for_each_scalar(&|item| {
            let written = || item.span.source.text.get(item.span.range.clone()).unwrap_or_default().replace('_', "");
            if matches!(item.toml, Toml::Float(_)) && json_number(&written()).is_some() {
                item.toml = Toml::Bare(written());
            }
        });
        self
    }

    /// Reads each of `items`.
    pub fn each<T>(&self, read: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        let (mut values, mut errors) = (Vec::new(), Vec::new());
        for item in self.items().iter().map(read) {
            item.map_or_else(|error| errors.push(error), |value| values.push(value));
            if errors.len() == MOST_PROBLEMS {
                break;
            }
        }
        Error::all(errors).map(|()| values)
    }

    pub fn strings(&self) -> Result<Vec<String>> {
        self.each(Self::string)
    }

    /// One of a few words.
    pub fn word<T: Copy>(&self, what: &str, choices: &[(&str, T)]) -> Result<T> {
        let word = self.str()?;
        let choice = choices.iter().find(|(known, _)| *known == word).map(|(_, value)| *value);
        choice.ok_or_else(|| Error::unknown(what, word, choices.iter().map(|(known, _)| known)).at(&self.span))
    }

    /// As a placeholder gives it: `0.50` is `0.5` and `2.0` is `2`; arrays and tables are TOML.
    pub fn text(&self) -> String {
        match &self.toml {
            Toml::String(text) | Toml::Bare(text) => text.clone(),
            Toml::Null => String::new(),
            Toml::Integer(number) => number.to_string(),
            Toml::Float(number) => number.to_string(),
            _ => self.value().to_string(),
        }
    }

    /// The text of something that is neither an array nor a table.
    pub fn scalar(&self) -> Result<String> {
        match self.toml {
            Toml::Array(_) | Toml::Table(_) => Err(self.expected("a string or a number")),
            _ => Ok(self.text()),
        }
    }

    fn value(&self) -> toml::Value {
        match &self.toml {
            Toml::String(text) => text.clone().into(),
            Toml::Bare(text) => json_number(text).and_then(|number| number.parse().ok()).unwrap_or(text[..].into()),
            Toml::Null => "".into(),
            Toml::Integer(number) => (*number).into(),
            Toml::Float(number) => (*number).into(),
            Toml::Boolean(flag) => (*flag).into(),
            Toml::Date(date) => (*date).into(),
            Toml::Array(items) => toml::Value::Array(items.iter().map(Self::value).collect()),
            Toml::Table(table) => {
                toml::Value::Table(table.iter().map(|(key, (_, item))| (key.clone(), item.value())).collect())
            }
        }
    }

    /// Keeps the types apart: `1`, `1.0` and `"1"` differ. Dates are strings, and the rest is as Python writes it.
    pub fn json(&self) -> String {
        match &self.toml {
            Toml::String(_) | Toml::Date(_) => json_string(&self.text()),
            Toml::Bare(text) => json_number(text).unwrap_or_else(|| json_string(text)),
            Toml::Null => "null".into(),
            Toml::Float(number) if number.is_nan() => "NaN".into(),
            Toml::Float(number) => format!("{number:?}").replace("inf", "Infinity"),
            Toml::Integer(_) | Toml::Boolean(_) => self.text(),
            Toml::Array(items) => format!("[{}]", items.iter().map(Self::json).collect::<Vec<_>>().join(", ")),
            Toml::Table(table) => {
                let entries = table.iter().map(|(key, (_, item))| format!("{}: {}", json_string(key), item.json()));
                format!("{{{}}}", entries.collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// Nobody reads more, and each costs a pass over its file to draw.
pub const MOST_PROBLEMS: usize = 100;

#[derive(Default)]
pub struct Problems {
    errors: RefCell<Vec<Error>>,
    warnings: RefCell<Vec<Error>>,
}

fn place(problem: &Error) -> Option<(&str, usize)> {
    problem.spans.first().map(|span| (&*span.source.name, span.range.start))
}

/// A default is read once for each rule, and reported once.
fn add(problems: &mut Vec<Error>, new: Error) {
    let is_same = |known: &Error| place(known) == place(&new) && known.message == new.message;
    if problems.len() < MOST_PROBLEMS && !problems.iter().any(is_same) {
        problems.push(new);
    }
}

/// Says so if the list was cut short.
pub fn mention_more(mut problems: Vec<Error>) -> Vec<Error> {
    if problems.len() >= MOST_PROBLEMS {
        problems.truncate(MOST_PROBLEMS);
        let more = Error::invalid(format!("only {MOST_PROBLEMS} problems are shown, and there may be more"));
        problems.push(more.hint("fix these first").into_warning());
    }
    problems
}

impl Problems {
    pub fn error(&self, error: Error) {
        error.apart().into_iter().for_each(|error| add(&mut self.errors.borrow_mut(), error));
    }

    pub fn warn(&self, warning: Error) {
        add(&mut self.warnings.borrow_mut(), warning);
    }

    /// Whether there are so many errors that reading on is of no use.
    pub fn is_full(&self) -> bool {
        self.errors.borrow().len() >= MOST_PROBLEMS
    }

    /// The warnings, if there is no error. Each kind is in the order of the files.
    pub fn finish(self) -> Result<Vec<Error>> {
        let [errors, warnings] = [self.errors, self.warnings].map(|problems| {
            let mut problems = problems.into_inner();
            problems.sort_by(|a, b| place(a).cmp(&place(b)));
            problems
        });
        if !errors.is_empty() {
            // A mistyped key is often the cause of an error.
            let warnings = warnings.iter().cloned().map(Error::into_warning);
            Error::all(mention_more(errors.into_iter().chain(warnings).collect()))?;
        }
        Ok(mention_more(warnings))
    }

    pub fn keep<T>(&self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.error(error)).ok()
    }
}

/// A table that is being read. When this is dropped, each key that was never asked for gets a warning.
pub struct Fields<'a> {
    pub span: &'a Span,
    pub problems: &'a Problems,
    table: &'a Table,
    asked: RefCell<Vec<&'static str>>,
}

impl<'a> Fields<'a> {
    pub fn of(item: &'a Item, problems: &'a Problems) -> Result<Self> {
        Ok(Self { span: &item.span, problems, table: item.table()?, asked: RefCell::default() })
    }

    /// The place of a key, if the table has it.
    pub fn place(&self, key: &str) -> Option<&'a Span> {
        self.table.get(key).map(|(span, _)| span)
    }

    pub fn item(&self, key: &'static str) -> Option<&'a Item> {
        self.asked.borrow_mut().push(key);
        self.table.get(key).map(|(_, item)| item)
    }

    /// `None` if the key is absent, or if its value is wrong, which is noted.
    pub fn get<T>(&self, key: &'static str, read: impl FnOnce(&'a Item) -> Result<T>) -> Option<T> {
        let item = self.item(key)?;
        self.problems.keep(read(item).map_err(|error| error.or_at(&item.span).within(format!("`{key}`"))))
    }

    pub fn require<T>(&self, key: &'static str, read: impl FnOnce(&'a Item) -> Result<T>) -> Result<T> {
        let missing = || Error::invalid(format!("this table needs the key `{key}`")).at(self.span);
        self.item(key).ok_or_else(missing).and_then(|item| read(item).map_err(|error| error.or_at(&item.span)))
    }

    /// The entries of the table under `key`, each with its name and the place of that.
    pub fn entries(&self, key: &'static str) -> impl Iterator<Item = (&'a str, &'a Span, &'a Item)> + use<'a> {
        self.get(key, Item::table).into_iter().flatten().map(|(name, (span, item))| (&**name, span, item))
    }

    /// Reads each entry of the table under `key`.
    pub fn map<T>(&self, key: &'static str, read: impl Fn(&Item) -> Result<T>) -> Vec<(String, T)> {
        let entry = |(name, _, item): (&str, _, &Item)| {
            Some((name.to_owned(), self.problems.keep(read(item).map_err(|error| error.or_at(&item.span)))?))
        };
        self.entries(key).take_while(|_| !self.problems.is_full()).filter_map(entry).collect()
    }
}

impl Drop for Fields<'_> {
    fn drop(&mut self) {
        let asked = self.asked.get_mut();
        for (key, (span, _)) in self.table.iter().filter(|(key, _)| !asked.contains(&key.as_str())) {
            let warning = Error::invalid(format!("unknown key `{key}`"))
                .at(span)
                .hint("it is ignored; `ox schema` has every key");
            self.problems.warn(warning.suggest(key, &*asked));
        }
    }
}

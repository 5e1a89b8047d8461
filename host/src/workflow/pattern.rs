//! Path patterns: literal bytes and wildcards. A pattern is parsed once, so no value is ever taken for one.

use super::config_tree::ConfigTree;
use super::document::Toml;
use super::lookup::{Lookup, Reference, Sources, is_name};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::limits;
use crate::workspace::{Glob, path};
use bstr::{BString, ByteSlice};
use std::sync::Arc;

/// Stands for a wildcard or a look-up while a pattern is made normal. No path holds it.
const MARK: u8 = 0;

/// How many ways to divide one path among wildcards are compared.
const MOST_SPLITS: usize = 256;

/// Where a pattern was written.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub invocation: &'a Invocation,
    /// The workspace's, absolute.
    pub root: &'a [u8],
    /// What relative paths start from.
    pub base: &'a [u8],
    pub sources: Sources<'a>,
}

impl<'a> Site<'a> {
    pub fn new(invocation: &'a Invocation, base: &'a [u8], config: &'a ConfigTree) -> Self {
        Self { invocation, root: &invocation.workspace.root, base, sources: Sources::of(config) }
    }

    /// Fills in `{config.x}`, where that is the same for all jobs.
    pub fn configure(&self, text: &str) -> Result<String> {
        self.fill_constants(text, false)
    }

    fn fill_constants(&self, text: &str, keeps_lookups: bool) -> Result<String> {
        let (mut filled, mut rest) = (String::new(), text);
        while let Some((before, (name, after))) = rest.split_once('{').and_then(|(a, b)| Some((a, b.split_once('}')?)))
        {
            if !(name.starts_with("config") && self.sources.is_meant(name)) {
                (filled, rest) = (filled + before + "{", &rest[before.len() + 1..]);
                continue;
            }
            let bad = |what: &str, hint: &str| Err(Error::new(format!("`{{{name}}}` {what}")).hint(hint));
            let value = match self.sources.resolve(name, keeps_lookups)? {
                Reference::Lookup(_) if keeps_lookups => format!("{{{name}}}"),
                Reference::Lookup(_) => return bad("is a look-up", "here the value must be the same for all jobs"),
                Reference::Constant(item, path) => match item.items() {
                    [only] if matches!(only.toml, Toml::Null) => {
                        return bad("is empty", "give it a value; in an input, `?` after it allows no file");
                    }
                    [only]
                        if only.table().is_err() || !keeps_lookups || self.sources.config.untyped.contains(&path) =>
                    {
                        only.text()
                    }
                    _ => return bad("is not one value", "name one of its keys; to range over a list, use a wildcard"),
                },
            };
            filled = filled + before + &value;
            limits::PATTERN.check(filled.len())?;
            rest = after;
        }
        limits::PATTERN.check(filled.len() + rest.len())?;
        Ok(filled + rest)
    }

    /// A path without wildcards, from the workspace's root.
    pub fn literal(&self, text: &str) -> Result<BString> {
        let joined = self.join(self.invocation.variables.expand_home(&self.configure(text)?).as_bytes());
        Ok(path::below(self.root, &joined).unwrap_or(&joined).into())
    }

    fn join(&self, text: &[u8]) -> BString {
        self.invocation.workspace.join(self.base, text)
    }

    /// The same for a glob, in which the folder that it starts from is escaped.
    fn join_glob(&self, text: &[u8]) -> BString {
        let plain = &text[..text.find_byteset(b"*?[{\\\0").unwrap_or(text.len())];
        let (way, rest) = text.split_at(plain.rfind("../").map_or(0, |start| start + 3));
        let start = if way.is_empty() { self.base.into() } else { self.join(way) };
        path::join(&Glob::escape(&start), if way.is_empty() { rest } else { rest.trim_start_with(|c| c == '/') })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Piece {
    Literal(BString),
    /// An index into `wildcards`.
    Wildcard(usize),
    /// An index into `lookups`.
    Lookup(usize),
}

/// What the normal form of a path drops, but a command may depend on.
#[derive(Clone, Copy, Debug, Default)]
struct Spelling {
    is_absolute: bool,
    has_dot: bool,
    has_slash: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    pieces: Vec<Piece>,
    /// In order of first use.
    wildcards: Vec<String>,
    lookups: Vec<Arc<Lookup>>,
    /// Whether a wildcard or a look-up starts the pattern as written, so that an absolute value replaces the base.
    starts_open: bool,
    spelling: Spelling,
}

impl Pattern {
    pub fn parse(text: &str, site: Site) -> Result<Self> {
        Self::build(text, site, false)
    }

    /// A normal path, with nothing to parse.
    pub fn literal(path: &[u8]) -> Self {
        Self { pieces: vec![Piece::Literal(path.into())], ..Self::default() }
    }

    /// Braces that are not a wildcard are the glob's own, and the base is escaped.
    pub fn parse_glob(text: &str, site: Site) -> Result<Self> {
        Self::build(text, Site { root: &Glob::escape(site.root), ..site }, true)
    }

    fn build(written: &str, site: Site, is_glob: bool) -> Result<Self> {
        let bad = |what: &str, hint: &str| Err(Error::new(format!("`{written}` {what}")).hint(hint));
        let text = site.fill_constants(written, true)?;
        let (mut marked, mut uses, mut rest) = (String::new(), Vec::<(&str, Option<Arc<Lookup>>)>::new(), &*text);
        while let Some(brace) = rest.find(['{', '}']) {
            marked += &rest[..brace];
            rest = &rest[brace..];
            let enclosed = |open, close| rest.strip_prefix(open).and_then(|inside: &str| inside.split_once(close));
            match (enclosed("{{", "}}"), enclosed("{", "}")) {
                (Some((literal, after)), _) if !is_glob => (marked, rest) = (marked + "{" + literal + "}", after),
                (_, Some((name, _)))
                    if is_name(name)
                        && marked.ends_with(char::from(MARK))
                        && matches!(uses.last(), Some((_, None))) =>
                {
                    return bad("has two wildcards side by side", "put some text between them");
                }
                (_, Some((name, after))) if is_name(name) || site.sources.is_meant(name) => {
                    marked.push(char::from(MARK));
                    uses.push(match (!is_name(name)).then(|| site.sources.resolve(name, true)).transpose()? {
                        Some(Reference::Lookup(lookup)) => (name, Some(lookup)),
                        Some(Reference::Constant(..)) => {
                            return bad(&format!("has `{{{name}}}` from another config value"), "write it in the path");
                        }
                        None => (name, None),
                    });
                    limits::WILDCARDS.check(uses.len())?;
                    rest = after;
                }
                _ if is_glob => (marked, rest) = (marked + &rest[..1], &rest[1..]),
                (_, Some((inside, _))) if inside.contains(',') => {
                    return bad("has a regex inside a wildcard", "move it to the rule's `wildcard_constraints`");
                }
                (_, Some((inside, _))) => {
                    let error = Error::new(format!("`{written}` has `{{{inside}}}`, which is no wildcard"));
                    let (head, tables) = (inside.split('.').next().unwrap_or(inside), site.sources.tables.iter());
                    let known = tables.map(|table| &*table.name).chain(["config"]);
                    return Err(error.hint("a wildcard's name is letters, digits and `_`").suggest(head, known));
                }
                _ => return bad("has a stray brace", "write `{{text}}` for the literal `{text}`"),
            }
        }
        let marked = site.invocation.variables.expand_home(&(marked + rest));
        if marked.is_empty() {
            return Err(Error::new("a path cannot be empty").hint("write `.` for the workflow's folder"));
        }
        let spelling = Spelling {
            is_absolute: marked.starts_with('/'),
            has_dot: marked.starts_with("./"),
            has_slash: marked.ends_with('/'),
        };
        let joined = if is_glob { site.join_glob(marked.as_bytes()) } else { site.join(marked.as_bytes()) };
        let normal = path::below(site.root, &joined).unwrap_or(&joined);
        if normal.find_iter(&[MARK]).count() != uses.len() {
            return bad("has `..` after a wildcard", "write the path without going down and up again");
        }
        let mut pattern = Self { starts_open: marked.starts_with(char::from(MARK)), spelling, ..Self::default() };
        let mut uses = uses.into_iter();
        for literal in normal.split(|&byte| byte == MARK) {
            pattern.pieces.extend((!literal.is_empty()).then(|| Piece::Literal(literal.into())));
            match uses.next() {
                Some((name, None)) => pattern.push_wildcard(name),
                Some((name, Some(lookup))) => {
                    let known = pattern.lookups.iter().position(|known| known.name == name);
                    pattern.pieces.push(Piece::Lookup(known.unwrap_or(pattern.lookups.len())));
                    pattern.lookups.extend(known.is_none().then_some(lookup));
                }
                None => {}
            }
        }
        Ok(pattern)
    }

    fn push_wildcard(&mut self, name: &str) {
        let known = self.wildcards.iter().position(|known| known == name);
        self.pieces.push(Piece::Wildcard(known.unwrap_or(self.wildcards.len())));
        self.wildcards.extend(known.is_none().then(|| name.to_owned()));
    }

    /// The pattern in which the wildcards that have a value here are literal text.
    pub fn with_values(&self, values: &[(String, BString)]) -> Self {
        let mut filled = Self { pieces: Vec::new(), wildcards: Vec::new(), ..self.clone() };
        for piece in &self.pieces {
            let name = if let Piece::Wildcard(index) = piece { Some(&self.wildcards[*index]) } else { None };
            match (values.iter().find(|(known, _)| Some(known) == name), name) {
                (Some((_, value)), _) => filled.pieces.push(Piece::Literal(value.clone())),
                (None, Some(name)) => filled.push_wildcard(name),
                (None, None) => filled.pieces.push(piece.clone()),
            }
        }
        filled
    }

    pub fn lookups(&self) -> &[Arc<Lookup>] {
        &self.lookups
    }

    /// Whether a look-up starts it as it is written, so that its value may start with `~/`.
    pub fn starts_with_lookup(&self) -> bool {
        let first = self.pieces.iter().find(|piece| !matches!(piece, Piece::Literal(_)));
        self.starts_open && matches!(first, Some(Piece::Lookup(_)))
    }

    /// Whether it stands for the same path in every job.
    pub fn is_fixed(&self) -> bool {
        self.wildcards.is_empty() && self.lookups.is_empty()
    }

    pub fn wildcards(&self) -> &[String] {
        &self.wildcards
    }

    pub fn literals(&self) -> impl Iterator<Item = &[u8]> {
        self.pieces.iter().filter_map(|piece| if let Piece::Literal(bytes) = piece { Some(&bytes[..]) } else { None })
    }

    /// Writes the pattern into `into`, with a value for each of `wildcards`, and after those for each of `lookups`.
    /// The result may not be normal.
    pub fn fill<'a>(&self, into: &mut Vec<u8>, value: impl Fn(usize) -> &'a [u8]) {
        into.clear();
        let mut is_open = self.starts_open;
        for piece in &self.pieces {
            let value = match *piece {
                Piece::Literal(ref bytes) => {
                    into.extend_from_slice(bytes);
                    continue;
                }
                Piece::Wildcard(index) => value(index),
                Piece::Lookup(index) => value(self.wildcards.len() + index),
            };
            if std::mem::take(&mut is_open) && path::is_absolute(value) {
                into.clear();
            }
            into.extend_from_slice(value);
        }
    }

    /// A glob for the paths that might match.
    pub fn to_glob(&self) -> Vec<u8> {
        let piece = |piece: &Piece| if let Piece::Literal(bytes) = piece { Glob::escape(bytes) } else { b"*".to_vec() };
        self.pieces.iter().flat_map(piece).collect()
    }

    /// A path of this pattern, as a command that runs in `folder` should get it.
    pub fn spell(&self, normal: &[u8], folder: &[u8], root: &[u8]) -> BString {
        let mut spelt = match () {
            () if self.spelling.is_absolute || path::is_outside(folder) => path::join(root, normal),
            () => path::relative(folder, normal),
        };
        // A leading dash would make an option of it.
        if spelt.starts_with(b"-") || (self.spelling.has_dot && !path::is_outside(&spelt) && spelt != ".") {
            spelt.splice(..0, *b"./");
        }
        if self.spelling.has_slash && !spelt.ends_with(b"/") {
            spelt.push(b'/');
        }
        spelt
    }

    /// The values of `wildcards` with which the pattern is `path`. Each takes as much as it can.
    ///
    /// `constraint` gives a wildcard's own test, which replaces the usual one: at least one byte, and no `/`.
    /// A look-up matches any text, since its value is known only once those of the wildcards are.
    pub fn capture<'a, 'r>(
        &self,
        path: &'a [u8],
        constraint: &dyn Fn(&str) -> Option<&'r regex::Regex>,
    ) -> Option<Vec<&'a [u8]>> {
        if matches!(self.pieces.last(), Some(Piece::Literal(end)) if !path.ends_with(end)) {
            return None;
        }
        let values = Vec::with_capacity(self.wildcards.len());
        let mut search = Search { pattern: self, constraint, values, steps: 0, dead_ends: None, all: None };
        search.fits(&self.pieces, path).then_some(search.values)
    }

    /// All such sets of values, starting with that of `capture`.
    pub fn splits<'a, 'r>(
        &self,
        path: &'a [u8],
        constraint: &dyn Fn(&str) -> Option<&'r regex::Regex>,
    ) -> Vec<Vec<&'a [u8]>> {
        let all = Some(Vec::new());
        let mut search = Search { pattern: self, constraint, values: Vec::new(), steps: 0, dead_ends: None, all };
        search.fits(&self.pieces, path);
        search.all.unwrap_or_default()
    }
}

struct Search<'a, 'p, 'r> {
    pattern: &'p Pattern,
    constraint: &'p dyn Fn(&str) -> Option<&'r regex::Regex>,
    values: Vec<&'a [u8]>,
    steps: usize,
    /// Once the search is not a short one: where it has been, and so has failed.
    dead_ends: Option<foldhash::HashSet<State<'a>>>,
    /// The matches so far, if the search is to go on after the first.
    all: Option<Vec<Vec<&'a [u8]>>>,
}

/// The numbers of pieces and bytes left, and the values that those pieces repeat.
type State<'a> = (usize, usize, Vec<&'a [u8]>);

impl<'a> Search<'a, '_, '_> {
    fn fits(&mut self, pieces: &[Piece], text: &'a [u8]) -> bool {
        let (index, rest) = match pieces {
            [] => return text.is_empty() && self.is_last_match(),
            [Piece::Lookup(_), rest @ ..] => {
                return self.is_new(pieces, text) && (1..=text.len()).any(|length| self.fits(rest, &text[length..]));
            }
            [Piece::Literal(bytes), rest @ ..] => {
                return text.strip_prefix(&bytes[..]).is_some_and(|text| self.fits(rest, text));
            }
            [Piece::Wildcard(index), rest @ ..] => (*index, rest),
        };
        if let Some(earlier) = self.values.get(index) {
            return text.strip_prefix(*earlier).is_some_and(|text| self.fits(rest, text));
        }
        if !self.is_new(pieces, text) {
            return false;
        }
        let constraint = (self.constraint)(&self.pattern.wildcards[index]);
        let lengths =
            if constraint.is_some() { 0..=text.len() } else { 1..=text.find_byte(b'/').unwrap_or(text.len()) };
        for (value, after) in lengths.rev().map(|length| text.split_at(length)) {
            let may_follow = match rest.first() {
                Some(Piece::Literal(next)) => after.starts_with(next),
                Some(_) => true,
                None => after.is_empty(),
            };
            if may_follow && constraint.is_none_or(|regex| regex.is_match(&value.to_str_lossy())) {
                self.values.push(value);
                if self.fits(rest, after) {
                    return true;
                }
                self.values.truncate(index);
            }
        }
        false
    }

    fn is_new(&mut self, pieces: &[Piece], text: &'a [u8]) -> bool {
        self.steps += 1;
        let known = |piece: &Piece| if let Piece::Wildcard(index) = piece { self.values.get(*index) } else { None };
        let state = || (pieces.len(), text.len(), pieces.iter().filter_map(known).copied().collect());
        self.steps <= 16 || self.dead_ends.get_or_insert_default().insert(state())
    }

    fn is_last_match(&mut self) -> bool {
        let Some(all) = &mut self.all else { return true };
        all.push(self.values.clone());
        // The places on the way here are no dead ends.
        self.dead_ends = None;
        all.len() == MOST_SPLITS
    }
}

/// In normal form, from the workspace's root.
impl std::fmt::Display for Pattern {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.pieces.iter().try_for_each(|piece| match piece {
            Piece::Literal(bytes) => write!(f, "{bytes}"),
            Piece::Wildcard(index) => write!(f, "{{{}}}", self.wildcards[*index]),
            Piece::Lookup(index) => write!(f, "{{{}}}", self.lookups[*index].name),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn capture(pattern: &str, path: &str) -> Option<String> {
        let (invocation, config) = (Invocation::for_test("/"), ConfigTree::default());
        let pattern = Pattern::parse(pattern, Site { root: b"/ws", ..Site::new(&invocation, b".", &config) }).unwrap();
        pattern.capture(path.as_bytes(), &|_| None).map(|values| bstr::join(" ", values).to_str_lossy().into_owned())
    }

    #[test]
    fn a_wildcard_is_greedy_within_one_name() {
        assert_eq!(capture("{a}_{b}.log", "x_y_z.log").unwrap(), "x_y z");
        assert_eq!(capture("{a}.log", "x/y.log"), None);
        assert_eq!(capture("{a}.log", ".log"), None);
        assert_eq!(capture("/ws/./{{a}}/{a}", "{a}/x").unwrap(), "x");
    }

    #[test]
    fn a_repeated_wildcard_takes_the_same_text() {
        assert_eq!(capture("{a}_{a}", "x_y_x_y").unwrap(), "x_y");
        assert_eq!(capture("{a}/{a}", "x/y"), None);
    }

    #[test]
    fn many_wildcards_do_not_take_exponential_time() {
        let pattern: String = (0..20).map(|index| format!("{{w{index}}}0")).collect();
        assert_eq!(capture(&(pattern.clone() + "1{end}"), &"0".repeat(200)), None);
        assert_eq!(capture(&format!("{{folder}}/{pattern}1{{folder}}"), &format!("a/{}", "0".repeat(200))), None);
    }
}

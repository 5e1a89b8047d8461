//! Path patterns: literal bytes and wildcards. A pattern is parsed once, so no value is ever taken for one.

use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::limits;
use crate::workspace::{Glob, path};
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;

/// Stands for a wildcard while a pattern is made normal. No path holds it.
const MARK: u8 = 0;

/// Where a pattern was written.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub invocation: &'a Invocation,
    /// The workspace's, absolute.
    pub root: &'a [u8],
    /// What relative paths start from.
    pub base: &'a [u8],
    pub scalars: &'a BTreeMap<String, String>,
}

impl<'a> Site<'a> {
    pub fn new(invocation: &'a Invocation, base: &'a [u8], scalars: &'a BTreeMap<String, String>) -> Self {
        Self { invocation, root: &invocation.workspace.root, base, scalars }
    }

    /// Fills in `{config.x}`.
    pub fn configure(&self, text: &str) -> Result<String> {
        let (mut filled, mut rest) = (String::new(), text);
        while let Some((before, (name, after))) =
            rest.split_once("{config.").and_then(|(a, b)| Some((a, b.split_once('}')?)))
        {
            let unknown = || {
                let error = Error::new(format!("`{{config.{name}}}` names no scalar of `[config]`"));
                error.hint("define it there; to range over a list, use a wildcard").suggest(name, self.scalars.keys())
            };
            filled = filled + before + self.scalars.get(name).ok_or_else(unknown)?;
            limits::PATTERN.check(filled.len())?;
            rest = after;
        }
        limits::PATTERN.check(filled.len() + rest.len())?;
        Ok(filled + rest)
    }

    /// A path without wildcards, from the workspace's root.
    pub fn literal(&self, text: &str) -> Result<BString> {
        let joined = path::join(self.base, self.invocation.variables.expand_home(&self.configure(text)?).as_bytes());
        Ok(path::below(self.root, &joined).unwrap_or(&joined).into())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Piece {
    Literal(BString),
    /// An index into `wildcards`.
    Wildcard(usize),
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
    /// Whether the first wildcard starts the pattern as written, so that an absolute value replaces the base.
    starts_open: bool,
    spelling: Spelling,
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || c == '_')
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
        Self::build(text, Site { base: &Glob::escape(site.base), root: &Glob::escape(site.root), ..site }, true)
    }

    fn build(written: &str, site: Site, is_glob: bool) -> Result<Self> {
        let bad = |what: &str, hint: &str| Err(Error::new(format!("`{written}` {what}")).hint(hint));
        let text = site.configure(written)?;
        let (mut marked, mut uses, mut rest) = (String::new(), Vec::new(), &*text);
        while let Some(brace) = rest.find(['{', '}']) {
            marked += &rest[..brace];
            rest = &rest[brace..];
            let enclosed = |open, close| rest.strip_prefix(open).and_then(|inside: &str| inside.split_once(close));
            match (enclosed("{{", "}}"), enclosed("{", "}")) {
                (Some((literal, after)), _) if !is_glob => (marked, rest) = (marked + "{" + literal + "}", after),
                (_, Some((name, _))) if is_name(name) && marked.ends_with(char::from(MARK)) => {
                    return bad("has two wildcards side by side", "put some text between them");
                }
                (_, Some((name, after))) if is_name(name) => {
                    marked.push(char::from(MARK));
                    uses.push(name);
                    limits::WILDCARDS.check(uses.len())?;
                    rest = after;
                }
                _ if is_glob => (marked, rest) = (marked + &rest[..1], &rest[1..]),
                (_, Some((inside, _))) if inside.contains(',') => {
                    return bad("has a regex inside a wildcard", "move it to the rule's `wildcard_constraints`");
                }
                (_, Some((inside, _))) => {
                    return bad(
                        &format!("has `{{{inside}}}`, which is no wildcard"),
                        "a wildcard's name is letters, digits and `_`",
                    );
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
        let joined = path::join(site.base, marked.as_bytes());
        let normal = path::below(site.root, &joined).unwrap_or(&joined);
        if normal.find_iter(&[MARK]).count() != uses.len() {
            return bad("has `..` after a wildcard", "write the path without going down and up again");
        }
        let mut pattern = Self { starts_open: marked.starts_with(char::from(MARK)), spelling, ..Self::default() };
        let mut uses = uses.into_iter();
        for literal in normal.split(|&byte| byte == MARK) {
            pattern.pieces.extend((!literal.is_empty()).then(|| Piece::Literal(literal.into())));
            if let Some(name) = uses.next() {
                let known = pattern.wildcards.iter().position(|known| known == name);
                pattern.pieces.push(Piece::Wildcard(known.unwrap_or(pattern.wildcards.len())));
                pattern.wildcards.extend(known.is_none().then(|| name.to_owned()));
            }
        }
        Ok(pattern)
    }

    pub fn wildcards(&self) -> &[String] {
        &self.wildcards
    }

    pub fn literals(&self) -> impl Iterator<Item = &[u8]> {
        self.pieces.iter().filter_map(|piece| if let Piece::Literal(bytes) = piece { Some(&bytes[..]) } else { None })
    }

    /// Writes the pattern into `into`, with a value for each of `wildcards`. The result may not be normal.
    pub fn fill<'a>(&self, into: &mut Vec<u8>, value: impl Fn(usize) -> &'a [u8]) {
        into.clear();
        let mut is_open = self.starts_open;
        for piece in &self.pieces {
            match *piece {
                Piece::Literal(ref bytes) => into.extend_from_slice(bytes),
                Piece::Wildcard(index) => {
                    if std::mem::take(&mut is_open) && path::is_absolute(value(index)) {
                        into.clear();
                    }
                    into.extend_from_slice(value(index));
                }
            }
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
    pub fn capture<'a, 'r>(
        &self,
        path: &'a [u8],
        constraint: &dyn Fn(&str) -> Option<&'r regex::Regex>,
    ) -> Option<Vec<&'a [u8]>> {
        if matches!(self.pieces.last(), Some(Piece::Literal(end)) if !path.ends_with(end)) {
            return None;
        }
        let values = Vec::with_capacity(self.wildcards.len());
        let mut search = Search { pattern: self, constraint, values, steps: 0, dead_ends: None };
        search.fits(&self.pieces, path).then_some(search.values)
    }
}

struct Search<'a, 'p, 'r> {
    pattern: &'p Pattern,
    constraint: &'p dyn Fn(&str) -> Option<&'r regex::Regex>,
    values: Vec<&'a [u8]>,
    steps: usize,
    /// Once the search is not a short one: where it has been, and so has failed.
    dead_ends: Option<foldhash::HashSet<State<'a>>>,
}

/// The numbers of pieces and bytes left, and the values that those pieces repeat.
type State<'a> = (usize, usize, Vec<&'a [u8]>);

impl<'a> Search<'a, '_, '_> {
    fn fits(&mut self, pieces: &[Piece], text: &'a [u8]) -> bool {
        let (index, rest) = match pieces {
            [] => return text.is_empty(),
            [Piece::Literal(bytes), rest @ ..] => {
                return text.strip_prefix(&bytes[..]).is_some_and(|text| self.fits(rest, text));
            }
            [Piece::Wildcard(index), rest @ ..] => (*index, rest),
        };
        if let Some(earlier) = self.values.get(index) {
            return text.strip_prefix(*earlier).is_some_and(|text| self.fits(rest, text));
        }
        self.steps += 1;
        if self.steps > 16 {
            let known = |piece: &Piece| if let Piece::Wildcard(index) = piece { self.values.get(*index) } else { None };
            let state = (pieces.len(), text.len(), rest.iter().filter_map(known).copied().collect());
            if !self.dead_ends.get_or_insert_default().insert(state) {
                return false;
            }
        }
        let constraint = (self.constraint)(&self.pattern.wildcards[index]);
        let lengths =
            if constraint.is_some() { 0..=text.len() } else { 1..=text.find_byte(b'/').unwrap_or(text.len()) };
        for (value, after) in lengths.rev().map(|length| text.split_at(length)) {
            let may_follow = match rest.first() {
                Some(Piece::Literal(next)) => after.starts_with(next),
                _ => after.is_empty(),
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
}

/// In normal form, from the workspace's root.
impl std::fmt::Display for Pattern {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.pieces.iter().try_for_each(|piece| match piece {
            Piece::Literal(bytes) => write!(f, "{bytes}"),
            Piece::Wildcard(index) => write!(f, "{{{}}}", self.wildcards[*index]),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn capture(pattern: &str, path: &str) -> Option<String> {
        let pattern = Pattern::parse(
            pattern,
            Site { invocation: &Invocation::for_test("/"), root: b"/ws", base: b".", scalars: &BTreeMap::new() },
        )
        .unwrap();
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

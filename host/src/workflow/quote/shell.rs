//! Quoting for the shell: bare, in each kind of quotes, in substitutions, in comments and in here-documents.

use super::gaps::{GAP, escape, is_harmless, refusal, splice};
use super::layers::{Backticks, Document, Layer};
use crate::error::Result;
use crate::limits;
use bstr::{BString, ByteSlice};

#[derive(Clone, Copy, PartialEq)]
enum Spot {
    /// The whole text, or the inside of `(…)`, which may be part of a word as in `$(…)`. It counts the `case`
    /// statements that are open, since their patterns end in a `)` that closes nothing.
    Commands {
        cases: u32,
        is_in_word: bool,
    },
    Double,
    Single,
    /// `$'…'`
    Escapes,
    /// `${…}`. In double quotes, a single quote is just a character there, but for in a pattern.
    Expansion {
        is_in_double: bool,
        takes_single: bool,
    },
    /// `$((…))`, `((…))`, or parentheses inside those.
    Arithmetic,
    Comment,
    Document {
        is_quoted: bool,
    },
}

const SCRIPT: Spot = Spot::Commands { cases: 0, is_in_word: false };
const SUBSTITUTION: Spot = Spot::Commands { cases: 0, is_in_word: true };

/// What may start here, among commands.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    Command,
    Word,
    Nothing,
}

/// A keyword may follow these.
const KEYWORDS: [&str; 12] = ["!", "{", "}", "if", "then", "elif", "else", "fi", "while", "until", "do", "time"];

/// One in single quotes. The shorter `'\''` will not do: bash 5.2 overlooks its backslash in an array inside `"$(…)"`.
const SINGLE_QUOTE: &str = r#"'"'"'"#;

type Gaps<'a> = std::slice::Iter<'a, Vec<BString>>;

struct Scanner<'a, 'g> {
    code: &'a [u8],
    at: usize,
    gaps: &'a mut Gaps<'g>,
    /// That of the layers around this one.
    depth: usize,
    spots: Vec<Spot>,
    start: Start,
    /// The author's own `\` or `$` would change what the next character means.
    is_dangling: bool,
    /// This word has quotes in a quoted `${…}`. Brace expansion pairs those wrongly, and takes what follows for bare.
    has_inner_quotes: bool,
    /// The here-documents whose bodies follow this line.
    announced: Vec<Document>,
    found: Found,
}

#[derive(Default)]
struct Found {
    /// The text for each gap.
    fills: Vec<Vec<u8>>,
    dollars: Vec<usize>,
}

pub fn quote(code: &[u8], gaps: &[Vec<BString>]) -> Result<BString> {
    Ok(splice(code, scan(code, SCRIPT, &mut gaps.iter(), 0)?.fills).into())
}

/// The offset of each `$` that the shell will act on.
pub fn expansions(code: &str) -> Vec<usize> {
    scan(code.as_bytes(), SCRIPT, &mut Gaps::default(), 0).unwrap_or_default().dollars
}

fn scan(code: &[u8], spot: Spot, gaps: &mut Gaps, depth: usize) -> Result<Found> {
    let (spots, start, announced, found) = (vec![spot], Start::Command, Vec::new(), Found::default());
    let (is_dangling, has_inner_quotes) = (false, false);
    let mut scanner =
        Scanner { code, at: 0, gaps, depth, spots, start, is_dangling, has_inner_quotes, announced, found };
    while scanner.at < code.len() {
        limits::COMMAND_NESTING.check(depth + scanner.spots.len() - 1)?;
        scanner.step()?;
    }
    Ok(scanner.found)
}

impl<'a> Scanner<'a, '_> {
    fn spot(&self) -> Spot {
        self.spots.last().copied().unwrap_or(SCRIPT)
    }

    fn rest(&self) -> &'a [u8] {
        &self.code[self.at..]
    }

    fn pass(&mut self, length: usize, then: Start) {
        (self.at, self.start) = (self.code.len().min(self.at + length), then);
    }

    fn enter(&mut self, length: usize, spot: Spot) {
        self.pass(length, Start::Command);
        self.spots.push(spot);
    }

    fn leave(&mut self) {
        self.pass(1, if self.spot() == SCRIPT { Start::Command } else { Start::Nothing });
        self.spots.pop();
    }

    fn step(&mut self) -> Result<()> {
        use Spot::*;
        let (rest, spot) = (self.rest(), self.spot());
        let is_inert = matches!(spot, Single | Comment | Document { is_quoted: true });
        if rest[0] != GAP {
            self.is_dangling = !is_inert && matches!(rest, [b'\\' | b'$', GAP, ..]);
        }
        if rest[0] == b'$' && !is_inert && spot != Escapes && !rest.starts_with(b"$$") {
            self.found.dollars.push(self.at);
        }
        match (rest[0], spot) {
            (b'"' | b'\'', Expansion { is_in_double: true, .. }) => self.has_inner_quotes = true,
            (b' ' | b'\t' | b'\n', Commands { .. }) if self.spots.len() == 1 => self.has_inner_quotes = false,
            _ => {}
        }
        match (rest, spot) {
            ([GAP, ..], _) => self.fill_gap()?,
            ([b'\n', ..], Comment) => drop(self.spots.pop()),
            ([b'\'', ..], Single | Escapes) | ([b'"', ..], Double) | ([b'}', ..], Expansion { .. }) => self.leave(),
            _ if is_inert || self.is_dangling => self.pass(1, Start::Nothing),
            ([b'\\', b'\n', ..], _) => self.pass(2, self.start),
            ([b'\\', ..], _) => self.pass(2, Start::Nothing),
            (_, Escapes) => self.at += 1,

            ([b'$', b'$', after @ ..], _) => {
                self.is_dangling = after.first() == Some(&GAP);
                self.pass(2, Start::Nothing);
            }
            ([b'$', b'(', b'(', ..], _) => self.enter(2, Arithmetic),
            ([b'$', b'(', ..], _) => self.enter(2, SUBSTITUTION),
            ([b'$', b'{', inside @ ..], _) => {
                let is_in_double = matches!(spot, Double | Document { .. } | Expansion { takes_single: false, .. });
                self.enter(2, Expansion { is_in_double, takes_single: !is_in_double || has_pattern(inside) });
            }
            ([b'`', inside @ ..], _) => {
                self.at += 1;
                let backticks = Backticks { is_in_double: spot == Double };
                self.descend(&backticks.read(inside), SCRIPT, |layer, fills| backticks.protect(layer, fills))?;
                self.start = Start::Nothing;
            }
            (_, Double | Document { .. }) => self.at += 1,

            ([b'"', ..], _) => self.enter(1, Double),
            (_, Expansion { takes_single: false, .. }) => self.at += 1,
            ([b'\'', ..], _) => self.enter(1, Single),
            ([b'$', b'\'', ..], _) => self.enter(2, Escapes),
            ([b'(', ..], Arithmetic) => self.enter(1, Arithmetic),
            ([b')', ..], Arithmetic) => self.leave(),
            (_, Commands { cases, is_in_word }) => self.step_among_commands(cases, is_in_word)?,
            _ => self.at += 1,
        }
        Ok(())
    }

    fn step_among_commands(&mut self, cases: u32, is_in_word: bool) -> Result<()> {
        match self.rest() {
            [b'(', b'(', ..] => self.enter(1, Spot::Arithmetic),
            [b'(', b')', ..] => self.pass(2, Start::Command),
            [b'<' | b'>', b'(', ..] => self.enter(2, SUBSTITUTION),
            // An array's items, or a pattern.
            [b'(', ..] if self.start == Start::Nothing => {
                self.enter(1, SUBSTITUTION);
                self.start = Start::Word;
            }
            [b'(', ..] => self.enter(1, SCRIPT),
            [b')', ..] if cases == 0 && self.spots.len() > 1 => self.leave(),
            [b'#', ..] if self.start != Start::Nothing => self.enter(1, Spot::Comment),
            [b'<', b'<', b'<', ..] => self.pass(3, Start::Word),
            [b'<', b'<', after @ ..] => {
                let is_substituted =
                    self.spots.iter().any(|spot| matches!(spot, Spot::Commands { is_in_word: true, .. }));
                let (document, length) = Document::announce(after, is_substituted);
                self.announced.push(document);
                self.pass(2 + length, Start::Nothing);
            }
            [b'\n', ..] => {
                self.pass(1, Start::Command);
                for document in std::mem::take(&mut self.announced) {
                    let spot = Spot::Document { is_quoted: document.is_quoted };
                    self.descend(&document.read(self.rest()), spot, |layer, fills| document.check(layer, fills))?;
                }
            }
            [b';' | b'&' | b'|' | b')', ..] => self.pass(1, Start::Command),
            [b' ' | b'\t', ..] if self.start == Start::Command => self.at += 1,
            [b' ' | b'\t' | b'<' | b'>', ..] => self.pass(1, Start::Word),
            rest if self.start == Start::Command => {
                let word = &rest[..rest.iter().take(8).take_while(|byte| !b" \t\n;&|()<>".contains(byte)).count()];
                let opens = word == b"case" && !matches!(rest.get(4), Some(b')' | b'|'));
                let cases = (cases + u32::from(opens)).saturating_sub((word == b"esac").into());
                self.spots.pop();
                self.spots.push(Spot::Commands { cases, is_in_word });
                match word == b"esac" || KEYWORDS.iter().any(|keyword| keyword.as_bytes() == word) {
                    true => self.pass(word.len(), Start::Command),
                    false => self.pass(1, Start::Nothing),
                }
            }
            _ => self.pass(1, Start::Nothing),
        }
        Ok(())
    }

    /// Scans the layer that starts here, and passes it.
    fn descend(
        &mut self,
        layer: &Layer,
        spot: Spot,
        finish: impl Fn(&Layer, &mut [Vec<u8>]) -> Result<()>,
    ) -> Result<()> {
        let mut inner = scan(&layer.code, spot, self.gaps, self.depth + self.spots.len())?;
        finish(layer, &mut inner.fills)?;
        self.found.fills.extend(inner.fills);
        self.found.dollars.extend(inner.dollars.iter().map(|&at| self.at + layer.offset(at)));
        self.pass(layer.length, self.start);
        Ok(())
    }

    fn fill_gap(&mut self) -> Result<()> {
        use Spot::*;
        let words = self.gaps.next().map_or(&[][..], |words| words);
        let joined = bstr::join(" ", words);
        let bare = |word: &BString| {
            if is_harmless(word) { word.to_vec() } else { [b"'", &word.replace("'", SINGLE_QUOTE)[..], b"'"].concat() }
        };
        let around = self.spots.iter().rfind(|spot| matches!(spot, Commands { .. } | Arithmetic));
        let has = |texts: &[&str]| texts.iter().any(|text| joined.contains_str(text));
        let is_exposed = self.has_inner_quotes || matches!(self.spot(), Expansion { is_in_double: true, .. });
        let would_expand =
            (is_exposed && has(&["<(", ">("])) || (self.has_inner_quotes && has(&["{"]) && has(&[",", ".."]));
        let fill = match self.spot() {
            _ if words.iter().all(|word| is_harmless(word)) => joined,
            _ if around == Some(&Arithmetic) => return Err(refusal(&joined, "in arithmetic")),
            _ if self.is_dangling => return Err(refusal(&joined, "right after `\\` or `$`")),
            _ if would_expand => return Err(refusal(&joined, "in or after this quoted `${…}`")),
            // Brace expansion takes these inner quotes for the end of the outer ones, so braces stay outside them.
            Expansion { is_in_double: true, .. } => {
                [b"\"", &escape(&joined, b"\\$`\"").replace("{", r#""{""#).replace("}", r#""\}""#)[..], b"\""].concat()
            }
            Commands { .. } | Expansion { .. } | Arithmetic => bstr::join(" ", words.iter().map(bare)),
            Double => escape(&joined, b"\\$`\""),
            Single => joined.replace("'", SINGLE_QUOTE),
            Escapes => escape(&joined, b"\\'"),
            Comment => joined.replace("\n", " "),
            Document { is_quoted: false } => escape(&joined, b"\\$`"),
            Document { is_quoted: true } => joined,
        };
        self.is_dangling &= fill.is_empty();
        self.pass(1, if fill.is_empty() { self.start } else { Start::Nothing });
        self.found.fills.push(fill);
        Ok(())
    }
}

/// Whether what follows `${` is a name and an operator that takes a pattern.
fn has_pattern(inside: &[u8]) -> bool {
    let is_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_[]@*".contains(byte);
    inside.iter().skip(1).find(|byte| !is_name(byte)).is_some_and(|operator| b"#%/^,".contains(operator))
}

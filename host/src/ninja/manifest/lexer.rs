//! The words of Ninja's files, and errors that point at one.

use crate::error::{Error, Result};
use crate::workspace::path;
use bstr::ByteSlice;

/// Gives the bytes of a file, or the cause alone.
pub type ReadFile<'a> = &'a dyn Fn(&[u8]) -> Result<Vec<u8>>;

/// An error shows no more of its line than this.
const WIDEST_CONTEXT: usize = 72;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Token {
    Build,
    Default,
    Include,
    Pool,
    Rule,
    Subninja,
    Name,
    Colon,
    Equals,
    Implicit,
    OrderOnly,
    Validations,
    Indent,
    Newline,
    End,
    Invalid,
}

/// The tokens that are always spelled alike. A longer sign comes before its start.
const KEYWORDS: [(&str, Token); 6] = [
    ("build", Token::Build),
    ("default", Token::Default),
    ("include", Token::Include),
    ("pool", Token::Pool),
    ("rule", Token::Rule),
    ("subninja", Token::Subninja),
];
const SIGNS: [(&str, Token); 5] = [
    (":", Token::Colon),
    ("=", Token::Equals),
    ("||", Token::OrderOnly),
    ("|@", Token::Validations),
    ("|", Token::Implicit),
];

impl std::fmt::Display for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match (self, KEYWORDS.iter().chain(&SIGNS).find(|(_, token)| token == self)) {
            (_, Some((text, _))) => write!(f, "'{text}'"),
            (Self::Name, _) => f.write_str("identifier"),
            (Self::Indent, _) => f.write_str("indent"),
            (Self::Newline, _) => f.write_str("newline"),
            (Self::End, _) => f.write_str("eof"),
            _ => f.write_str("lexing error"),
        }
    }
}

/// A stretch of a path or a value.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Text(&'a [u8]),
    Variable(&'a [u8]),
}

pub struct Lexer<'a> {
    file: &'a [u8],
    text: &'a [u8],
    at: usize,
    /// Where the latest token began. Errors point there.
    mark: usize,
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

fn start_of(text: &[u8], is_in: impl Fn(u8) -> bool) -> &[u8] {
    &text[..text.iter().position(|byte| !is_in(*byte)).unwrap_or(text.len())]
}

fn line_break(text: &[u8]) -> Option<usize> {
    match text {
        [b'\n', ..] => Some(1),
        [b'\r', b'\n', ..] => Some(2),
        _ => None,
    }
}

impl<'a> Lexer<'a> {
    /// Ninja takes a NUL for the end of the file, and would leave out the rest in silence.
    pub fn new(file: &'a [u8], text: &'a [u8]) -> Result<Self> {
        match text.find_byte(0) {
            Some(mark) => Err(Self { file, text, at: mark, mark }.error("unexpected NUL byte")),
            None => Ok(Self { file, text, at: 0, mark: 0 }),
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        let before = &self.text[..self.mark];
        let start = before.rfind_byte(b'\n').map_or(0, |end| end + 1);
        let (number, column) = (1 + memchr::memchr_iter(b'\n', before).count(), self.mark - start);
        let mut text = format!("{}:{number}: {message}\n", self.file.as_bstr());
        if (1..WIDEST_CONTEXT).contains(&column) {
            let line = start_of(&self.text[start..], |byte| byte != b'\n' && byte != 0);
            let (shown, cut) = if line.len() < WIDEST_CONTEXT { (line, "") } else { (&line[..WIDEST_CONTEXT], "...") };
            text += &format!("{}{cut}\n{}^ near here", shown.as_bstr(), " ".repeat(column));
        }
        Error::invalid(text)
    }

    /// The error for a token that cannot stand where it does.
    pub fn unexpected(&self, token: Token) -> Error {
        match token {
            Token::Invalid if self.text.get(self.mark) == Some(&b'\t') => {
                self.error("tabs are not allowed, use spaces")
            }
            Token::Invalid => self.error(token),
            _ => self.error(format_args!("unexpected {token}")),
        }
    }

    fn skip_blanks(&mut self) {
        loop {
            match self.rest() {
                [b' ', ..] => self.at += 1,
                [b'$', rest @ ..] if let Some(length) = line_break(rest) => self.at += 1 + length,
                _ => return,
            }
        }
    }

    pub fn token(&mut self) -> Token {
        let (token, length) = loop {
            self.mark = self.at;
            let rest = self.rest();
            let blanks = start_of(rest, |byte| byte == b' ').len();
            break match &rest[blanks..] {
                [b'#', comment @ ..] if let Some(end) = comment.find_byte(b'\n') => {
                    self.at += blanks + end + 2;
                    continue;
                }
                after if let Some(length) = line_break(after) => (Token::Newline, blanks + length),
                _ if blanks > 0 => (Token::Indent, blanks),
                [] => (Token::End, 0),
                [first, ..] if is_in_name(*first) => {
                    let word = start_of(rest, is_in_name);
                    let keyword = KEYWORDS.iter().find(|(text, _)| text.as_bytes() == word);
                    (keyword.map_or(Token::Name, |(_, token)| *token), word.len())
                }
                _ => {
                    let sign = SIGNS.iter().find(|(text, _)| rest.starts_with(text.as_bytes()));
                    sign.map_or((Token::Invalid, 1), |(text, token)| (*token, text.len()))
                }
            };
        };
        self.at += length;
        if token != Token::Newline {
            self.skip_blanks();
        }
        token
    }

    /// Goes back to the start of the latest token.
    pub fn unread(&mut self) {
        self.at = self.mark;
    }

    /// Passes the next token if it is this one.
    pub fn takes(&mut self, wanted: Token) -> bool {
        let is_there = self.token() == wanted;
        if !is_there {
            self.unread();
        }
        is_there
    }

    pub fn expect(&mut self, wanted: Token) -> Result<()> {
        let hint = if wanted == Token::Colon { " ($ also escapes ':')" } else { "" };
        match self.token() {
            found if found == wanted => Ok(()),
            found => Err(self.error(format_args!("expected {wanted}, got {found}{hint}"))),
        }
    }

    /// `what` is the kind of name, for the error.
    pub fn name(&mut self, what: &str) -> Result<&'a [u8]> {
        let name = start_of(self.rest(), is_in_name);
        (self.mark, self.at) = (self.at, self.at + name.len());
        if name.is_empty() {
            return Err(self.error(format_args!("expected {what} name")));
        }
        self.skip_blanks();
        Ok(name)
    }

    /// Reads `NAME = value` to the end of its line. The value's pieces replace those in `pieces`.
    pub fn binding(&mut self, pieces: &mut Vec<Piece<'a>>) -> Result<&'a [u8]> {
        let name = self.name("variable")?;
        self.expect(Token::Equals)?;
        pieces.clear();
        self.pieces(pieces, false).map(|()| name)
    }

    /// Adds the pieces of the next path, and says whether there was one.
    pub fn path(&mut self, pieces: &mut Vec<Piece<'a>>) -> Result<bool> {
        let before = pieces.len();
        self.pieces(pieces, true)?;
        self.skip_blanks();
        Ok(pieces.len() > before)
    }

    fn pieces(&mut self, pieces: &mut Vec<Piece<'a>>, is_path: bool) -> Result<()> {
        loop {
            let rest = self.rest();
            let plain = match is_path {
                true => start_of(rest, |byte| !matches!(byte, b'$' | b' ' | b':' | b'|' | b'\n' | b'\r')).len(),
                false => memchr::memchr3(b'$', b'\n', b'\r', rest).unwrap_or(rest.len()),
            };
            pieces.extend((plain > 0).then(|| Piece::Text(&rest[..plain])));
            self.at += plain;
            self.mark = self.at;
            let (piece, length) = match &rest[plain..] {
                [] => return Err(self.error("unexpected EOF")),
                [b'$', after @ ..] if let Some(length) = line_break(after) => {
                    (None, 1 + length + start_of(&after[length..], |byte| byte == b' ').len())
                }
                [b'$', b'$' | b' ' | b':', ..] => (Some(Piece::Text(&rest[plain + 1..][..1])), 2),
                [b'$', b'{', after @ ..]
                    if let name @ [_, ..] = start_of(after, is_in_name)
                        && after.get(name.len()) == Some(&b'}') =>
                {
                    (Some(Piece::Variable(name)), name.len() + 3)
                }
                [b'$', after @ ..] => match start_of(after, |byte| byte != b'.' && is_in_name(byte)) {
                    [] => return Err(self.error("bad $-escape (literal $ must be written as $$)")),
                    name => (Some(Piece::Variable(name)), name.len() + 1),
                },
                end @ [b'\r', ..] if line_break(end).is_none() => return Err(self.error(Token::Invalid)),
                _ if is_path => return Ok(()),
                end => {
                    self.at += line_break(end).unwrap_or(1);
                    return Ok(());
                }
            };
            pieces.extend(piece);
            self.at += length;
        }
    }
}

pub fn normal<'t>(lexer: &Lexer, text: &'t [u8]) -> Result<std::borrow::Cow<'t, [u8]>> {
    if text.is_empty() { Err(lexer.error("empty path")) } else { Ok(path::normalize(text)) }
}

/// The number that a text starts with, or zero.
pub fn number(text: &[u8]) -> u32 {
    let digits = text.iter().take_while(|byte| byte.is_ascii_digit());
    digits.fold(0, |number, digit| number.saturating_mul(10).saturating_add(u32::from(digit - b'0')))
}

/// The major and the minor number of a version.
pub fn version(text: &[u8]) -> [u32; 2] {
    [number(text), text.split_once_str(".").map_or(0, |(_, rest)| number(rest))]
}

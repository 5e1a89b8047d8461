//! Backticks and here-documents. The shell finds the end of each without regard to the quotes inside, takes some
//! characters out, and only then reads the rest. A value must get through both readings.

use super::gaps::{GAP, escape, is_harmless, refusal, splice};
use crate::error::Result;
use bstr::ByteSlice;

#[derive(Default)]
pub struct Layer {
    /// What the second reading sees.
    pub code: Vec<u8>,
    /// For each byte that the first took out, where in `code` it would be.
    removed: Vec<usize>,
    /// As written, with what closes it.
    pub length: usize,
    /// It stands in double quotes and has some of its own. POSIX leaves that open, and bash pairs them in two ways.
    has_stray_quotes: bool,
}

impl Layer {
    /// Where a byte of `code` was written.
    pub fn offset(&self, at: usize) -> usize {
        at + self.removed.partition_point(|&removed| removed <= at)
    }

    fn remove(&mut self, count: usize) {
        self.removed.extend(std::iter::repeat_n(self.code.len(), count));
    }
}

/// In double quotes, a backslash also hides a `"` from the first reading.
pub struct Backticks {
    pub is_in_double: bool,
}

impl Backticks {
    fn special(&self) -> &'static [u8] {
        if self.is_in_double { b"\\$`\"" } else { b"\\$`" }
    }

    /// `text` follows the opening one.
    pub fn read(&self, text: &[u8]) -> Layer {
        let (mut layer, mut rest) = (Layer::default(), text);
        while let Some(&byte) = rest.split_off_first().filter(|&&byte| byte != b'`') {
            match rest.first().filter(|next| byte == b'\\' && self.special().contains(next)) {
                Some(&next) => {
                    layer.remove(1);
                    layer.code.push(next);
                    rest = &rest[1..];
                }
                None => {
                    layer.has_stray_quotes |= self.is_in_double && byte == b'"';
                    layer.code.push(byte);
                }
            }
        }
        Layer { length: text.len() - rest.len(), ..layer }
    }

    pub fn protect(&self, layer: &Layer, fills: &mut [Vec<u8>]) -> Result<()> {
        // Brace expansion parses a `$(…)` in there before any backslash is taken out.
        let unsafe_bytes = match self.is_in_double && layer.code.contains_str("$(") {
            true => "\"{}'()<>#;&|\n",
            false if layer.has_stray_quotes => "\"{}<>",
            false => "",
        };
        let mut is_after_backslash = false;
        for (before, fill) in layer.code.split(|&byte| byte == GAP).zip(fills) {
            is_after_backslash = before.last().map_or(is_after_backslash, |&last| last == b'\\');
            if is_after_backslash && !fill.is_empty() && !is_harmless(&fill[..1]) {
                return Err(refusal(fill, "right after `\\` in backticks"));
            }
            if fill.find_byteset(unsafe_bytes).is_some() {
                return Err(refusal(fill, "in these quoted backticks"));
            }
            is_after_backslash &= fill.is_empty();
            *fill = escape(fill, self.special());
        }
        Ok(())
    }
}

pub struct Document {
    end: Vec<u8>,
    pub is_quoted: bool,
    strips_tabs: bool,
    /// In `$(…)`, bash also ends it at a line that starts with `end` and has a `)`.
    is_substituted: bool,
}

impl Document {
    /// Reads what follows `<<`, and says how long that is.
    pub fn announce(text: &[u8], is_substituted: bool) -> (Self, usize) {
        let (strips_tabs, mut quote) = (text.starts_with(b"-"), None);
        let mut rest = text[usize::from(strips_tabs)..].trim_start_with(|c| c == ' ' || c == '\t');
        let mut document = Self { end: Vec::new(), is_quoted: false, strips_tabs, is_substituted };
        while let Some(&byte) =
            rest.first().filter(|&&byte| byte != GAP && (quote.is_some() || !b" \t\n;&|<>()".contains(&byte)))
        {
            match byte {
                _ if quote == Some(byte) => quote = None,
                b'\'' | b'"' if quote.is_none() => (quote, document.is_quoted) = (Some(byte), true),
                b'\\' if quote.is_none() => document.is_quoted = true,
                _ => document.end.push(byte),
            }
            rest = &rest[1..];
        }
        (document, text.len() - rest.len())
    }

    fn is_ended_by(&self, line: &[u8]) -> bool {
        let after = line.strip_prefix(&self.end[..]);
        after.is_some_and(|after| matches!(after, b"" | b"\n") || (self.is_substituted && after.contains(&b')')))
    }

    /// Whether the next line is joined to this one.
    fn runs_on(&self, line: &[u8]) -> bool {
        let backslashes = |line: &[u8]| line.iter().rev().take_while(|&&byte| byte == b'\\').count();
        !self.is_quoted && line.strip_suffix(b"\n").is_some_and(|line| backslashes(line) % 2 == 1)
    }

    /// `text` starts with the body.
    pub fn read(&self, text: &[u8]) -> Layer {
        let (mut layer, mut is_joined) = (Layer::default(), false);
        for line in text.lines_with_terminator() {
            let tabs = line.iter().take_while(|&&byte| byte == b'\t' && self.strips_tabs && !is_joined).count();
            if !is_joined && self.is_ended_by(&line[tabs..]) {
                layer.length += tabs + self.end.len() + usize::from(line[tabs + self.end.len()..] == *b"\n");
                break;
            }
            is_joined = self.runs_on(line);
            layer.remove(tabs);
            layer.code.extend(&line[tabs..line.len() - 2 * usize::from(is_joined)]);
            layer.remove(2 * usize::from(is_joined));
            layer.length += line.len();
        }
        layer
    }

    /// Nothing can be escaped from the first reading, so a value that it would act on is refused.
    pub fn check(&self, layer: &Layer, fills: &[Vec<u8>]) -> Result<()> {
        let mut fills = fills.iter();
        for line in layer.code.lines_with_terminator() {
            let own: Vec<_> = fills.by_ref().take(line.find_iter(&[GAP]).count()).collect();
            let is_lost =
                |line: &[u8]| self.is_ended_by(line) || self.runs_on(line) || (self.strips_tabs && line[0] == b'\t');
            if !own.is_empty() && splice(line, &own).lines_with_terminator().any(is_lost) {
                return Err(refusal(&bstr::join(" ", own), "in this here-document"));
            }
        }
        Ok(())
    }
}

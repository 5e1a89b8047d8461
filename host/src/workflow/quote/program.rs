//! Quoting for the code of a `run` rule: inside a string a word is escaped, and outside one it becomes a string.

use super::gaps::{self, GAP, is_harmless};
use bstr::{BString, ByteSlice};

/// The string literal that the scan is in.
struct Literal<'a> {
    /// Python's letters before the quote, in lower case.
    prefix: Vec<u8>,
    quote: &'a [u8],
}

pub fn quote(code: &[u8], gaps: &[Vec<BString>], is_python: bool) -> BString {
    let (mut out, mut gaps, mut rest) = (Vec::new(), gaps.iter(), code);
    let (mut literal, mut is_comment) = (None::<Literal>, false);
    while let Some(&byte) = rest.first() {
        let mut length = 1;
        match (byte, &literal) {
            (GAP, _) => {
                let words = gaps.next().map_or(&[][..], |words| words);
                let joined = bstr::join(" ", words);
                match &literal {
                    _ if words.iter().all(|word| is_harmless(word)) => out.extend(joined),
                    _ if is_comment => out.extend(joined.to_str_lossy().replace(['\n', '\r'], " ").bytes()),
                    // A raw string has no escapes, so it is interrupted by one that has.
                    Some(Literal { prefix, quote }) if prefix.contains(&b'r') => {
                        let kind = if prefix.contains(&b'b') { &b" b"[..] } else { b" " };
                        let escaped = escape(&joined, kind, true);
                        out.extend([quote, kind, quote, &escaped, quote, b" ", prefix, quote].concat());
                    }
                    // Perl and Ruby have no other escapes there.
                    Some(Literal { quote: b"'", .. }) if !is_python => out.extend(gaps::escape(&joined, b"\\'")),
                    Some(Literal { prefix, .. }) => out.extend(escape(&joined, prefix, is_python)),
                    None => out.extend([b"\"", &escape(&joined, b"", is_python)[..], b"\""].concat()),
                }
                rest = &rest[1..];
                continue;
            }
            (b'\n', _) if is_comment => is_comment = false,
            _ if is_comment => {}
            (b'\\', Some(_)) if rest.get(1).is_some_and(|&next| next != GAP) => length = 2,
            (_, Some(open)) if rest.starts_with(open.quote) => (length, literal) = (open.quote.len(), None),
            (b'#', None) => is_comment = true,
            (b'"' | b'\'', None) => {
                length = if rest.starts_with(&[byte; 3]) { 3 } else { 1 };
                let word =
                    out.rsplit(|byte| !byte.is_ascii_alphanumeric()).next().unwrap_or_default().to_ascii_lowercase();
                let is_prefix = is_python && word.len() <= 2 && word.iter().all(|letter| b"rbfut".contains(letter));
                literal = Some(Literal { prefix: if is_prefix { word } else { Vec::new() }, quote: &rest[..length] });
            }
            _ => {}
        }
        out.extend_from_slice(&rest[..length]);
        rest = &rest[length..];
    }
    out.into()
}

/// As `\xNN`, which most languages know, and which never ends a string or starts an interpolation.
fn escape(word: &[u8], prefix: &[u8], is_python: bool) -> Vec<u8> {
    let (is_bytes, is_formatted) = (prefix.contains(&b'b'), prefix.contains(&b'f') || prefix.contains(&b't'));
    let special = if is_python { "\\'\"" } else { "\\'\"$@#`" };
    let hex = |bytes: &[u8], lead: &str| bytes.iter().map(|byte| format!("{lead}{byte:02x}")).collect::<String>();
    let mut out = String::new();
    for chunk in word.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '{' | '}' if is_formatted => out.extend([c, c]),
                _ if c.is_ascii_control() || special.contains(c) || (is_bytes && !c.is_ascii()) => {
                    out += &hex(c.to_string().as_bytes(), "\\x");
                }
                _ => out.push(c),
            }
        }
        // Python's name for a byte of a file name that is not UTF-8.
        out += &hex(chunk.invalid(), if is_python && !is_bytes { "\\udc" } else { "\\x" });
    }
    out.into_bytes()
}

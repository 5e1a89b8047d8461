//! What a text says that no trace shows: that a compiler takes the time, or that a shell takes a variable.

use bstr::{BString, ByteSlice};
use std::io::{self, Read};

const CLOCK_MACROS: [&str; 3] = ["__DATE__", "__TIME__", "__TIMESTAMP__"];

/// With these, a shell may take a variable whose name follows no `$`.
const INDIRECT: [&str; 11] =
    ["((", "${!", "[ -v ", "eval ", "set |", "set|", "set >", "export -p", "export |", "declare ", "compgen "];

/// A file with a NUL among so many first bytes is no text.
const HEAD: u64 = 512;
const PIECE: u64 = 1 << 20;
/// Each piece begins with so many bytes of the one before it, so that no word is missed at their border.
const OVERLAP: usize = 256;

#[derive(Default)]
pub struct Mentions {
    pub has_clock: bool,
    /// If a shell runs the text, it may take any variable; it may take `HOME`.
    pub is_indirect: bool,
    pub has_tilde: bool,
    /// It has the word `env`, other than in a script's first line.
    pub has_env: bool,
    /// The names that follow a `$` or a `${`.
    pub variables: Vec<BString>,
}

impl Mentions {
    pub fn of(mut text: impl Read) -> io::Result<Self> {
        let (mut this, mut piece) = (Self::default(), Vec::new());
        text.by_ref().take(HEAD).read_to_end(&mut piece)?;
        let mut has_more = !piece.contains(&0);
        while has_more {
            has_more = text.by_ref().take(PIECE).read_to_end(&mut piece)? as u64 == PIECE;
            this.add(&piece);
            piece.drain(..piece.len().saturating_sub(OVERLAP));
        }
        this.variables.sort();
        this.variables.dedup();
        Ok(this)
    }

    fn add(&mut self, text: &[u8]) {
        self.has_clock |= CLOCK_MACROS.iter().any(|name| text.contains_str(name));
        self.is_indirect |= INDIRECT.iter().any(|sign| text.contains_str(sign));
        self.has_tilde |= text.contains(&b'~');
        let mut lines = text.lines().filter(|line| !line.starts_with(b"#!"));
        self.has_env |= text.contains_str("env")
            && lines.any(|line| line.split(|byte| !is_in_name(*byte)).any(|word| word == b"env"));
        for dollar in memchr::memchr_iter(b'$', text) {
            let rest = &text[dollar + 1..];
            let rest = rest.strip_prefix(b"{#").or_else(|| rest.strip_prefix(b"{")).unwrap_or(rest);
            let name = &rest[..rest.iter().take_while(|byte| is_in_name(**byte)).count()];
            self.variables.extend(name.first().is_some_and(|first| !first.is_ascii_digit()).then(|| name.into()));
        }
    }
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_found_across_the_border_of_two_pieces() {
        let text = [&vec![b' '; (HEAD + PIECE) as usize - 4][..], b"__TIME__ $1 ${B:-x} $A $A"].concat();
        let found = Mentions::of(&text[..]).unwrap();
        assert!(found.has_clock);
        assert_eq!(found.variables, ["A", "B"]);
        assert!(!Mentions::of(&b"\0__TIME__"[..]).unwrap().has_clock);
    }
}

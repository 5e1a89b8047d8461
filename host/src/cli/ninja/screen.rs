//! Stdout as Ninja uses it: a status line that a terminal overwrites, whole outputs below it, and a pause for the console.

use crate::cli::output;
use bstr::ByteSlice;
use std::io::{self, IsTerminal};

pub struct Screen {
    /// Each status line takes the place of the one before.
    pub overwrites: bool,
    pub has_colour: bool,
    is_at_line_start: bool,
    /// While a job has the console: the output that waits for its end, and the latest status line.
    held: Option<(Vec<u8>, Vec<u8>)>,
}

fn write(pieces: &[&[u8]]) {
    output::stdout(|out| pieces.iter().try_for_each(|piece| out.write_all(piece)));
}

impl Screen {
    pub fn new(may_overwrite: bool) -> Self {
        let is_smart = io::stdout().is_terminal() && std::env::var_os("TERM").is_some_and(|name| name != "dumb");
        let is_forced = std::env::var_os("CLICOLOR_FORCE").is_some_and(|value| value != "0");
        Self {
            overwrites: is_smart && may_overwrite,
            has_colour: is_smart || is_forced,
            is_at_line_start: true,
            held: None,
        }
    }

    pub fn status(&mut self, line: Vec<u8>) {
        match &mut self.held {
            Some((_, latest)) => *latest = line,
            None if self.overwrites => {
                let width = rustix::termios::tcgetwinsize(io::stdout()).map_or(0, |size| size.ws_col.into());
                write(&[b"\r", &shortened(line, width), b"\x1b[K"]);
                self.is_at_line_start = false;
            }
            None => write(&[&line, b"\n"]),
        }
    }

    /// Prints text from the start of a line.
    pub fn text(&mut self, text: &[u8]) {
        let start = if self.is_at_line_start { &b""[..] } else { b"\n" };
        match &mut self.held {
            Some((waiting, latest)) => {
                let end = if latest.is_empty() { &b""[..] } else { b"\n" };
                waiting.extend([&std::mem::take(latest), end, start, text].concat());
            }
            None => write(&[start, text]),
        }
        self.is_at_line_start = text.last().is_none_or(|last| *last == b'\n');
    }

    pub fn lend(&mut self) {
        self.text(b"");
        self.held.get_or_insert_default();
    }

    pub fn take_back(&mut self) {
        if let Some((waiting, latest)) = self.held.take() {
            self.text(&waiting);
            Some(latest).filter(|line| !line.is_empty()).into_iter().for_each(|line| self.status(line));
        }
    }
}

/// Each byte that shows, or else each code for a terminal, with whether it shows.
fn pieces(mut text: &[u8]) -> impl Iterator<Item = (&[u8], bool)> {
    std::iter::from_fn(move || {
        let (length, shows) = match text {
            [b'\x1b', b'[', rest @ ..] => {
                (2 + rest.iter().position(u8::is_ascii_alphabetic).map_or(rest.len(), |end| end + 1), false)
            }
            [b'\x1b', ..] => (1, false),
            _ => (text.char_indices().next()?.1, true),
        };
        Some((text.split_off(..length)?, shows))
    })
}

pub fn without_colour(text: &[u8]) -> Vec<u8> {
    pieces(text).filter(|(_, shows)| *shows).flat_map(|(piece, _)| piece).copied().collect()
}

/// Leaves out the middle of a line that is too wide. Its colours stay.
fn shortened(line: Vec<u8>, width: usize) -> Vec<u8> {
    let length = pieces(&line).filter(|(_, shows)| *shows).count();
    if width == 0 || length <= width {
        return line;
    }
    let dots = width.min(3);
    let (head, mut short, mut position) = ((width - dots) / 2, Vec::new(), 0);
    for (piece, shows) in pieces(&line) {
        short.extend(b"...".iter().take(if shows && position == head { dots } else { 0 }));
        if !shows || position < head || position >= length - (width - dots - head) {
            short.extend(piece);
        }
        position += usize::from(shows);
    }
    short
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_line_loses_its_middle_and_keeps_its_colours() {
        assert_eq!(shortened(b"ab\x1b[1mcdef\x1b[0mghij".into(), 8).as_bstr(), "ab\x1b[1m...\x1b[0mhij");
        assert_eq!(shortened(b"abcd".into(), 2), b"..");
        assert_eq!(without_colour(b"\x1b[01;31ma\x1b[K\xff\x1b"), b"a\xff");
    }
}

//! Everything that reaches stdout and stderr goes through here.
//!
//! A reader that stops early is no error: the command goes on, unheard. Any other failure to write is reported by
//! `finish`. Text from workflows, file names and jobs goes through `printable` before it is shown.

mod problems;

pub use problems::{error, start, warn_once, warning};

use crate::error::{Error, Result};
use crate::sync::lock;
use serde::Serialize;
use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::sync::{Mutex, OnceLock};

/// A longer cell pushes the rest of its line along.
const WIDEST_COLUMN: usize = 48;

/// What stands in the last line of the terminal, if `set_live_line` has put something there.
static LIVE_LINE: Mutex<Option<String>> = Mutex::new(None);
static WRITE_FAILURE: OnceLock<io::Error> = OnceLock::new();

/// Whether even a terminal is to get plain lines only.
pub fn is_plain() -> bool {
    !variable("CI").is_empty() || variable("TERM") == "dumb"
}

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_default()
}

/// Fails if some of stdout was lost, as on a full disk.
pub fn finish() -> Result<()> {
    WRITE_FAILURE.get().map_or(Ok(()), |cause| Err(Error::new(format!("cannot write to stdout: {cause}"))))
}

/// Keeps `text`, which must fit the window, below all else that is printed. `None` takes it away.
pub fn set_live_line(text: Option<String>) {
    let mut line = lock(&LIVE_LINE);
    draw_live_line(text.as_deref());
    *line = text;
}

/// The cursor waits at the line's start. So the next drawing also wipes out a typed `^C`, and whatever has wrapped in
/// a window that was made narrower.
fn draw_live_line(text: Option<&str>) {
    let codes = match text {
        None | Some("") => "\r\x1b[K".into(),
        Some(text) => format!("\r{text}\x1b[J\r"),
    };
    io::stderr().write_all(codes.as_bytes()).ok();
}

fn above_live_line<T>(print: impl FnOnce() -> T) -> T {
    let line = lock(&LIVE_LINE);
    if line.is_none() {
        // A slow reader of one stream must not hold up the other.
        drop(line);
        return print();
    }
    draw_live_line(None);
    let printed = print();
    draw_live_line(line.as_deref());
    printed
}

/// Lends stdout, buffered, for one piece of output. `write` must not print in any other way.
pub fn stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
    let written = above_live_line(|| {
        let mut out = BufWriter::new(io::stdout().lock());
        write(&mut out).and_then(|()| out.flush())
    });
    if let Some(cause) = written.err().filter(|cause| cause.kind() != io::ErrorKind::BrokenPipe) {
        WRITE_FAILURE.get_or_init(|| cause);
    }
}

pub fn line(text: impl Display) {
    stdout(|out| writeln!(out, "{text}"));
}

/// Many lines of plain text, made printable.
pub fn lines(lines: impl IntoIterator<Item = impl AsRef<str>>) {
    stdout(|out| lines.into_iter().try_for_each(|line| writeln!(out, "{}", printable(line.as_ref()))));
}

/// Rows of plain text, in columns.
pub fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| printable(&cell).replace('\n', " "))).collect();
    let widths: [usize; N] = std::array::from_fn(|column| column_width(rows.iter().map(|row| &row[column])));
    lines(rows.iter().map(|row| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| pad(cell, width)).collect();
        cells.join("  ").trim_end().to_owned()
    }));
}

/// How wide a column must be for these cells, up to `WIDEST_COLUMN`.
pub fn column_width(cells: impl IntoIterator<Item = impl AsRef<str>>) -> usize {
    cells.into_iter().map(|cell| console::measure_text_width(cell.as_ref())).max().unwrap_or(0).min(WIDEST_COLUMN)
}

/// Counts what the text takes on the screen, not its characters.
pub fn pad(cell: &str, width: usize) -> Cow<'_, str> {
    console::pad_str(cell, width, console::Alignment::Left, None)
}

/// One value on one line.
pub fn json(value: &impl Serialize) {
    stdout(|out| {
        serde_json::to_writer(&mut *out, value)?;
        writeln!(out)
    });
}

/// A line on stderr. If that fails, there is nowhere left to say so.
pub fn message(text: impl Display) {
    stderr(format!("{text}\n").as_bytes());
}

pub fn stderr(bytes: &[u8]) {
    above_live_line(|| io::stderr().write_all(bytes)).ok();
}

/// Drops colour and cursor codes, and spells out any other control character but tabs and line breaks.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_control = |c: char| {
        (c.is_control() && c != '\n' && c != '\t') || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(is_control) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len());
    for c in console::strip_ansi_codes(text).replace("\r\n", "\n").chars() {
        if is_control(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_can_steer_the_terminal() {
        assert_eq!(printable("é\ta\r\nb\n"), "é\ta\nb\n");
        assert_eq!(printable("\x1b[31mred\x1b[0m\x1b[2J"), "red");
        assert_eq!(printable("a\rb\u{202e}"), r"a\rb\u{202e}");
        assert!(!printable("\x1b]0;title\x07\u{9b}\x1b").contains(char::is_control));
    }
}

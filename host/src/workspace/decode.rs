//! Text files as people save them: with or without a byte-order mark, in UTF-8 or UTF-16, with any line ends.

use super::root::Workspace;
use crate::error::{Error, Result};
use crate::limits::Limit;
use bstr::ByteSlice;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub struct Decoded {
    /// Its lines end in `\n`.
    pub text: String,
    /// The first line that is not Unicode, if nothing said what the file is. It was then read as Windows-1252.
    pub guessed_at: Option<usize>,
}

/// A file that must be Unicode.
pub fn read_text(workspace: &Workspace, file: &[u8], limit: Limit) -> Result<String> {
    let decoded = decode(file, &workspace.read_whole(file, limit)?, None)?;
    decoded.guessed_at.map_or(Ok(decoded.text), |line| {
        let error = Error::invalid(format!("{}:{line}: this is neither UTF-8 nor UTF-16", file.as_bstr()));
        Err(error.hint("save the file as UTF-8"))
    })
}

/// What the bytes show themselves to be. Without a mark, UTF-16 shows in the zero halves of its ASCII characters.
pub fn evident_encoding(bytes: &[u8], stated: Option<&'static Encoding>) -> Option<&'static Encoding> {
    let zeros = |offset| bytes.iter().take(1024).skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    let wide = [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|&(_, half)| zeros(half) > (4 * zeros(1 - half)).max(bytes.len().min(1024) / 16));
    Encoding::for_bom(bytes).map(|(marked, _)| marked).or(stated).or(wide.map(|(encoding, _)| encoding))
}

/// The text of the bytes of `file`.
pub fn decode(file: &[u8], bytes: &[u8], stated: Option<&'static Encoding>) -> Result<Decoded> {
    let (name, known) = (file.as_bstr(), evident_encoding(bytes, stated));
    let guessed_at = match std::str::from_utf8(bytes) {
        Err(error) if known.is_none() => Some(bytes[..error.valid_up_to()].find_iter("\n").count() + 1),
        _ => None,
    };
    let (text, encoding, is_broken) =
        known.unwrap_or(if guessed_at.is_some() { WINDOWS_1252 } else { UTF_8 }).decode(bytes);
    if is_broken || text.contains('\0') {
        let line = text.split(['\0', '\u{fffd}']).next().map_or(0, |before| before.matches('\n').count()) + 1;
        let error = Error::invalid(format!("`{name}` is not {} text: see line {line}", encoding.name()));
        return Err(error.hint("save it as plain text in UTF-8"));
    }
    // A DOS end-of-file mark, or a second byte-order mark from a careless tool.
    let text = text.trim_end_matches('\u{1a}').trim_start_matches('\u{feff}');
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() };
    Ok(Decoded { text, guessed_at })
}

//! The gaps in a piece of code, and what every kind of quoting does with the words for them.

use crate::error::Error;
use bstr::ByteSlice;

/// Marks a gap. Neither a workflow nor a path can hold it.
pub const GAP: u8 = 0;

/// `code` with a text in each gap.
pub fn splice(code: &[u8], fills: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let (mut filled, mut fills) = (Vec::with_capacity(code.len()), fills.into_iter());
    for piece in code.split(|&byte| byte == GAP) {
        filled.extend_from_slice(piece);
        fills.next().inspect(|fill| filled.extend_from_slice(fill.as_ref()));
    }
    filled
}

/// Whether a word means only itself, in any spot.
pub fn is_harmless(word: &[u8]) -> bool {
    let is_plain = |c: char| c.is_alphanumeric() || "_-./:,+=%".contains(c);
    !word.is_empty() && str::from_utf8(word).is_ok_and(|word| word.chars().all(is_plain))
}

pub fn escape(word: &[u8], special: &[u8]) -> Vec<u8> {
    word.iter().flat_map(|byte| special.contains(byte).then_some(b'\\').into_iter().chain([*byte])).collect()
}

pub fn refusal(value: &[u8], spot: &str) -> Error {
    let error = Error::invalid(format!("{:?} cannot stay text {spot}", value.as_bstr()));
    error.hint("assign the placeholder to a shell variable first, and use that there")
}

//! Putting text into code so that it stays text.
//!
//! The code is read just far enough to know what kind of spot each gap is. Text that needs no quoting gets none.

mod gaps;
mod layers;
mod program;
mod shell;

pub use shell::expansions;

use crate::error::Result;
use bstr::BString;
use gaps::{GAP, is_harmless, splice};

/// The author's code, with gaps for words that must stay text.
#[derive(Default)]
pub struct Text {
    code: Vec<u8>,
    gaps: Vec<Vec<BString>>,
    size_of_words: usize,
}

impl Text {
    pub fn push_code(&mut self, code: &[u8]) {
        self.code.extend_from_slice(code);
    }

    pub fn push_words(&mut self, words: Vec<BString>) {
        self.code.push(GAP);
        self.size_of_words += words.iter().map(|word| word.len() + 1).sum::<usize>();
        self.gaps.push(words);
    }

    /// Before any quoting.
    pub fn size(&self) -> usize {
        self.code.len() + self.size_of_words
    }

    /// Adds words to the last command.
    pub fn append_arguments(&mut self, words: Vec<BString>) {
        self.code.truncate(self.code.trim_ascii_end().len());
        self.code.push(b' ');
        self.push_words(words);
    }

    /// With the words pasted in as they are.
    pub fn plain(self) -> BString {
        splice(&self.code, self.gaps.iter().map(|words| bstr::join(" ", words))).into()
    }

    fn is_harmless(&self) -> bool {
        self.gaps.iter().flatten().all(|word| is_harmless(word))
    }

    pub fn for_shell(self) -> Result<BString> {
        // Even a harmless word can end a here-document.
        if self.is_harmless() && !bstr::ByteSlice::contains_str(&self.code[..], "<<") {
            Ok(self.plain())
        } else {
            shell::quote(&self.code, &self.gaps)
        }
    }

    /// For Python, and for languages whose strings look like its.
    pub fn for_program(self, is_python: bool) -> BString {
        if self.is_harmless() { self.plain() } else { program::quote(&self.code, &self.gaps, is_python) }
    }
}

//! What a plugin declares about itself, so that the engine need not know it by name.
//!
//! The declaration is a list of words in the custom section `ox:abilities`, which is read without compiling anything.
//! No ability needs a grant: each changes how the plugin's own jobs are keyed or placed, and none widens its sandbox.

use super::Kind;
use crate::error::{Error, Result};
use bstr::ByteSlice;
use std::io::{Read, Seek};

/// The section's name, after its length.
const SECTION: &[u8] = b"\x0cox:abilities";
const MAGIC: &[u8] = b"\0asm";

macro_rules! abilities {
    ($($(#[$doc:meta])* $name:ident: $kind:ident,)*) => {
        /// The default is what a plugin gets if it declares nothing. `docs/plugins.md` has the promise behind each.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct Abilities { $($(#[$doc])* pub $name: bool,)* }

        fn table(abilities: &mut Abilities) -> Vec<(&'static str, Kind, &mut bool)> {
            vec![$((stringify!($name), Kind::$kind, &mut abilities.$name),)*]
        }
    };
}

abilities! {
    /// As a rule's `executor`, it does its work in processes that `ox` starts, so its jobs can be traced.
    runs_locally: Executor,
    /// As an environment, it hands the command to a daemon or a container, so its jobs cannot be traced.
    runs_elsewhere: Executor,
    /// As an environment, it hands on only the job's own variables, so its client may have all that `ox` has.
    filters_variables: Executor,
    /// Its jobs can read and write an output that is a link to memory which `ox` holds.
    shares_memory: Executor,
    /// Its fingerprint names all that matters, so its grants and what `prepare` reads stay out of the key.
    has_complete_fingerprint: Executor,
    /// If its fingerprint replaces the code, the job runs that code as it was then, whatever is edited meanwhile.
    pins_code: Executor,
    /// As an environment, its fingerprint does not depend on the rule's code, so rules can share one answer.
    wraps_any_command: Executor,
    /// As a checkout mode, it may leave a symbolic link where a job wrote a file.
    makes_symlinks: Checkout,
    /// As a checkout mode, it makes no link, so a job's new outputs need not be offered to it.
    only_copies: Checkout,
}

impl Abilities {
    pub fn names(mut self) -> Vec<&'static str> {
        table(&mut self).into_iter().filter(|(.., is_set)| **is_set).map(|(name, ..)| name).collect()
    }

    /// Reads a component's declaration. With `kind`, an ability of another kind of plugin is unknown too.
    pub(super) fn read(wasm: impl Read + Seek, kind: Option<Kind>) -> Result<Self> {
        let mut abilities = Self::default();
        let mut table = table(&mut abilities);
        table.retain(|(_, owner, _)| kind.is_none_or(|kind| kind == *owner));
        // A file that is no component declares nothing. Loading it says what is wrong.
        for word in declaration(wasm).unwrap_or_default().fields_with(|c| c.is_ascii_whitespace()) {
            let Some((.., is_set)) = table.iter_mut().find(|(name, ..)| name.as_bytes() == word) else {
                let (word, kind) = (word[..word.len().min(80)].escape_ascii(), kind.map_or("plugin", Kind::noun));
                return Err(Error::new(format!("it declares the ability `{word}`, which no {kind} has in this ox"))
                    .hint("upgrade ox, or tell the plugin's author"));
            };
            **is_set = true;
        }
        Ok(abilities)
    }
}

/// The text of all such sections, in the component and in the modules inside it. Other sections are skipped unread.
fn declaration(mut wasm: impl Read + Seek) -> Option<Vec<u8>> {
    let (mut text, mut head) = (Vec::new(), Vec::with_capacity(32));
    while wasm.by_ref().take(32).read_to_end(&mut head).ok()? > 0 {
        // A section has an id, a size in LEB128, and a body.
        let (size, body) = postcard::take_from_bytes::<u32>(&head[1..]).ok().filter(|(size, _)| *size > 0)?;
        let (size, start) = (size as usize, head.len() - body.len());
        let (skipped, wanted) = match head[0] {
            0 if head.starts_with(MAGIC) => (8, 0),
            0 if body.starts_with(SECTION) => (start + SECTION.len(), size.checked_sub(SECTION.len())?),
            // The body is a module or a component, whose own sections come next.
            1 | 4 if body.starts_with(MAGIC) => (start, 0),
            _ => (start + size, 0),
        };
        wasm.seek_relative(skipped as i64 - head.len() as i64).ok()?;
        wasm.by_ref().take(wanted as u64).read_to_end(&mut text).ok()?;
        text.push(b'\n');
        head.clear();
    }
    Some(text)
}

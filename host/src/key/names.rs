//! The names of the parts that `ox` itself adds to a key, apart from the words in which a user reads about them.
//!
//! A name in a key is frozen, even where it reads like a sentence: changing it would cost every user their cache.

use super::tag::Tag;
use bstr::{BString, ByteSlice};

/// The variable that holds a job's id, and the option under which a key has that.
pub const JOB_ID: &str = "OX_JOB_ID";

/// In both texts, `{}` stands for a path, a label or the like.
pub struct Name {
    pub tag: Tag,
    frozen: &'static str,
    /// The text for messages, which may be reworded at will.
    shown: &'static str,
}

const fn name(tag: Tag, frozen: &'static str, shown: &'static str) -> Name {
    Name { tag, frozen, shown }
}

pub const TRACER: Name = name(Tag::Option, "the tracer's version", "the tracer's version");
pub const SEARCH_PATH: Name = name(Tag::Option, "the search path", "the search path");
pub const NEEDED_TASKS: Name = name(Tag::Needs, "a task that it needs", "a task that it needs");
pub const ALL_VARIABLES: Name = name(Tag::Variable, "a variable", "a variable");
pub const BOUND: Name = name(Tag::Discovered, "the state that it left", "the state that it left");
pub const SUPERSEDED: Name = name(Tag::Discovered, "the outputs that it had", "the outputs that it had");
pub const PROGRAM: Name = name(Tag::Discovered, "the program {}", "the program {}");
pub const TIME: Name = name(Tag::Discovered, "the time of {}", "the time of {}");
pub const VARIABLE: Name = name(Tag::Discovered, "the variable {}", "the variable {}");
pub const SOUGHT: Name = name(Tag::Discovered, "the look for {}", "the look for {}");
pub const LINK: Name = name(Tag::Discovered, "the link from {} into the cache", "the link from {} into the cache");
pub const LOCATION: Name =
    name(Tag::Discovered, "the workspace's path, which {} holds,", "the workspace's path, which {} holds,");

/// For a job's executor: a built-in one, one of a third party, and a value from its fingerprint.
pub const EXECUTOR: [Name; 3] = [
    name(Tag::Executor, "the executor", "the executor"),
    name(Tag::Executor, "the plugin {}", "the plugin {}"),
    name(Tag::Executor, "the executor's {}", "the executor's {}"),
];
/// The same for the executor that wraps its command.
pub const ENVIRONMENT: [Name; 3] = [
    name(Tag::Environment, "the environment", "the environment"),
    name(Tag::Environment, "the plugin {}", "the plugin {}"),
    name(Tag::Environment, "the environment's {}", "the environment's {}"),
];

impl Name {
    /// The name as a key has it.
    pub fn with(&self, detail: impl std::fmt::Display) -> String {
        self.frozen.replacen("{}", &detail.to_string(), 1)
    }

    /// The words for `name`, if that is a case of this one.
    fn words(&self, tag: Tag, name: &[u8]) -> Option<BString> {
        let (before, after) = self.frozen.split_once("{}").unwrap_or((self.frozen, ""));
        let detail = name.strip_prefix(before.as_bytes())?.strip_suffix(after.as_bytes())?;
        let fits = tag == self.tag && (detail.is_empty() || self.frozen.contains("{}"));
        fits.then(|| self.shown.as_bytes().replacen("{}", detail, 1).into())
    }
}

/// Whether a part's value has the form of a link, and stands for something else.
pub fn is_no_link(tag: Tag, name: &[u8]) -> bool {
    [TIME, VARIABLE, LOCATION].iter().any(|known| known.words(tag, name).is_some())
}

/// The words in which a message names a part.
pub fn shown(tag: Tag, name: &[u8]) -> BString {
    let all = [TRACER, SEARCH_PATH, NEEDED_TASKS, ALL_VARIABLES, BOUND, PROGRAM, LINK, LOCATION];
    let mut all = all.into_iter().chain(EXECUTOR).chain(ENVIRONMENT);
    all.find_map(|known| known.words(tag, name)).unwrap_or_else(|| name.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rewording_a_name_changes_the_message_and_not_the_key() {
        let reworded = Name { shown: "`{}`, as found on PATH,", ..PROGRAM };
        assert_eq!(reworded.with("cc"), "the program cc");
        assert_eq!(reworded.words(Tag::Discovered, b"the program cc").unwrap(), "`cc`, as found on PATH,");
        assert_eq!(reworded.words(Tag::Input, b"the program cc"), None);
    }

    #[test]
    fn the_names_in_keys_are_those_that_were_released() {
        let all = [TRACER, SEARCH_PATH, NEEDED_TASKS, ALL_VARIABLES, BOUND, PROGRAM, LINK, LOCATION];
        let all: Vec<_> = all.iter().chain(&EXECUTOR).chain(&ENVIRONMENT).map(|name| name.with("x")).collect();
        assert_eq!(
            all.join("|"),
            "the tracer's version|the search path|a task that it needs|a variable|the state that it left|\
             the program x|the link from x into the cache|the workspace's path, which x holds,|\
             the executor|the plugin x|the executor's x|the environment|the plugin x|the environment's x"
        );
    }
}

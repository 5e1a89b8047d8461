//! The regexes of a workflow. Many rules have the same ones, so each is compiled once.

use crate::error::Result;
use crate::limits;
use regex::{Regex, RegexBuilder};
use std::cell::RefCell;

/// The store starts afresh at this many, so that it does not grow for as long as `ox watch` lives.
const MOST_KEPT: usize = 100;

thread_local! {
    static COMPILED: RefCell<foldhash::HashMap<String, Result<Regex, regex::Error>>> = RefCell::default();
}

/// Fails if it is too large. What an invalid one means is left to the caller.
pub fn compile(text: &str) -> Result<Result<Regex, regex::Error>> {
    let build = || RegexBuilder::new(text).size_limit(limits::REGEX.most).build();
    if COMPILED.with_borrow(|compiled| compiled.len() >= MOST_KEPT) {
        COMPILED.take();
    }
    match COMPILED.with_borrow_mut(|compiled| compiled.entry(text.into()).or_insert_with(build).clone()) {
        Err(regex::Error::CompiledTooBig(_)) => Err(limits::REGEX.error()),
        other => Ok(other),
    }
}

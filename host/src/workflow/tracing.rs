//! A rule's `trace` key.

use super::document::{Fields, Item, Problems, Toml};
use crate::action::Tracing;
use crate::error::Result;
use crate::workspace::{Glob, path};

pub(super) fn read(item: &Item, base: &[u8], problems: &Problems) -> Result<Tracing> {
    // As in `.gitignore`, a name without a slash is excluded at any depth.
    let exclude = |item: &Item| {
        let text = item.str()?.trim_end_matches('/');
        let glob = match text.contains('/') {
            true => path::join(&Glob::escape(base), text.as_bytes()),
            false => format!("**/{text}").into(),
        };
        Glob::new(b"**", std::slice::from_ref(&glob)).map(|_| glob).map_err(|error| error.at(&item.span))
    };
    match item.toml {
        Toml::Boolean(flag) => Ok(Tracing { is_chosen: Some(flag), excludes: Vec::new() }),
        Toml::Table(_) => {
            let excludes = Fields::of(item, problems)?.get("exclude", |item| item.each(exclude));
            Ok(Tracing { is_chosen: Some(true), excludes: excludes.unwrap_or_default() })
        }
        _ => Err(item.expected("`true`, `false`, or a table with `exclude`")),
    }
}

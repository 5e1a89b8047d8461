//! Whose results a run believes: scopes, and the signatures that vouch for them.
//!
//! A local record remembers where it came from in a label: `main` if it was made here, `main@unsigned` if it was
//! downloaded, and `main@ed25519:…` if it came with that signature. So a change of the rules also applies to the past.

use crate::error::{Error, ErrorKind, Result};
use crate::invocation::Variables;
use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;

#[derive(Clone, PartialEq)]
pub struct Trust {
    /// The only scope that this run writes to.
    pub scope: String,
    pub also_read: Vec<String>,
    /// The records of these scopes must be signed by one of these keys.
    pub keys: BTreeMap<String, Vec<PublicKey>>,
}

impl Default for Trust {
    fn default() -> Self {
        Self { scope: "dev".into(), also_read: vec!["main".into()], keys: BTreeMap::new() }
    }
}

/// Checks that a scope's name can be one part of an object's name, in any store.
pub fn check_scope(name: &str) -> Result<String> {
    let is_plain = name.len() <= 100 && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if is_plain && name.starts_with(|first: char| first.is_ascii_alphanumeric()) {
        return Ok(name.into());
    }
    Err(Error::invalid(format!("`{name}` cannot be the name of a scope"))
        .hint("use letters, digits, `-`, `_` and `.`, as in `pr-12`"))
}

impl Trust {
    /// The label of a downloaded record.
    pub(super) fn label(scope: &str, signer: Option<PublicKey>) -> String {
        signer.map_or_else(|| format!("{scope}@unsigned"), |key| format!("{scope}@{key}"))
    }

    pub fn is_downloaded(label: &str) -> bool {
        label.contains('@')
    }

    /// The scope of a label.
    pub fn scope_of(label: &str) -> &str {
        label.split_once('@').map_or(label, |(scope, _)| scope)
    }

    pub(super) fn readable(&self) -> Vec<&str> {
        let others = self.also_read.iter().filter(|other| **other != self.scope);
        std::iter::once(&self.scope).chain(others).map(String::as_str).collect()
    }

    pub fn accepts(&self, label: &str) -> bool {
        let scope = Self::scope_of(label);
        let is_vouched =
            |(keys, (_, signer)): (&Vec<PublicKey>, (_, &str))| keys.iter().any(|key| key.to_string() == signer);
        (scope == self.scope || self.also_read.iter().any(|other| other == scope))
            && self.keys.get(scope).zip(label.split_once('@')).is_none_or(is_vouched)
    }

    /// Whether a run may upload a result with this label. A signature is never put on what came without one.
    pub(super) fn may_publish(&self, label: &str, signs: bool) -> bool {
        let is_stranger = Self::is_downloaded(label) && signs && !self.keys.contains_key(&self.scope);
        Self::scope_of(label) == self.scope && self.accepts(label) && !is_stranger
    }
}

fn key_bytes(text: &str, prefix: &str) -> Option<[u8; 32]> {
    hex::decode(text.trim().strip_prefix(prefix)?).ok()?.try_into().ok()
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    /// Reads a public key. The error does not repeat the text, which may be the secret key.
    pub fn parse(text: &str) -> Result<Self> {
        let bad = || {
            Error::invalid("expected a public key: `ed25519:` and 64 hexadecimal digits").hint("`ox keygen` makes one")
        };
        key_bytes(text, "ed25519:").map(Self).ok_or_else(bad)
    }

    pub(super) fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, self.0).verify(message, signature).is_ok()
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "ed25519:{}", hex::encode(self.0))
    }
}

pub struct SigningKey(Ed25519KeyPair);

impl SigningKey {
    pub const VARIABLE: &str = Variables::SIGNING_KEY;
    const PREFIX: &str = "ed25519-secret:";

    /// Makes a new secret key, and gives its text.
    pub fn generate() -> Result<String> {
        let mut seed = [0; 32];
        aws_lc_rs::rand::fill(&mut seed)
            .map_err(|_| Error::new("the system gives no random numbers").of_kind(ErrorKind::Io))?;
        Ok(format!("{}{}", Self::PREFIX, hex::encode(seed)))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let pair = key_bytes(text, Self::PREFIX).and_then(|seed| Ed25519KeyPair::from_seed_unchecked(&seed).ok());
        let bad = || Error::invalid(format!("{} is not `{}` and 64 hexadecimal digits", Self::VARIABLE, Self::PREFIX));
        pair.map(Self).ok_or_else(|| bad().hint("`ox keygen` makes a key"))
    }

    pub(super) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.0.sign(message).as_ref().to_vec()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.public_key().as_ref().try_into().unwrap_or_default())
    }
}

//! What `ox` needs of a store: small objects by name. Large files are cut up above this.

use opendal::Buffer;
use std::time::{Duration, SystemTime};
use tokio::runtime::Runtime;

/// How long a store may stay silent.
pub const PATIENCE: Duration = Duration::from_secs(4);

/// An object of up to so many bytes counts as small: its size does not explain a slow answer.
pub const SMALL: usize = 64 << 10;

#[derive(Clone)]
pub enum Trouble {
    /// With what the service said of it, if anything.
    Forbidden(String),
    /// There are no credentials, or they cannot be had: why, and what to try.
    NoCredentials(String, &'static str),
    Silent,
    /// The object is larger than it may be.
    TooLarge,
    /// The store has this version of the format.
    Newer(u32),
    /// The server sent the request elsewhere, or answered it with a web page.
    Redirect(String),
    /// The fault may be temporary, so the request is worth another try.
    Passing(String),
    Lasting(String),
}

pub type Answer<T> = Result<T, Trouble>;

pub struct Listed {
    pub name: String,
    pub size: u64,
    pub modified: Option<SystemTime>,
}

pub trait Backend: Send + Sync {
    /// Downloads an object, if it exists. No more than `limit` bytes and a little are ever read.
    fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>>;
    fn has(&self, name: &str) -> Answer<bool>;
    fn put(&self, name: &str, bytes: &Buffer) -> Answer<()>;
    fn delete(&self, name: &str) -> Answer<()>;
    /// Every object below `folder`, which ends in a slash.
    fn list(&self, folder: &str) -> Answer<Vec<Listed>>;
    /// Waits until all that was put is on the store's disks, if `put` itself does not.
    fn flush(&self) -> Answer<()> {
        Ok(())
    }
    /// Whether the store is on this machine's own disk. A request then cannot hang, so it needs no deadline.
    fn is_local(&self) -> bool {
        false
    }
}

pub fn runtime() -> Answer<&'static Runtime> {
    crate::net::runtime().map_err(|error| Trouble::Lasting(error.to_string()))
}

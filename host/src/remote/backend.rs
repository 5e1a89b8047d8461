//! What `ox` needs of a store: small objects by name. Large files are cut up above this.

use super::Address;
use super::folder::Folder;
use super::objects::Objects;
use super::redis::Redis;
use crate::invocation::Invocation;
use opendal::Buffer;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};
use tokio::runtime::{Builder, Runtime};

/// How long a store may stay silent.
pub const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub enum Trouble {
    Forbidden,
    Silent,
    /// The object is larger than it may be.
    TooLarge,
    /// The store has this version of the format.
    Newer(u32),
    /// The server sent the request elsewhere, or answered it with a web page.
    Redirect(String),
    /// It may pass, so the request is worth another try.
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
    /// None if there is no such object. No more than `limit` bytes and a little are ever read.
    fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>>;
    fn has(&self, name: &str) -> Answer<bool>;
    fn put(&self, name: &str, bytes: &Buffer) -> Answer<()>;
    fn delete(&self, name: &str) -> Answer<()>;
    /// Every object below `folder`, which ends in a slash.
    fn list(&self, folder: &str) -> Answer<Vec<Listed>>;
    /// Whether it is on this machine's own disk. A request then cannot hang, and a deadline would cost more than it does.
    fn is_local(&self) -> bool {
        false
    }
}

pub fn connect(invocation: &Invocation, address: &Address) -> Answer<Box<dyn Backend>> {
    // It fails only if that has been done already.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    Ok(match address {
        Address::Folder(folder) => Box::new(Folder::new(&invocation.workspace, folder)?),
        Address::Service(url) if url.scheme().starts_with("redis") => Box::new(Redis::new(&invocation.variables, url)?),
        Address::Service(url) => Box::new(Objects::new(&invocation.variables, url)?),
    })
}

/// It is never dropped, so the process can end while a request hangs.
pub fn runtime() -> Answer<&'static Runtime> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).enable_all().build());
    RUNTIME.as_ref().map_err(|error| Trouble::Lasting(error.to_string()))
}

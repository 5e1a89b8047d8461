//! Tracked data on a remote. It belongs to no scope, since its pointers vouch for it.
//!
//! Such data cannot be made again. So here all trouble is an error, and a slow store is waited for.

use super::area::{self, Area, Download, Fault, KINDS, Sending, Set};
use super::sweep::{each, is_younger, parse_name};
use super::{Address, format, link::Link};
use crate::error::{Error, ErrorKind, Result};
use crate::invocation::Invocation;
use crate::key::Digest;
use foldhash::HashSet;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// What a workflow says about the remote for its data.
#[derive(Clone)]
pub struct DataSettings {
    pub address: Address,
    pub is_read_only: bool,
    /// Whether the store may drop objects on its own, if the user has said.
    pub may_evict: Option<bool>,
}

pub struct DataRemote {
    area: Area,
    settings: DataSettings,
    format_check: OnceLock<Result<()>>,
}

impl DataRemote {
    /// The remote is connected to on first use.
    pub fn new(invocation: Arc<Invocation>, settings: DataSettings) -> Self {
        let link = Link::new(invocation, settings.address.clone(), format!("{}/probe", format::AREA_OF_DATA)).patient();
        let area = Area { link: Arc::new(link), folder: format::AREA_OF_DATA.into() };
        Self { area, settings, format_check: OnceLock::new() }
    }

    pub fn address(&self) -> &Address {
        &self.settings.address
    }

    /// Whether a copy there may go by itself. Redis and HTTP servers are often set up as caches.
    pub fn may_evict(&self) -> bool {
        let is_cache = |scheme: &str| scheme.starts_with("redis") || scheme.starts_with("http");
        self.settings.may_evict.unwrap_or(matches!(self.address(), Address::Service(url) if is_cache(url.scheme())))
    }

    /// Fails if the store cannot be reached, or states a later format.
    pub fn check_format(&self) -> Result<()> {
        self.format_check.get_or_init(|| self.area.link.insist(format::check)).clone()
    }

    fn area(&self) -> Result<&Area> {
        self.check_format().map(|()| &self.area)
    }

    pub fn check_writable(&self) -> Result<()> {
        if self.settings.is_read_only {
            return Err(super::uploads::only_read(self.address()));
        }
        Ok(())
    }

    fn explain(&self, fault: Fault) -> Error {
        match fault {
            Fault::Remote(trouble) => self.area.link.describe(&trouble),
            Fault::Lost => Error::new(format!("the remote `{}` lacks it, or has it damaged", self.address()))
                .hint("check the address; whoever has this version can upload it, with `ox push --all` or `--verify`")
                .of_kind(ErrorKind::NotFound),
            Fault::NotHere(digest) => {
                Error::new(format!("the content {} is missing or damaged here, and not on the remote", digest.short()))
                    .hint("if the workspace has it, `ox verify` and then `ox track` store it again")
                    .of_kind(ErrorKind::NotFound)
            }
            Fault::Disk(cause) => Error::new(format!("cannot use the store of tracked data: {cause}"))
                .hint("see that `.oxymake/data` can be written, and that its disk has room")
                .of_kind(ErrorKind::Io),
        }
    }

    pub fn send(&self, set: &Set, sending: Sending) -> Result<()> {
        self.check_writable()?;
        area::send(self.area()?, set, sending).map_err(|fault| self.explain(fault))
    }

    /// Waits until all that was sent is on the store's disks.
    pub fn flush(&self) -> Result<()> {
        self.area.link.insist(|backend| backend.flush())
    }

    pub fn fetch(&self, set: &Set, download: Download) -> Result<()> {
        area::fetch(self.area()?, set, download).map_err(|fault| self.explain(fault))
    }

    pub fn holds(&self, set: &Set) -> Result<bool> {
        area::holds(self.area()?, set, &|_| true).map_err(|fault| self.explain(fault))
    }

    /// Downloads the wanted blobs, to see whether they are whole.
    pub fn is_intact(&self, set: &Set, wanted: &(dyn Fn(&Digest) -> bool + Sync)) -> Result<bool> {
        area::is_intact(self.area()?, set, wanted).map_err(|fault| self.explain(fault))
    }

    /// The names of the objects behind a set, as far as the remote has what says so.
    pub fn objects_of(&self, set: &Set) -> Result<Vec<String>> {
        area::objects_of(self.area()?, set).map_err(|fault| self.explain(fault))
    }

    /// Deletes the objects that are not `kept`, and are older than `grace`. Gives their number and their size.
    pub fn sweep(&self, kept: &HashSet<String>, grace: Duration, is_dry_run: bool) -> Result<(usize, u64)> {
        let (Area { link, folder }, mut swept) = (self.area()?, (0, 0));
        // What says where blobs are goes first, so that it is never left without them.
        for kind in KINDS.into_iter().rev() {
            let mut doomed = link.insist(|backend| backend.list(&format!("{folder}/{kind}/")))?;
            doomed.retain(|object| {
                parse_name(folder, kind, &object.name).is_some()
                    && !kept.contains(&object.name)
                    && (grace.is_zero() || !is_younger(object, grace))
            });
            if !is_dry_run {
                self.check_writable()?;
                each(&doomed, |object| link.insist(|backend| backend.delete(&object.name)))?;
            }
            swept = (swept.0 + doomed.len(), swept.1 + doomed.iter().map(|object| object.size).sum::<u64>());
        }
        Ok(swept)
    }
}

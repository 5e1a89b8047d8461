//! The `files` interface: what validators and checkout modes are lent.

use super::Placement;
use super::guest::{Guest, resource_methods};
use super::wit::{Batch, Times, files};
use wasmtime::Result;
use wasmtime::component::Resource;

impl files::Host for Guest {}

impl files::HostBatch for Guest {
    resource_methods! { batch: Batch,
        changes -> Vec<files::Change> = batch.changes.clone();
    }

    fn paths(&mut self, this: Resource<Batch>) -> Result<Vec<Vec<u8>>> {
        let batch = self.table.get(&this)?;
        Ok(batch.paths.split(|&byte| byte == 0).take(batch.changes.len()).map(<[u8]>::to_vec).collect())
    }
}

impl files::HostTimes for Guest {
    resource_methods! { times: Times,
        inputs -> Vec<files::Stamp> = times.0[0].clone();
        outputs -> Vec<files::Stamp> = times.0[1].clone();
    }
}

type Method = fn(&mut Placement) -> crate::error::Result<()>;

fn attempt(guest: &mut Guest, this: &Resource<Placement>, method: Method) -> Result<Result<(), String>> {
    let placement = guest.table.get_mut(this)?;
    if placement.is_placed {
        return Ok(Err("the file is placed already".into()));
    }
    let placed = method(placement);
    placement.is_placed = placed.is_ok();
    Ok(placed.map_err(|error| error.to_string()))
}

impl files::HostPlacement for Guest {
    resource_methods! { placement: Placement,
        path -> Vec<u8> = placement.target.to_vec();
        size -> u64 = placement.size;
        executable -> bool = placement.is_executable();
    }

    fn reflink(&mut self, this: Resource<Placement>) -> Result<Result<(), String>> {
        attempt(self, &this, Placement::reflink)
    }

    fn hardlink(&mut self, this: Resource<Placement>) -> Result<Result<(), String>> {
        attempt(self, &this, Placement::hardlink)
    }

    fn symlink(&mut self, this: Resource<Placement>) -> Result<Result<(), String>> {
        attempt(self, &this, Placement::symlink)
    }

    fn copy(&mut self, this: Resource<Placement>) -> Result<Result<(), String>> {
        attempt(self, &this, Placement::copy)
    }
}

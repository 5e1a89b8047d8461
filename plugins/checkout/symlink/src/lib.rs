//! The `symlink` checkout mode. It declines where a link cannot have the right mode.

use ox_plugin_sdk::{About, Checkout, Host, Placement, Plugin, Result};

pub struct Symlink;

impl Plugin for Symlink {
    fn about() -> About {
        About::new("symlink", "Makes symbolic links into the cache")
    }
}

impl Checkout for Symlink {
    fn place(_: &dyn Host, placement: &dyn Placement) -> Result<bool> {
        Ok(placement.symlink().is_ok())
    }
}

ox_plugin_sdk::declare_abilities!(makes_symlinks);
ox_plugin_sdk::export_checkout!(Symlink);

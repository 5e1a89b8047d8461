//! The `reflink` checkout mode. A clone shares disk blocks with the cache until either is written.

use ox_plugin_sdk::{About, Checkout, Host, Placement, Plugin, Result};

pub struct Reflink;

impl Plugin for Reflink {
    fn about() -> About {
        About::new("reflink", "Clones files, where the file system can")
    }
}

impl Checkout for Reflink {
    fn place(_: &dyn Host, placement: &dyn Placement) -> Result<bool> {
        Ok(placement.reflink().is_ok())
    }
}

ox_plugin_sdk::declare_abilities!(only_copies);
ox_plugin_sdk::export_checkout!(Reflink);

//! The `copy` checkout mode. It works everywhere, so it never declines: a failure is an error.

use ox_plugin_sdk::{About, Checkout, Error, Host, Placement, Plugin, Result};

pub struct Copy;

impl Plugin for Copy {
    fn about() -> About {
        About::new("copy", "Copies files")
    }
}

impl Checkout for Copy {
    fn place(_: &dyn Host, placement: &dyn Placement) -> Result<bool> {
        placement.copy().map(|()| true).map_err(Error::new)
    }
}

ox_plugin_sdk::declare_abilities!(only_copies);
ox_plugin_sdk::export_checkout!(Copy);

//! The workspace's own lint covers these files.
#![allow(dead_code, unused_imports, unused_macros, clippy::all)]

#[path = "../../host/src/activity.rs"]
pub mod activity;
#[path = "../../host/src/error.rs"]
pub mod error;
#[path = "../../host/src/invocation/mod.rs"]
pub mod invocation;
#[path = "../../host/src/key/mod.rs"]
pub mod key;
#[path = "../../host/src/limits.rs"]
pub mod limits;
#[path = "../../plugins/executors/shell/src/plain.rs"]
pub mod plain;
#[path = "../../host/src/sync.rs"]
pub mod sync;
#[path = "../../host/src/sys/mod.rs"]
pub mod sys;
#[path = "../../host/src/workspace/mod.rs"]
pub mod workspace;

#[path = "../../host/src/engine"]
pub mod engine {
    #[path = "execute/depfile.rs"]
    pub mod depfile;
    #[path = "commands/lock_file.rs"]
    pub mod lock_file;
}

#[path = "../../host/src/store"]
pub mod store {
    mod record;
    mod row;
    pub use {record::*, row::decode as decode_row};
}

#[path = "../../host/src/workflow"]
pub mod workflow {
    pub mod config_tree;
    pub mod document;
    pub mod guard;
    mod list;
    pub mod lookup;
    mod pattern;
    pub mod quote;
    mod regexes;
    pub mod split;
    pub mod template;
    mod typing;
    pub mod yaml;
    pub use {pattern::*, quote::Text};
}

#[path = "../../host/src/action"]
pub mod action {
    mod intern;
    mod value;
    pub use {intern::*, value::JobValue};
}

#[path = "../../host/src/ninja/manifest/mod.rs"]
pub mod manifest;

#[path = "../../host/src/remote"]
pub mod remote {
    mod packing;
    pub mod safe_paths;
    pub mod seal;
    pub use crate::host::trust;
    pub use packing::pack;
}

/// Signatures are a library's work, and slow to build. Here nothing is signed, and every scope is trusted.
pub mod trust {
    pub struct Trust;
    pub enum SigningKey {}
    #[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
    pub struct PublicKey([u8; 32]);

    impl Trust {
        pub fn label(scope: &str, _: Option<PublicKey>) -> String {
            scope.into()
        }

        pub fn accepts(&self, _: &str) -> bool {
            true
        }
    }

    impl SigningKey {
        pub fn public(&self) -> PublicKey {
            match *self {}
        }

        pub fn sign(&self, _: &[u8]) -> Vec<u8> {
            match *self {}
        }
    }

    impl PublicKey {
        pub fn has_signed(&self, _: &[u8], _: &[u8]) -> bool {
            false
        }
    }
}

//! Ninja's two kinds of file: the manifest, and the dyndep files that add to it during a build. Nothing here does I/O.
//!
//! Messages are Ninja's own, byte for byte, since editors and other tools parse them.

mod dyndep;
mod expand;
mod lexer;
mod model;
mod parse;

pub use dyndep::Dynamic;
pub use expand::{Quoting, quote};
pub use model::{Edge, EdgeId, Manifest, Name};
pub use parse::{VERSION, parse};

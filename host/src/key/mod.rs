//! Digests, and the encoding that makes a job's key from its labelled parts.

mod digest;
mod frame;
pub mod names;
mod parts;
mod tag;

pub use digest::{Content, Digest};
pub use frame::{Frame, Purpose};
pub use parts::{Change, Part, Parts, Value};
pub use tag::Tag;

//! Errors are told apart by their kind, which the binary does not show.

#[allow(dead_code)]
#[path = "../host/src/error.rs"]
mod error;

use error::{Context, Error, ErrorKind::*};
use std::io;

#[test]
fn the_kind_of_a_cause_outlasts_context_and_a_layers_default() {
    let absent = Err::<(), _>(io::Error::from(io::ErrorKind::NotFound)).context(String::new).context(String::new);
    let denied = Err::<(), _>(rustix::io::Errno::ACCESS).context(String::new);
    let all = Error::all(vec![absent.unwrap_err(), denied.unwrap_err(), Error::new("")]).unwrap_err();
    assert_eq!(Vec::from_iter(all.or_kind(Invalid).apart().iter().map(Error::kind)), [NotFound, Io, Invalid]);
}

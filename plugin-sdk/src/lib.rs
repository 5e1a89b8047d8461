//! Write plugins for `ox`.
//!
//! Implement [`Plugin`] and one of [`Executor`], [`Validator`], [`Checkout`] and [`Scheduler`], name the type to the
//! macro of that kind, and build a `cdylib` for `wasm32-wasip2`. Everything that the host lends is a trait, so the
//! fakes in [`testing`] let `cargo test` run the same code natively.
//!
//! ```
//! use ox_plugin_sdk::{About, Answer, Command, Executor, Host, Job, Plugin, Result, testing};
//!
//! pub struct Sort;
//!
//! impl Plugin for Sort {
//!     fn about() -> About {
//!         About::new("sort", "Sorts the lines of the inputs").program("sort")
//!     }
//! }
//!
//! impl Executor for Sort {
//!     fn prepare(_: &dyn Host, job: &dyn Job) -> Result<Answer> {
//!         let inputs = job.inputs().into_iter().map(|file| file.path);
//!         Ok(Command::new("sort").args(inputs).stdout_to(job.only_output()?).into())
//!     }
//! }
//!
//! ox_plugin_sdk::export_executor!(Sort);
//!
//! let job = testing::FakeJob::new().input("names.txt").output("sorted.txt");
//! let answer = Sort::prepare(&testing::FakeHost::new(), &job)?;
//! assert_eq!(answer, Command::new("sort").arg("names.txt").stdout_to("sorted.txt").into());
//! # Ok::<(), ox_plugin_sdk::Error>(())
//! ```

mod command;
pub mod environment;
mod executor;
mod files;
#[doc(hidden)]
pub mod glue;
mod host;
#[doc(hidden)]
pub mod local;
mod plugin;
mod scheduler;
pub mod testing;

/// Bytes that are usually text: paths, arguments and the values of variables.
pub use bstr::{BStr, BString, ByteSlice, ByteVec};
pub use command::{Command, shell_quote};
pub use executor::{Answer, Executor, File, Fingerprint, Group, Job, Mount, Rule, Value};
pub use files::{Batch, Change, Checkout, Placement, Stamp, Validator, Verdict};
pub use host::{Entry, Host, Output};
pub use plugin::{Abilities, About, Error, Plugin, Result};
pub use scheduler::{Progress, Scheduler, Submission};

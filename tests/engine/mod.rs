//! The engine, the cache and the built-in plugins, as `ox run`, `ox init` and `ox gc` show them.

mod bad_input;
mod checkout;
mod combinations;
mod concurrency;
mod damage;
mod deleting;
mod depfile;
mod failures;
pub mod fixtures;
mod flags;
mod gaps;
mod gc;
mod init;
mod interrupts;
mod keys;
pub mod mount;
pub mod rescue;
mod rules;
mod sharing;
mod shortcut;
mod stopping;
mod terminal;
mod tiers;
mod trees;
mod undeclared;
mod validators;

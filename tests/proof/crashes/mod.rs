//! `ox` is killed, or the power fails.

mod kills;
mod power;

//! The scheduler: giving the open jobs of a round their turns.
//!
//! `queue` and `pool` decide who is next, and do no I/O. `workers` has the threads, and the one lock around the queue.

mod capacity;
mod pool;
mod queue;
#[cfg(test)]
mod tests;
mod workers;

pub use workers::schedule;

//! The promise, tested as a database would be: against a model, under crashes and contention, and at the limits.

mod limits;

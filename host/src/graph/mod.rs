//! From targets to jobs. Paths are interned, and nothing here is quadratic in jobs or in rules.

mod combinations;
mod complete;
pub mod consistency;
mod forecast;
mod gather;
mod index;
mod join;
mod lists;
mod lookups;
mod lower;
mod order;
mod outline;
mod plan;
mod query;
mod request;
mod resolve;
mod rule_job;
mod script_variables;
mod select;
mod snakemake_object;
mod splits;
mod targets;
mod tasks;

pub use index::Index;
pub use lower::Lowered;
pub use outline::rule_edges;
pub use query::Query;
pub use request::{Past, Planner, Request};
pub use rule_job::{RuleJob, decode_id};
pub use select::{Filter, RulePattern, find, narrow, warn_of_absent_rules};

//! End-to-end tests: each runs the real binary in a folder of its own. They are one program, so they link once.

mod cluster;
mod commands;
mod data;
mod docs;
mod engine;
mod error_kinds;
mod examples;
mod history;
mod install;
mod language;
mod layers;
mod library;
mod metrics;
mod ninja;
mod plugins;
mod proof;
mod python;
mod remote;
mod snakemake;
mod support;
mod tracing;

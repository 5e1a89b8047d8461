//! Drawing errors and warnings on stderr, and what the lower layers log.

use super::{is_plain, message, printable, variable};
use crate::error::{Diagnostic, Error};
use crate::sync::lock;
use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use clap::ColorChoice;
use console::style;
use log::LevelFilter;
use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::sync::Mutex;

pub fn error(error: &Error) {
    let drawn: Vec<_> = error.each().into_iter().map(|problem| draw(problem, problem.is_warning)).collect();
    message(drawn.join("\n\n"));
}

pub fn warning(warning: &Error) {
    warning.each().into_iter().for_each(|problem| message(draw(problem, true)));
}

/// Prints a warning unless this process has printed it before. `ox watch` opens its workspace again and again.
pub fn warn_once(problem: &Error) {
    static WARNED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if lock(&WARNED).insert(draw(problem, true)) {
        warning(problem);
    }
}

fn draw(problem: &Diagnostic, is_warning: bool) -> String {
    let level = if is_warning { Level::WARNING } else { Level::ERROR };
    let snippets = problem.spans.iter().filter(|span| span.source.text.get(span.range.clone()).is_some()).map(|span| {
        let marked = AnnotationKind::Primary.span(span.range.clone());
        Snippet::source(&span.source.text).path(printable(&span.source.name)).annotation(marked)
    });
    let report = Group::with_title(level.primary_title(printable(&problem.message))).elements(snippets);
    let renderer = if console::colors_enabled_stderr() { Renderer::styled() } else { Renderer::plain() };
    let mut drawn = renderer.render(&[report]);
    for note in &problem.notes {
        drawn += &format!("\n  {}", printable(note.trim_end()).replace('\n', "\n  "));
    }
    if let Some(hint) = &problem.hint {
        drawn += &format!("\n{}: {}", style("hint").cyan().bold().for_stderr(), printable(hint));
    }
    drawn
}

/// Decides on colour, and starts to listen to the `log` crate.
pub fn start(color: ColorChoice) {
    let is_wanted = variable("NO_COLOR").is_empty() && !is_plain();
    let is_on = |is_terminal| color == ColorChoice::Always || (color == ColorChoice::Auto && is_wanted && is_terminal);
    console::set_colors_enabled(is_on(io::stdout().is_terminal()));
    console::set_colors_enabled_stderr(is_on(io::stderr().is_terminal()));
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(variable("OX_LOG").parse().unwrap_or(LevelFilter::Off));
    }
}

/// Prints what the lower layers log, as far as `OX_LOG` asks for it.
struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().split("::").next() == Some(env!("CARGO_CRATE_NAME"))
    }

    fn log(&self, record: &log::Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let text = record.args().to_string();
        message(format_args!("{}: {}", record.level().as_str().to_lowercase(), printable(&text)));
    }

    fn flush(&self) {}
}

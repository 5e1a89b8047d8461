//! The keys that say where a sheet is and how to read it. Tables and the lists of `[config]` share them.

use super::document::{Fields, Toml};
use super::guard::{Facts, Guard, Scope};
use super::lookup::Lookup;
use super::pattern::{Pattern, Site};
use super::sheet::{self, Comments, Header, Layout, Sheet};
use crate::action::JobValue;
use crate::error::{Error, Result, Span};
use crate::workspace::{Workspace, path};
use bstr::BString;

pub struct SheetSource {
    /// It has wildcards only if it is made by a rule.
    pub file: Pattern,
    pub span: Span,
    layout: Layout,
    pub filter: Option<(Guard, Span)>,
}

impl SheetSource {
    /// A table keeps all its columns, and a list only those that are `wanted`.
    pub fn read(fields: &Fields, wanted: Vec<String>, is_table: bool, site: Site) -> Result<Self> {
        let encoding = fields.get("encoding", |item| {
            let unknown =
                || item.error("unknown encoding").hint("use a name such as `windows-1252`, `shift_jis` or `utf-16le`");
            encoding_rs::Encoding::for_label(item.str()?.as_bytes()).ok_or_else(unknown)
        });
        let comments = fields.get("comment", |item| match item.toml {
            Toml::Boolean(false) => Ok(Vec::new()),
            _ => item.strings().map(|marks| marks.into_iter().filter(|mark| !mark.is_empty()).collect()),
        });
        let header = fields.get("header", |item| match item.toml {
            Toml::Boolean(true) => Ok(Header::Found),
            Toml::Integer(1..) => Ok(Header::AtLine(item.count()? as usize)),
            Toml::Array(_) => item.strings().map(Header::Given),
            _ => Err(item.expected("the header's line from 1, or the names of the columns for a file without one")),
        });
        let scope = Scope { is_for_rows: true, lists: &[], site, problems: fields.problems };
        let filter = fields.get("where", |item| Ok((Guard::read(item, scope)?, item.span.clone())));
        let layout = Layout {
            wanted,
            keeps_all: is_table || filter.is_some(),
            encoding,
            comments: comments.map_or(Comments::Unstated { are_left_out: is_table }, Comments::Marked),
            header: header.unwrap_or(Header::Found),
            section: fields.get("section", |item| site.configure(item.str()?)),
        };
        let is_late = fields.item("after").is_some();
        let (file, span) = fields.require("source", |item| {
            let per_job = is_late.then(|| Pattern::parse(item.str().ok()?, site).ok()).flatten();
            let file = match per_job.filter(|file| file.lookups().is_empty()) {
                Some(file) => file,
                None => Pattern::literal(&site.literal(item.str()?)?),
            };
            Ok((file, item.span.clone()))
        })?;
        Ok(Self { file, span, layout, filter })
    }

    /// Its file, for these values of the wildcards in its path.
    pub fn path(&self, values: &[(String, BString)]) -> BString {
        let mut file = Vec::new();
        self.file.with_values(values).fill(&mut file, |_| b"*");
        path::normalize(&file).into_owned().into()
    }

    /// The rows of `file` that pass `where`, and the doubts about the file.
    pub fn load(&self, workspace: &Workspace, file: &BString) -> Result<(Sheet, Vec<Error>)> {
        self.filtered(workspace, self.load_whole(workspace, file)?)
    }

    pub fn load_whole(&self, workspace: &Workspace, file: &BString) -> Result<(Sheet, Vec<Error>)> {
        let read = || sheet::read(workspace, file, &self.layout).map_err(|error| error.or_at(&self.span));
        crate::activity::while_doing(format!("reading `{file}`"), read)
    }

    pub fn filtered(
        &self,
        workspace: &Workspace,
        (sheet, mut doubts): (Sheet, Vec<Error>),
    ) -> Result<(Sheet, Vec<Error>)> {
        let file = &sheet.file;
        let Some((filter, span)) = &self.filter else { return Ok((sheet, doubts)) };
        if let Some(name) = filter.fields().into_iter().find(|name| sheet.column(name).is_none()) {
            return Err(Error::unknown("column", name, &sheet.header).within(format!("`{file}`")).at(span));
        }
        let mut kept = Vec::new();
        for row in 0..sheet.row_count() {
            let holds = filter.holds(&mut RowFacts { sheet: &sheet, row, workspace });
            kept.extend(holds.map_err(|error| error.or_at(span))?.then_some(row));
        }
        if kept.is_empty() && sheet.row_count() > 0 {
            doubts.push(Error::new(format!("`where` leaves none of the rows of `{file}`")).at(span));
        }
        Ok((sheet.with_rows(kept), doubts))
    }
}

struct RowFacts<'a> {
    sheet: &'a Sheet,
    row: usize,
    workspace: &'a Workspace,
}

impl Facts for RowFacts<'_> {
    fn field(&self, name: &str) -> &[u8] {
        self.sheet.column(name).map_or(b"", |column| self.sheet.cell(self.row, column).as_bytes())
    }

    fn look_up(&mut self, lookup: &Lookup) -> Result<JobValue> {
        let error = Error::invalid(format!("`where` cannot look up `{}`", lookup.name));
        Err(error.hint("it compares the row's own columns, by their names, and values of the config"))
    }

    fn is_listed(&mut self, _: &str, _: &[u8]) -> Result<bool> {
        Ok(false)
    }

    fn workspace(&self) -> &Workspace {
        self.workspace
    }
}

//! Sheets as spreadsheets and people save them: text with any separator, or an Excel workbook.

mod cells;
mod doubts;
mod layout;
mod sections;
mod workbook;

pub use cells::Sheet;
pub use layout::{Comments, Header, Layout, read};

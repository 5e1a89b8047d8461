//! The values that params, metrics and plots are made of.

use crate::workflow::{Item, Toml, is_json_number};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// One value, spelt as its file has it.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Cell {
    pub text: String,
    pub is_number: bool,
}

pub type Named = BTreeMap<String, Cell>;

impl Cell {
    /// A value from where nothing but its spelling tells its type.
    pub fn guess(text: &str) -> Self {
        let is_padded = text.starts_with('0') && text[1..].starts_with(|next: char| next.is_ascii_digit());
        Self { text: text.into(), is_number: !is_padded && text.parse::<f64>().is_ok_and(f64::is_finite) }
    }

    /// A param, which keys and lock files hold as JSON. A number from the config reaches a command as text.
    pub fn of_json(json: &str) -> Self {
        Self::guess(serde_json::from_str::<String>(json).as_deref().unwrap_or(json))
    }

    pub fn of_item(item: &Item) -> Self {
        match &item.toml {
            Toml::String(text) => Self { text: text.clone(), is_number: false },
            Toml::Array(_) | Toml::Table(_) => Self { text: item.json(), is_number: false },
            _ => Self::guess(&item.text()),
        }
    }

    pub fn number(&self) -> Option<f64> {
        self.text.parse().ok().filter(|_| self.is_number)
    }

    pub fn json(&self) -> serde_json::Value {
        match self.number() {
            Some(_) if is_json_number(&self.text) => serde_json::from_str(&self.text).unwrap_or_default(),
            Some(number) => number.into(),
            None if matches!(&*self.text, "true" | "false") => (self.text == "true").into(),
            None => self.text.clone().into(),
        }
    }
}

/// Rows below a header. All are as long as that.
#[derive(Default)]
pub struct Columns {
    pub names: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

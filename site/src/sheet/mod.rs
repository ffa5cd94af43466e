//! What a report or a live page shows, as sections of facts, tables and charts, and its HTML.
//!
//! All text goes through maud, which escapes it. Nothing has a `style` attribute, which the live
//! page's Content-Security-Policy forbids.

mod chart;
mod figure;
pub mod named;
mod number;
mod plot;
mod section;
mod table;

pub use chart::{Chart, Style};
pub use number::{extent, number};
pub use plot::shade;
pub use section::{Block, Section, page};
pub use table::{Badge, Bar, Cell, Table, Tone};

pub const STYLE_SHEET: &str = include_str!("style.css");

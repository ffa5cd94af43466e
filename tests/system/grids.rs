//! Power grids, from the case file to the dispatch.

#[cfg(feature = "clarabel")]
mod ac;
#[cfg(feature = "clarabel")]
mod areas;
mod audit;
mod public;
#[cfg(feature = "clarabel")]
mod random;
mod reading;
mod solving;

use uzawa::grid::{Case, DcOpf};

const TRIANGLE: &str = include_str!("grids/triangle.m");

/// The triangle's text with each first string, which must occur once, replaced by the second.
fn edited(edits: &[(&str, &str)]) -> String {
    edits.iter().fold(TRIANGLE.replace('\r', ""), |text, (old, new)| {
        assert_eq!(text.matches(old).count(), 1, "{old:?} must occur once");
        text.replace(old, new)
    })
}

/// Each way of dividing a case among agents, with its name.
fn divisions(case: &Case) -> Vec<(&'static str, DcOpf)> {
    vec![
        ("by bus", DcOpf::by_bus(case)),
        #[cfg(feature = "clarabel")]
        ("by area", DcOpf::by_area(case)),
    ]
}

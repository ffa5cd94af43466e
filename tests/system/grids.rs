//! Power grids, from the case file to the dispatch.

mod reading;

const TRIANGLE: &str = include_str!("grids/triangle.m");

/// The triangle's text with each first string, which must occur once, replaced by the second.
fn edited(edits: &[(&str, &str)]) -> String {
    edits.iter().fold(TRIANGLE.replace('\r', ""), |text, (old, new)| {
        assert_eq!(text.matches(old).count(), 1, "{old:?} must occur once");
        text.replace(old, new)
    })
}

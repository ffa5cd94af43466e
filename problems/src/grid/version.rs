//! Whether a case's branch table has angle limits, which depends on the version of its format.
//!
//! Version 2 has angle limits in columns 12 and 13. Version 1 has none, and a solved case keeps its
//! flows from column 12 on. The other columns that the DC model reads are the same in both.

use super::matlab::{Matrix, Version};

/// The columns of a branch that both versions share.
pub(super) const SHARED_BRANCH_COLUMNS: usize = 11;
/// The columns of a branch in version 1 after a power flow, and after an optimal one.
const SOLVED_BRANCH_COLUMNS: [usize; 2] = [15, 17];
/// The columns of a generator in version 2. MATPOWER takes fewer as a sign of version 1.
const GEN_COLUMNS: usize = 21;

/// The version to read the tables in, with a warning if their widths leave room for doubt.
pub(super) fn settle(
    stated: Option<Version>,
    prefix: &str,
    generator: &Matrix,
    branch: &Matrix,
) -> (Version, Option<String>) {
    let wide = generator.columns >= GEN_COLUMNS;
    let missing = |reading: &str| {
        format!(
            "{prefix}version is not stated, so branch columns 12 and 13 are {reading}; set \
             {prefix}version to '2' if they are angle limits, or to '1' if they are solved flows"
        )
    };
    let (version, doubt) = match stated {
        Some(Version::One) if wide => {
            let doubt = format!(
                "the case is of version 1, so branch columns 12 and 13 are ignored, though gen has \
                 {} columns as in version 2; if they are angle limits, return a struct whose \
                 version is '2'",
                generator.columns
            );
            (Version::One, doubt)
        }
        Some(version) => return (version, None),
        None if wide => return (Version::Two, None),
        None if SOLVED_BRANCH_COLUMNS.contains(&branch.columns) => {
            (Version::One, missing("ignored, as in MATPOWER"))
        }
        None => (Version::Two, missing("taken as angle limits, though MATPOWER would ignore them")),
    };
    (version, (0..branch.rows).any(|row| may_limit_angle(branch.row(row))).then_some(doubt))
}

/// Whether the row would mean something else in version 2 than in version 1.
fn may_limit_angle(row: &[f64]) -> bool {
    match row.get(SHARED_BRANCH_COLUMNS..).unwrap_or_default() {
        [] | [0.0] | [0.0, 0.0, ..] => false,
        rest => rest.iter().take(2).any(|angle| angle.abs() < 360.0),
    }
}

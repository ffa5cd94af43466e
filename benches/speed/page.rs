//! The figures, and the marked parts of the page that hold them.

use std::{fmt, fs, path::Path, thread};

use crate::{BENCHMARKS, Result};

/// Measure, target, what was measured, and whether that meets the target.
pub struct Row([String; 4]);

impl Row {
    pub fn judged(measure: &str, target: &str, measured: String, met: bool) -> Self {
        Self([measure.into(), target.into(), measured, if met { "yes" } else { "**no**" }.into()])
    }

    /// A row that has no target.
    pub fn reported(measure: &str, measured: String) -> Self {
        Self([measure.into(), "–".into(), measured, "–".into()])
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|cell| write!(f, " {} |", cell.replace(['|', '\n'], " ")))
    }
}

/// What one benchmark found.
pub struct Figures {
    pub rows: Vec<Row>,
    /// A table of its own, for the part of the page that is marked with the benchmark's name.
    pub table: Option<String>,
}

impl From<Vec<Row>> for Figures {
    fn from(rows: Vec<Row>) -> Self {
        Self { rows, table: None }
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table.iter().try_for_each(|table| writeln!(f, "{table}"))?;
        self.rows.iter().try_for_each(|row| writeln!(f, "|{row}"))
    }
}

/// The processor, the system and the build.
pub fn machine() -> String {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(':'))
        .map_or("an unknown processor", |(_, model)| model.trim());
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let build = if cfg!(debug_assertions) { "debug" } else { "release" };
    let (architecture, system) = (std::env::consts::ARCH, std::env::consts::OS);
    format!("{model}, {cores} logical cores, {architecture} {system}, {build} build")
}

/// Replaces the figures of benchmark `name`. The others keep their rows and their hardware.
pub fn update(page: &Path, name: &str, figures: &Figures, machine: &str) -> Result<()> {
    let mut text = fs::read_to_string(page)?;
    let part = marked(&text, "figures")?;
    let old = &text[part.clone()];
    let mut new =
        String::from("| Name | Measure | Target | Measured | Met |\n|---|---|---|---|---|\n");
    let mut machines: Vec<(&str, Vec<String>)> = Vec::new();
    for (each, _) in BENCHMARKS {
        let label = format!("`{each}`");
        let start = format!("| {label} |");
        let hardware = if each == name {
            new.extend(figures.rows.iter().map(|row| format!("{start}{row}\n")));
            Some(machine)
        } else {
            let kept = old.lines().filter(|line| line.starts_with(&start));
            new.extend(kept.map(|line| format!("{line}\n")));
            old.lines()
                .filter_map(|line| line.strip_prefix("Hardware for ")?.split_once(": "))
                .find_map(|(labels, hardware)| labels.contains(&label).then_some(hardware))
        };
        let Some(hardware) = hardware else { continue };
        match machines.iter_mut().find(|(known, _)| *known == hardware) {
            Some((_, labels)) => labels.push(label),
            None => machines.push((hardware, vec![label])),
        }
    }
    for (hardware, labels) in machines {
        new += &format!("\nHardware for {}: {hardware}\n", labels.join(", "));
    }
    text.replace_range(part, &format!("\n\n{new}\n"));
    if let Some(table) = &figures.table {
        text.replace_range(marked(&text, name)?, &format!("\n\n{table}\n"));
    }
    Ok(fs::write(page, text)?)
}

/// The place of the text between the two markers of `part`.
fn marked(text: &str, part: &str) -> Result<std::ops::Range<usize>> {
    let (begin, end) = (format!("<!-- {part}:begin -->"), format!("<!-- {part}:end -->"));
    let from = text.find(&begin).ok_or(format!("the page lacks {begin}"))? + begin.len();
    Ok(from..from + text[from..].find(&end).ok_or(format!("the page lacks {end}"))?)
}

//! What the benchmarks of one run share: the data folder, and the solves that several rows quote.

use std::{collections::HashMap, fmt, fs, path::PathBuf, process::Command, time::Duration};

use uzawa::grid::{Case, DcOpf};
use uzawa::{Mailbox, Settings, Solver};

use crate::Result;
use crate::measure::{Run, timed};

/// Something that a benchmark needs is not there, so it is skipped.
#[derive(Debug)]
pub struct Missing(pub String);

impl fmt::Display for Missing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Missing {}

pub struct Session {
    data: PathBuf,
    /// Whether runs are cut short, only to show that the benchmarks work.
    pub quick: bool,
    solves: HashMap<String, Run>,
}

impl Session {
    pub fn new(data: PathBuf, quick: bool) -> Self {
        Self { data, quick, solves: HashMap::new() }
    }

    /// The first value in a full run, and the second in a quick one.
    pub fn size<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }

    /// A file or folder within the data folder.
    pub fn path(&self, name: &str) -> Result<PathBuf> {
        let path = self.data.join(name);
        if path.exists() {
            return Ok(path);
        }
        Err(Missing(format!("{} is missing; see docs/benchmarks.md", path.display())).into())
    }

    pub fn case(&self, name: &str) -> Result<Case> {
        Ok(Case::read(self.path(&format!("grids/{name}.m"))?)?)
    }

    /// Every grid of up to this many buses, smallest first.
    pub fn cases(&self, buses: usize) -> Result<Vec<(String, Case)>> {
        let mut cases = Vec::new();
        for entry in fs::read_dir(self.path("grids")?)? {
            let file = entry?.file_name().to_string_lossy().into_owned();
            if let Some(name) = file.strip_suffix(".m") {
                cases.push((name.to_owned(), self.case(name)?));
            }
        }
        cases.retain(|(_, case)| case.buses().len() <= buses);
        cases.sort_by_key(|(name, case)| (case.buses().len(), name.clone()));
        if cases.is_empty() {
            return Err(Missing(format!("no grid has {buses} buses or fewer")).into());
        }
        Ok(cases)
    }

    /// The default settings, with a limit that keeps one bad run from holding up the rest.
    pub fn settings(&self) -> Settings {
        Settings::new().time_limit(Duration::from_secs(self.size(60, 2)))
    }

    /// A solve by bus on `Mailbox`, timed from the parsed case on. It is made once in a session.
    pub fn solve(&mut self, name: &str) -> Result<Run> {
        if let Some(run) = self.solves.get(name) {
            return Ok(*run);
        }
        let (case, settings) = (self.case(name)?, self.settings());
        let (solution, seconds) = timed(|| {
            Solver::new(DcOpf::by_bus(&case).problem()).settings(settings).solve(Mailbox::new())
        });
        let run = Run::new(&solution?, seconds);
        self.solves.insert(name.into(), run);
        Ok(run)
    }
}

/// What a command prints, if it succeeds.
pub fn output(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output()?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    Err(String::from_utf8_lossy(&output.stderr).trim().into())
}

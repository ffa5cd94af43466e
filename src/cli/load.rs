//! Turns the `PROBLEM` argument into agents.

use std::path::Path;

use uzawa::{
    Model, Problem, Solution, families,
    grid::{AcOpf, Case, CaseError, DcOpf},
};

use super::{
    Failure,
    failure::unknown,
    overrides,
    settings::{Agents, Options},
    terminal,
};

const BUILT_IN_GRID: &str = "ieee14";

/// A problem, with what gives meaning to its agents' numbers.
pub struct Loaded {
    /// The path or the built-in name.
    pub name: String,
    pub source: Source,
    pub problem: Problem,
}

#[derive(Clone)]
pub enum Source {
    Grid(Box<DcOpf>),
    Ac(Box<AcOpf>),
    Model(Model),
}

impl Source {
    /// The case, if the problem is a grid.
    pub fn case(&self) -> Option<&Case> {
        match self {
            Self::Grid(opf) => Some(opf.case()),
            Self::Ac(opf) => Some(opf.case()),
            Self::Model(_) => None,
        }
    }
}

impl Loaded {
    /// Reads a file by its extension, or takes a built-in problem, and prints any warnings.
    pub fn new(path: &Path, options: &Options) -> Result<Self, Failure> {
        Self::with_overrides(path, options, &[])
    }

    /// The same, with parameters set by the values of `--set`.
    pub fn with_overrides(path: &Path, options: &Options, set: &[String]) -> Result<Self, Failure> {
        let name = path.display().to_string();
        let extension = path.extension().map(|text| text.to_string_lossy().to_lowercase());
        // The readers' errors name the file.
        let input = |error: &dyn std::error::Error| Failure::Input(error.to_string());
        let mut source = match extension.as_deref() {
            Some("m") => {
                let case = if options.ac { Case::read_feeder(path) } else { Case::read(path) };
                grid(&name, case.map_err(|error| input(&error))?, options)?
            }
            Some("toml" | "json") => Source::Model(Model::read(path).map_err(|e| input(&e))?),
            _ if name == BUILT_IN_GRID => grid(&name, Case::ieee14(), options)?,
            _ => Source::Model(families::built_in(&name).ok_or_else(|| no_such_problem(path))?),
        };
        match &mut source {
            Source::Model(model) => {
                refuse_part(&name, model)?;
                overrides::apply(model, set)?;
            }
            Source::Grid(_) | Source::Ac(_) if set.is_empty() => {}
            Source::Grid(_) | Source::Ac(_) => {
                return Err(Failure::at("--set", format!("{name} is a grid, with no parameters")));
            }
        }
        let problem = match &source {
            Source::Grid(opf) => opf.problem(),
            Source::Ac(opf) => opf.problem(),
            Source::Model(_) if options.ac => {
                let place = options.given("ac").map_or("--ac", |given| &given.place);
                let cause = format!("only a grid has an AC model, and {name} is none");
                return Err(Failure::at(place, cause));
            }
            Source::Model(_) if options.agents != Agents::Bus => {
                let place = options.given("areas").or(options.given("agents"));
                let place = place.map_or("--agents", |given| &given.place);
                return Err(Failure::at(
                    place,
                    format!("only a grid has areas, and {name} is none"),
                ));
            }
            Source::Model(model) => model.problem().map_err(|error| Failure::at(&name, error))?,
        };
        Ok(Self { name, source, problem })
    }

    /// The solution's message, in the problem's own terms.
    pub fn explain(&self, solution: &Solution) -> String {
        match &self.source {
            Source::Grid(opf) => opf.explain(solution),
            Source::Ac(opf) => opf.explain(solution),
            Source::Model(_) => solution.message().to_owned(),
        }
    }
}

/// A run of a file that waits for an owner elsewhere would never begin.
fn refuse_part(name: &str, model: &Model) -> Result<(), Failure> {
    let Some(constraint) = model.remote_constraints().next() else { return Ok(()) };
    let cause = format!(
        "constraint {constraint:?} is owned elsewhere, so this is only a part of a problem; add it \
         to its site with `uzawa enrol`"
    );
    Err(Failure::at(name, cause))
}

/// The optimal power flow of `case`, divided among agents.
pub fn divide_grid(case: &Case, agents: Agents, is_ac: bool) -> Result<Source, CaseError> {
    let dc = |opf| Source::Grid(Box::new(opf));
    let ac = |opf| Source::Ac(Box::new(opf));
    match (is_ac, agents) {
        (false, Agents::Bus) => Ok(dc(DcOpf::by_bus(case))),
        (false, Agents::Area(None)) => Ok(dc(DcOpf::by_area(case))),
        (false, Agents::Area(Some(count))) => DcOpf::by_partition(case, count).map(dc),
        (true, Agents::Bus) => AcOpf::by_bus(case).map(ac),
        (true, Agents::Area(None)) => AcOpf::by_area(case).map(ac),
        (true, Agents::Area(Some(count))) => AcOpf::by_partition(case, count).map(ac),
    }
}

fn grid(name: &str, case: Case, options: &Options) -> Result<Source, Failure> {
    let source = divide_grid(&case.with_ratings(options.ratings), options.agents, options.ac);
    let source = source.map_err(|error| Failure::at(name, error))?;
    for warning in source.case().into_iter().flat_map(Case::warnings) {
        terminal::warn(format_args!("{name}: {warning}"));
    }
    Ok(source)
}

fn no_such_problem(path: &Path) -> Failure {
    let kinds = "a problem is a MATPOWER case (.m), a problem file (.toml, .json) or one of";
    let names: Vec<&str> =
        [BUILT_IN_GRID].into_iter().chain(families::NAMES.iter().copied()).collect();
    let listed = names.join(", ");
    if path.exists() || path.extension().is_some() {
        return Failure::in_file(path, format!("{kinds} {listed}"));
    }
    let unknown = unknown("problem", &path.to_string_lossy(), names);
    Failure::Input(format!("{unknown}\n{kinds} {listed}"))
}

//! Turns the `PROBLEM` argument into agents.

use std::path::Path;

use uzawa::{
    Model, families,
    grid::Case,
    site::{
        settings::Options,
        source::{Agents, Loaded, Source},
        text::unknown,
    },
};

use super::{Failure, overrides, terminal};

const BUILT_IN_GRID: &str = "ieee14";

/// The problem at `path`, with parameters set by the values of `--set`.
pub fn problem(path: &Path, options: &Options, set: &[String]) -> Result<Loaded, Failure> {
    let (name, source) = (path.display().to_string(), source(path, options, set)?);
    let problem = source.problem().map_err(|error| Failure::at(&name, error))?;
    Ok(Loaded { name, source, problem })
}

/// Reads a file by its extension, or takes a built-in problem, and prints any warnings.
pub fn source(path: &Path, options: &Options, set: &[String]) -> Result<Source, Failure> {
    let name = path.display().to_string();
    let extension = path.extension().map(|text| text.to_string_lossy().to_lowercase());
    // The readers' errors name the file.
    let input = |error: &dyn std::error::Error| Failure::Input(error.to_string());
    let mut source = match extension.as_deref() {
        Some("m") => {
            let case = if options.ac { Case::read_feeder(path) } else { Case::read(path) };
            grid(&name, case.map_err(|error| input(&error))?, options)?
        }
        Some("toml" | "json") => Source::of_model(Model::read(path).map_err(|e| input(&e))?),
        _ if name == BUILT_IN_GRID => grid(&name, Case::ieee14(), options)?,
        _ => Source::of_model(families::built_in(&name).ok_or_else(|| no_such_problem(path))?),
    };
    source.check_whole().map_err(|cause| Failure::at(&name, cause))?;
    let Some(model) = source.model_mut() else {
        let refusal = Failure::at("--set", format!("{name} is a grid, with no parameters"));
        return if set.is_empty() { Ok(source) } else { Err(refusal) };
    };
    overrides::apply(model, set)?;
    if let Some(given) = options.given("ac").filter(|_| options.ac) {
        return Err(given.refuse(format!("only a grid has an AC model, and {name} is none")));
    }
    match options
        .given("areas")
        .or(options.given("agents"))
        .filter(|_| options.agents != Agents::Bus)
    {
        Some(given) => Err(given.refuse(format!("only a grid has areas, and {name} is none"))),
        None => Ok(source),
    }
}

fn grid(name: &str, case: Case, options: &Options) -> Result<Source, Failure> {
    let source = Source::grid(&case.with_ratings(options.ratings), options.agents, options.ac);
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

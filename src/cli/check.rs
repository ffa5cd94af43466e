//! `uzawa check`: what a problem is, without solving it.

use std::{path::PathBuf, process::ExitCode};

use serde::Serialize;
use serde_json::{Map, Value};
use uzawa::{
    Agent, GuardedConstraint, Method, Problem, RowKind,
    site::{settings::group, source::Loaded, text::counted},
};

use super::{
    Failure,
    flags::Flags,
    load,
    output::{self, Text},
    terminal,
};

#[derive(clap::Args)]
pub struct Args {
    /// A MATPOWER case (.m), a problem file (.toml, .json) or a built-in name such as ieee14
    problem: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: Flags<{ group::PROBLEM | group::LOG }>,
}

#[derive(Serialize)]
struct Findings {
    #[serde(flatten)]
    sizes: Sizes,
    graph: Links,
    assumptions: Assumptions,
    methods: Methods,
    /// By `agent.name`, each a number or a list.
    parameters: Map<String, Value>,
    guarded: Vec<GuardedConstraint>,
}

/// The most parameters, and the most guarded constraints, in the table.
const LISTED: usize = 40;

/// The inequalities and equalities are those whose multipliers travel.
#[derive(Default, Serialize)]
pub struct Sizes {
    pub agents: usize,
    pub variables: usize,
    pub inequalities: usize,
    pub equalities: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    local_constraints: Option<usize>,
}

#[derive(Serialize)]
struct Links {
    links: usize,
    components: usize,
    largest_component: usize,
    mean_degree: f64,
    max_degree: usize,
}

/// The four parts of the paper's Assumption 1.
#[derive(Serialize)]
struct Assumptions {
    strong_convexity: Finding,
    lipschitz: Finding,
    slater: Finding,
    full_row_rank: Finding,
}

#[derive(Serialize)]
struct Methods {
    auto: Finding,
    paper: Finding,
    sync: Finding,
}

/// Whether something holds, if that is known, and why.
#[derive(Serialize)]
struct Finding {
    holds: Option<bool>,
    reason: String,
}

impl Finding {
    fn new(holds: impl Into<Option<bool>>, reason: impl Into<String>) -> Self {
        Self { holds: holds.into(), reason: reason.into() }
    }
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let loaded = load::problem(&args.problem, &args.settings.load()?, &[])?;
    let mut sizes = Sizes::new(&loaded.problem);
    let (mut parameters, mut guarded) = (Map::new(), Vec::new());
    let assumptions = match loaded.source.model() {
        None => Assumptions::of_grid(&loaded.problem),
        Some(model) => {
            let audit = model.audit().map_err(|error| Failure::at(&loaded.name, error))?;
            sizes.local_constraints = Some(audit.local_constraints());
            guarded = audit.guarded().to_vec();
            parameters.extend(model.parameters().map(|(name, values)| match values {
                &[value] => (name, value.into()),
                _ => (name, values.into()),
            }));
            let [strong_convexity, lipschitz, slater, full_row_rank] = std::array::from_fn(|k| {
                let part = &audit.assumptions()[k];
                Finding::new(part.holds(), part.detail())
            });
            Assumptions { strong_convexity, lipschitz, slater, full_row_rank }
        }
    };
    let methods = Methods::new(&loaded.problem, &assumptions);
    let graph = Links::new(&loaded)?;
    let findings = Findings { sizes, graph, assumptions, methods, parameters, guarded };
    if args.json {
        output::print_json(&findings)?;
    } else {
        terminal::print(findings.text(&loaded).as_str())?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Sizes {
    pub fn new(problem: &Problem) -> Self {
        let mut sizes = Self { agents: problem.len(), ..Self::default() };
        for shape in problem.agents().map(|(_, agent)| agent.oracle().shape()) {
            sizes.variables += shape.variable_count();
            sizes.inequalities += shape.row_count(RowKind::Inequality);
            sizes.equalities += shape.row_count(RowKind::Equality);
        }
        sizes
    }
}

impl Links {
    fn new(loaded: &Loaded) -> Result<Self, Failure> {
        let graph = loaded.problem.graph().map_err(|error| Failure::at(&loaded.name, error))?;
        let (links, components) = (graph.edges().count(), graph.components());
        let degrees = loaded.problem.agents().map(|(id, _)| graph.neighbours(id).len());
        Ok(Self {
            links,
            components: components.len(),
            largest_component: components.iter().map(Vec::len).max().unwrap_or(0),
            mean_degree: 2.0 * links as f64 / loaded.problem.len().max(1) as f64,
            max_degree: degrees.max().unwrap_or(0),
        })
    }
}

impl Assumptions {
    /// A grid's terms are affine, so only the costs need looking at.
    fn of_grid(problem: &Problem) -> Self {
        let is_flat = |agent: &&Agent| {
            let oracle = agent.oracle();
            oracle.shape().variable_count() > 0 && oracle.strong_convexity() <= 0.0
        };
        let flat: Vec<&Agent> = problem.agents().map(|(_, agent)| agent).filter(is_flat).collect();
        let strong_convexity = match flat.first().map(|agent| agent.name()) {
            None => Finding::new(true, "every ρ is positive"),
            Some(first) => {
                let (count, all) = (flat.len(), problem.len());
                Finding::new(false, format!("ρ is 0 for {count} of {all} agents, first {first:?}"))
            }
        };
        Self {
            strong_convexity,
            lipschitz: Finding::new(true, "every term is affine"),
            slater: Finding::new(None, "not tested for a grid"),
            full_row_rank: Finding::new(None, "not tested for a grid"),
        }
    }
}

impl Methods {
    fn new(problem: &Problem, assumptions: &Assumptions) -> Self {
        let proven = [assumptions.slater.holds, assumptions.full_row_rank.holds] == [Some(true); 2];
        let [auto, paper, sync] = [Method::Auto, Method::Paper, Method::Sync].map(|method| {
            match problem.supports(method) {
                Err(uzawa::Error::Method { agent, cause, .. }) => {
                    Finding::new(false, format!("agent {agent:?} {cause}"))
                }
                Err(error) => Finding::new(false, error.to_string()),
                Ok(()) if method == Method::Auto => {
                    Finding::new(true, "proven to converge if there is an optimum with multipliers")
                }
                Ok(()) if proven => Finding::new(true, "proven to converge"),
                Ok(()) => Finding::new(true, "runs, but its proof needs all four assumptions"),
            }
        });
        Self { auto, paper, sync }
    }
}

impl Findings {
    fn text(&self, loaded: &Loaded) -> Text {
        let Self { sizes, graph, assumptions, methods, parameters, guarded } = self;
        let mut text = Text::default();
        text.field("problem", output::describe(loaded));
        text.field("agents", sizes.agents);
        text.field("variables", sizes.variables);
        text.field("inequalities", format!("{} between agents", sizes.inequalities));
        text.field("equalities", format!("{} between agents", sizes.equalities));
        if let Some(count) = sizes.local_constraints {
            text.field("local", counted(count, "constraint", "s") + " within one agent");
        }
        text.field("links", graph.links);
        text.field(
            "neighbours",
            format!("{:.1} on average, at most {}", graph.mean_degree, graph.max_degree),
        );
        let largest = counted(graph.largest_component, "agent", "s");
        text.field("components", format!("{}, the largest of {largest}", graph.components));
        list_parameters(&mut text, parameters);
        list_guarded(&mut text, guarded);

        let mut list = |heading, findings: &[(&str, &Finding)]| {
            text.heading(heading);
            for (name, Finding { holds, reason }) in findings {
                let holds = holds.map_or("unknown", |holds| if holds { "yes" } else { "no" });
                text.field(&format!("  {name:<19}"), format!("{holds:<7} {reason}"));
            }
        };
        let parts = [
            ("strong convexity", &assumptions.strong_convexity),
            ("Lipschitz couplings", &assumptions.lipschitz),
            ("Slater's condition", &assumptions.slater),
            ("full row rank", &assumptions.full_row_rank),
        ];
        list("The paper's assumptions", &parts);
        let named = [("auto", &methods.auto), ("paper", &methods.paper), ("sync", &methods.sync)];
        list("Methods that apply", &named);
        text
    }
}

fn list_parameters(text: &mut Text, parameters: &Map<String, Value>) {
    let number = |value: &Value| value.as_f64().map(plain).unwrap_or_default();
    let row = |(name, value): (&String, &Value)| {
        let shown = match value.as_array() {
            Some(values) => {
                let first: Vec<_> = values.iter().take(3).map(number).collect();
                let more = if values.len() > first.len() { ", …" } else { "" };
                format!("{} values: {}{more}", values.len(), first.join(", "))
            }
            None => number(value),
        };
        [name.clone(), shown]
    };
    if !parameters.is_empty() {
        text.heading(heading("Parameters", parameters.len()));
        text.table(["name", "value"], 2, parameters.iter().take(LISTED).map(row));
    }
}

fn list_guarded(text: &mut Text, guarded: &[GuardedConstraint]) {
    let row = |constraint: &GuardedConstraint| {
        [
            constraint.name().to_owned(),
            constraint.owner().to_owned(),
            format!("{} {}", constraint.sense().replace('_', " "), plain(constraint.limit())),
            constraint.holders().to_string(),
            constraint.fallbacks().map_or("unbounded".to_owned(), plain),
        ]
    };
    if !guarded.is_empty() {
        text.heading(heading("Guarded constraints", guarded.len()));
        let header = ["name", "owner", "limit", "holders", "fallbacks"];
        text.table(header, 3, guarded.iter().take(LISTED).map(row));
    }
}

fn heading(title: &str, count: usize) -> String {
    if count <= LISTED {
        return title.to_owned();
    }
    format!("{title}, the first {LISTED} of {count} (--json has all)")
}

/// A number as it was written, without the rounding of a sum.
fn plain(value: f64) -> String {
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    format!("{rounded:?}").trim_end_matches(".0").to_owned()
}

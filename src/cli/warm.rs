//! The state that `--json` saves and `--warm-start` reads.

use std::{fmt, path::Path};

use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use uzawa::{
    Problem, Solution, WarmStart,
    site::{source::structure, text},
};

use super::{Failure, check::Sizes};

const VERSION: u32 = 1;
const FILE_MEBIBYTES: u64 = 256;

/// The value of the result's key `warm_start`.
#[derive(Serialize, Deserialize)]
pub struct Saved<State = WarmStart> {
    version: u32,
    /// A digest of the agents and their coupling, which leaves out the data.
    structure: String,
    state: State,
}

/// The state at the end of a run, if it has a point worth starting from.
pub fn save(problem: &Problem, solution: &Solution) -> Option<Saved> {
    let state = solution.warm_start();
    (!state.is_empty()).then(|| Saved { version: VERSION, structure: structure(problem), state })
}

/// The state saved in the result at `path`, which must be of a problem shaped like `problem`.
pub fn read(path: &Path, problem: &Problem) -> Result<WarmStart, Failure> {
    #[derive(Deserialize)]
    struct Earlier<State> {
        warm_start: Option<Saved<State>>,
    }

    fn parse<'a, State: Deserialize<'a>>(text: &'a str) -> Result<Saved<State>, String> {
        let earlier: Earlier<State> = serde_json::from_str(text)
            .map_err(|error| format!("not a result of `uzawa solve --json`: {error}"))?;
        earlier.warm_start.ok_or_else(|| {
            "no `warm_start` here; give the output of a `uzawa solve --json` that reached a point"
                .to_owned()
        })
    }

    let refuse = |cause: String| Failure::in_file(path, cause);
    let text = text::read(path, FILE_MEBIBYTES)?;
    // Another version's state may not parse, so read the version first.
    let header = parse::<IgnoredAny>(&text).map_err(refuse)?;
    if header.version != VERSION {
        let found = header.version;
        return Err(refuse(format!("its warm start has version {found}; this reads {VERSION}")));
    }
    if header.structure != structure(problem) {
        return Err(refuse(
            "the result of another problem; a warm start needs the same agents, variables and \
             constraints, though their data may differ"
                .to_owned(),
        ));
    }
    let size = parse::<Size>(&text).map_err(refuse)?.state;
    let Sizes { agents, variables, inequalities, equalities, .. } = Sizes::new(problem);
    let numbers = variables + inequalities + equalities;
    if size.agents > agents || size.numbers > numbers {
        return Err(refuse(format!(
            "its warm start has {} agents and {} numbers, but the problem has only {agents} and \
             {numbers}",
            size.agents, size.numbers
        )));
    }
    Ok(parse(&text).map_err(refuse)?.state)
}

/// How much a state holds. Reading this in place of the state takes no memory.
#[derive(Default)]
struct Size {
    agents: usize,
    numbers: usize,
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Size {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        #[derive(Deserialize)]
        struct Start {
            x: Vec<IgnoredAny>,
            multipliers: Vec<IgnoredAny>,
        }

        while let Some((_, start)) = map.next_entry::<IgnoredAny, Start>()? {
            self.agents += 1;
            self.numbers += start.x.len() + start.multipliers.len();
        }
        Ok(self)
    }
}

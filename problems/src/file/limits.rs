//! The limits that let any problem file be read, or refused, within about 2 GB of memory.

use super::tree::Fault;

pub(super) const MAX_BYTES: usize = 64 << 20;
const MAX_DEPTH: usize = 16;
pub(super) const MAX_VALUES: usize = 8_000_000;
/// TOML's parser builds its whole tree before any value can be counted. Each table or list follows
/// a sign of the first kind and each other value one of the rest, so their numbers bound its memory.
const TOML_SIGNS: [&str; 3] = ["[{.", ",", "="];
pub(super) const MAX_TOML_SIGNS: usize = 8_000_000;
/// The bytes in all names as the agents keep them: `agent.variable` repeats its agent's name, and
/// each agent in a constraint has that constraint's.
pub(super) const MAX_NAME_BYTES: usize = 256 << 20;
/// The most memory that a model and its problem may need, by the estimate of [`Size`].
pub(super) const MAX_MODEL_BYTES: usize = 1_800_000_000;

// The bytes that each part takes in a model and its problem together, from measurements.
const AGENT: usize = 1250;
const VARIABLE: usize = 450;
const CONSTRAINT: usize = 1450;
const TERM: usize = 300;
/// Each agent in a constraint after the first.
const FURTHER_AGENT: usize = 360;
const CURVE: usize = 330;
const NAME_BYTE: usize = 2;
/// An agent with parameters or guards.
const EXTENSION: usize = 1000;
const PARAMETER: usize = 400;
const PARAMETER_VALUE: usize = 24;
/// A variable, term or curve of an agent with parameters, which is also kept as it was written.
const FORMULA: usize = 300;
const REFERENCE: usize = 700;
const SUMMAND: usize = 600;
const GUARD: usize = 1500;
const FALLBACK: usize = 400;

pub(super) fn check_toml_signs(text: &str) -> Result<(), Fault> {
    for signs in TOML_SIGNS {
        let mut places = text.match_indices(|sign| signs.contains(sign));
        if let Some((at, _)) = places.nth(MAX_TOML_SIGNS) {
            let cause = format!("the file has more than {MAX_TOML_SIGNS} of the signs {signs:?}");
            return Err(Fault::new(at, cause));
        }
    }
    Ok(())
}

/// How many values of a file have been read.
#[derive(Default)]
pub(super) struct Count(usize);

impl Count {
    /// Counts the value at the offset `at`, which lies inside `depth` lists and tables.
    pub fn add_value(&mut self, at: usize, depth: usize) -> Result<(), Fault> {
        self.0 += 1;
        if depth > MAX_DEPTH {
            return Err(Fault::new(at, format!("values are nested more than {MAX_DEPTH} deep")));
        }
        if self.0 > MAX_VALUES {
            return Err(Fault::new(at, format!("the file has more than {MAX_VALUES} values")));
        }
        Ok(())
    }
}

/// A running estimate of a model's memory. A *curve* is a square, absolute value or logarithm.
#[derive(Default)]
pub(super) struct Size {
    bytes: usize,
    name_bytes: usize,
}

impl Size {
    pub fn add_agent(&mut self) -> Result<(), String> {
        self.add(AGENT)
    }

    pub fn add_variable(&mut self, name_bytes: usize, curves: usize) -> Result<(), String> {
        self.add_name(name_bytes)?;
        self.add(VARIABLE + curves * CURVE)
    }

    pub fn add_name(&mut self, name_bytes: usize) -> Result<(), String> {
        self.name_bytes += name_bytes;
        if self.name_bytes > MAX_NAME_BYTES {
            return Err(format!(
                "the full names, agent.variable, and the constraints' names in each of their \
                 agents pass the limit of {} MiB in all; shorten the names",
                MAX_NAME_BYTES >> 20
            ));
        }
        self.add(name_bytes * NAME_BYTE)
    }

    pub fn add_constraint(&mut self) -> Result<(), String> {
        self.add(CONSTRAINT)
    }

    pub fn add_term(&mut self, curves: usize, further_agent: bool) -> Result<(), String> {
        self.add(TERM + curves * CURVE + usize::from(further_agent) * FURTHER_AGENT)
    }

    pub fn add_extension(&mut self) -> Result<(), String> {
        self.add(EXTENSION)
    }

    pub fn add_parameter(&mut self, name_bytes: usize, values: usize) -> Result<(), String> {
        self.add_name(name_bytes)?;
        self.add(PARAMETER + values * PARAMETER_VALUE)
    }

    /// A variable or a term of an agent with parameters, which names `references` of them.
    pub fn add_formula(&mut self, curves: usize, references: usize) -> Result<(), String> {
        self.add((1 + curves) * FORMULA + references * REFERENCE)
    }

    pub fn add_references(&mut self, references: usize) -> Result<(), String> {
        self.add(references * REFERENCE)
    }

    /// So many summands, and parameters in them, in a formula's text or in what it multiplies out to.
    pub fn add_summands(&mut self, count: usize) -> Result<(), String> {
        self.add(count.saturating_mul(SUMMAND))
    }

    /// An argument of a function, which may take a variable and a constraint of its own.
    pub fn add_argument(&mut self) -> Result<(), String> {
        self.add(VARIABLE + CONSTRAINT)
    }

    pub fn add_guard(&mut self, name_bytes: usize) -> Result<(), String> {
        self.add(GUARD + name_bytes * NAME_BYTE)
    }

    /// How many flows along links fit in what is left, each with a copy of its row.
    pub fn room_for_flows(&self) -> usize {
        (MAX_MODEL_BYTES - self.bytes.min(MAX_MODEL_BYTES))
            / (VARIABLE + 2 * (TERM + FURTHER_AGENT) + CONSTRAINT)
    }

    pub fn add_fallback(&mut self) -> Result<(), String> {
        self.add(FALLBACK)
    }

    fn add(&mut self, bytes: usize) -> Result<(), String> {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes > MAX_MODEL_BYTES {
            return Err(format!(
                "here the problem passes the limit of {} MB of memory for a problem file; build a \
                 larger one with the library's `Model`",
                MAX_MODEL_BYTES / 1_000_000
            ));
        }
        Ok(())
    }
}

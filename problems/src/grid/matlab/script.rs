//! Runs a case file, statement by statement.

use super::expression::Evaluator;
use super::scanner::{MAX_NESTING, Scanner};
use super::{Matrix, Result, columns};
use crate::grid::CaseError;

/// The fields that hold the grid's data.
const DATA: [&str; 5] = ["baseMVA", "bus", "gen", "branch", "gencost"];
/// Fields through which `rundcopf` takes further constraints and costs.
const EXTENSIONS: [&str; 3] = ["A", "N", "userfcn"];
/// Fields that `rundcopf` ignores until they are switched on, with what they hold.
const DORMANT: [(&str, &str); 4] = [
    ("dcline", "DC lines"),
    ("reserves", "reserve requirements"),
    ("if", "interface limits"),
    ("softlims", "soft limits"),
];
/// Commands that only print.
const HARMLESS: [&str; 6] = ["disp", "display", "fprintf", "warning", "format", "clc"];
/// Words that open a block, which `end` closes.
const BLOCKS: [&str; 6] = ["if", "for", "parfor", "while", "switch", "try"];
/// How many variables and fields a file may define.
const MAX_VARIABLES: usize = 10_000;

/// A version of MATPOWER's case format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::grid) enum Version {
    One,
    Two,
}

/// The data that a file leaves behind.
pub(in crate::grid) struct Tables {
    /// The struct's name and a dot, or nothing where the function returns separate matrices.
    pub prefix: String,
    /// The version, if the file states it or returns separate matrices.
    pub version: Option<Version>,
    /// baseMVA, bus, gen, branch and gencost. The last is empty if the file has none.
    pub data: [Matrix; 5],
    pub warnings: Vec<String>,
}

pub(in crate::grid) fn run(text: &str) -> Result<Tables> {
    let mut script = Script {
        evaluator: Evaluator::new(text),
        prefix: "mpc.".to_owned(),
        version: None,
        started: false,
        open_ifs: Vec::new(),
        warnings: Vec::new(),
    };
    while script.next_statement()? && script.statement()? {
        if script.evaluator.variables.len() > MAX_VARIABLES {
            let cause =
                format!("the file defines more than the limit of {MAX_VARIABLES} variables");
            return Err(script.evaluator.scanner.error(cause));
        }
    }
    if let Some(&line) = script.open_ifs.last() {
        return Err(CaseError::at(line, "this `if` is never closed"));
    }
    script.finish()
}

struct Script<'a> {
    evaluator: Evaluator<'a>,
    prefix: String,
    /// What the last assignment to the field `version` gave.
    version: Option<Result<Version>>,
    /// Whether the function line or an assignment has been read.
    started: bool,
    /// The line of each `if` whose body is running.
    open_ifs: Vec<usize>,
    warnings: Vec<String>,
}

impl<'a> Script<'a> {
    fn finish(mut self) -> Result<Tables> {
        let prefix = self.prefix;
        let found = DATA.map(|field| self.evaluator.variables.remove(&*format!("{prefix}{field}")));
        if found.iter().all(Option::is_none) {
            return Err(CaseError::new(format!("not a MATPOWER case: {prefix}bus is missing")));
        }
        let mut data: [Matrix; 5] = Default::default();
        for ((slot, matrix), field) in data.iter_mut().zip(found).zip(DATA) {
            let missing = || CaseError::new(format!("{prefix}{field} is missing"));
            let matrix = matrix.or_else(|| (field == "gencost").then(|| Ok(Matrix::default())));
            *slot = matrix.ok_or_else(missing)??;
        }
        let version =
            if prefix.is_empty() { Some(Version::One) } else { self.version.transpose()? };
        Ok(Tables { prefix, version, data, warnings: self.warnings })
    }

    /// Moves to the start of a statement, if one is left.
    fn next_statement(&mut self) -> Result<bool> {
        let scanner = &mut self.evaluator.scanner;
        loop {
            scanner.skip_blank()?;
            if scanner.peek().is_none() || !scanner.at_statement_end() {
                return Ok(scanner.peek().is_some());
            }
            scanner.advance();
        }
    }

    /// Runs one statement, and tells whether the function goes on.
    fn statement(&mut self) -> Result<bool> {
        let scanner = &mut self.evaluator.scanner;
        let line = scanner.line();
        if scanner.peek() == Some(b'[') {
            return self.column_names(line).map(|()| true);
        }
        let word = scanner.path()?.ok_or_else(|| scanner.expected("a MATLAB statement"))?;
        scanner.skip_blank()?;
        let assigned = scanner.peek() == Some(b'=') && scanner.ahead(1) != Some(b'=');
        match word {
            _ if assigned => self.assign(word, line)?,
            "function" if self.started => return Ok(false),
            "function" => self.function_line()?,
            "return" => {
                self.open_ifs.clear();
                return Ok(false);
            }
            "end" | "endif" | "endfunction" => drop(self.open_ifs.pop()),
            "if" => self.condition(line)?,
            "else" if self.open_ifs.pop().is_some() => drop(self.skip_block(line, false)?),
            "define_constants" => {
                let constants = columns::constants();
                let constants = constants.map(|(name, value)| (name, Ok(Matrix::scalar(value))));
                self.evaluator.variables.extend(constants);
                self.evaluator.spend(columns::constants().count())?;
                self.evaluator.scanner.skip(word, false)?;
            }
            "clear" | "close" if self.evaluator.variables.is_empty() => {
                scanner.skip(word, false)?
            }
            _ if HARMLESS.contains(&word) => scanner.skip(word, false)?,
            _ if BLOCKS.contains(&word) => return Err(refusal(line, word)),
            _ => self.assign_part(word, line)?,
        }
        Ok(true)
    }

    /// The field of the case that `path` lies in.
    fn field(&self, path: &'a str) -> Option<&'a str> {
        path.strip_prefix(&self.prefix)?.split('.').next()
    }

    fn holds_data(&self, path: &'a str) -> bool {
        self.prefix.strip_suffix('.') == Some(path)
            || self.field(path).is_some_and(|field| DATA.contains(&field))
    }

    /// `[a, b, ...]`, with `~` for an output that is not wanted.
    fn name_list(&mut self) -> Result<Option<Vec<&'a str>>> {
        let scanner = &mut self.evaluator.scanner;
        let mut names = Vec::new();
        scanner.advance();
        while names.len() < MAX_VARIABLES {
            scanner.skip_blank()?;
            if scanner.eat("]") {
                scanner.skip_blank()?;
                return Ok(Some(names));
            } else if scanner.eat("~") {
                names.push("~");
            } else if let Some(name) = scanner.name()? {
                names.push(name);
            } else if !scanner.eat(",") {
                break;
            }
        }
        Ok(None)
    }

    fn function_line(&mut self) -> Result<()> {
        self.started = true;
        let outputs = match self.evaluator.scanner.peek() {
            Some(b'[') => self.name_list()?,
            _ => self.evaluator.scanner.name()?.map(|name| vec![name]),
        };
        let scanner = &mut self.evaluator.scanner;
        scanner.skip_blank()?;
        self.prefix = match outputs.filter(|_| scanner.eat("=")).as_deref() {
            Some([name]) => format!("{name}."),
            Some(["baseMVA", "bus", "gen", "branch", ..]) => String::new(),
            _ => return Err(scanner.error("the function does not return a MATPOWER case")),
        };
        scanner.skip("the function line", false)
    }

    /// `[PQ, PV, ...] = idx_bus` and its like.
    fn column_names(&mut self, line: usize) -> Result<()> {
        let refused = || refusal(line, "[");
        let names = self.name_list()?.ok_or_else(refused)?;
        let scanner = &mut self.evaluator.scanner;
        let assigned = scanner.eat("=");
        scanner.skip_blank()?;
        let values = scanner.name()?.and_then(columns::outputs).filter(|_| assigned);
        scanner.eat("()");
        for (name, value) in names.into_iter().zip(values.ok_or_else(refused)?) {
            if self.holds_data(name) {
                return Err(refused());
            }
            self.evaluator.variables.insert(name, Ok(Matrix::scalar(value)));
        }
        Ok(())
    }

    /// `path = ...`
    fn assign(&mut self, path: &'a str, line: usize) -> Result<()> {
        self.evaluator.scanner.advance();
        self.evaluator.scanner.skip_blank()?;
        self.evaluator.target = path;
        let mut start = self.evaluator.scanner;
        if self.holds_data(path) && !self.field(path).is_some_and(|field| path.ends_with(field)) {
            // Only an empty struct, before any field of it, may be assigned whole.
            let empty = start.eat("struct()") || start.eat("struct") || start.eat("[]");
            let given = |field| self.evaluator.stored(&format!("{}{field}", self.prefix)).is_ok();
            let fresh = !DATA.into_iter().any(given);
            start.skip_blank()?;
            if !(empty && fresh && start.at_statement_end()) {
                return Err(refusal(line, path));
            }
            (self.evaluator.scanner, self.version) = (start, None);
            return Ok(());
        }
        self.started = true;
        let written = start;
        let value = match self.evaluator.value() {
            Err(error) if self.holds_data(path) => return Err(error),
            Err(error) => {
                self.evaluator.scanner = start;
                if matches!(start.name(), Ok(Some("eval" | "evalc" | "evalin"))) {
                    return Err(refusal(line, path));
                }
                self.evaluator.scanner.skip(path, false)?;
                Err(error)
            }
            value => value,
        };
        if path.strip_prefix(&self.prefix) == Some("version") {
            self.version = version(written, value.as_ref().ok(), path);
        }
        if !value.as_ref().is_ok_and(|matrix| matrix.cells.is_empty()) {
            self.note_field(path, line)?;
        }
        // Fields of other structs are not followed, since the struct may be replaced whole.
        let followed = !path.contains('.') || self.field(path).is_some_and(|f| path.ends_with(f));
        let value = if followed { value } else { Err(refusal(line, path)) };
        self.evaluator.variables.insert(path, value);
        Ok(())
    }

    /// Warns of, or refuses, a field that belongs to a larger model than ours.
    fn note_field(&mut self, path: &'a str, line: usize) -> Result<()> {
        let Some(field) = self.field(path).filter(|_| !self.prefix.is_empty()) else {
            return Ok(());
        };
        let name = format!("{}{field}", self.prefix);
        if EXTENSIONS.contains(&field) {
            let cause = format!("{name} adds constraints or costs, which are not supported");
            return Err(CaseError::at(line, cause));
        }
        if let Some((_, what)) = DORMANT.iter().find(|(dormant, _)| *dormant == field) {
            let warning = format!("{name} is ignored: the model has no {what}");
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
        Ok(())
    }

    /// `path(...) = ...`
    fn assign_part(&mut self, path: &'a str, line: usize) -> Result<()> {
        if self.holds_data(path) {
            return self.change_part(path, line);
        }
        // Another variable that cannot be changed matters only if the data come to depend on it.
        let start = self.evaluator.scanner;
        if self.evaluator.stored(path).is_ok() && self.change_part(path, line).is_ok() {
            return self.note_field(path, line);
        }
        let scanner = &mut self.evaluator.scanner;
        *scanner = start;
        loop {
            if matches!(scanner.peek(), Some(b'(' | b'{')) {
                scanner.skip(path, true)?;
            } else if !(scanner.eat(".") && scanner.name()?.is_some()) {
                break;
            }
            scanner.skip_blank()?;
        }
        if !scanner.eat("=") {
            return Err(refusal(line, path));
        }
        scanner.skip(path, false)?;
        self.note_field(path, line)?;
        self.evaluator.variables.insert(path, Err(refusal(line, path)));
        Ok(())
    }

    /// `matrix(subscripts) = ...`
    fn change_part(&mut self, path: &'a str, line: usize) -> Result<()> {
        let failed = |error: CaseError| {
            CaseError::at(line, format!("cannot apply this change to {path}: {}", error.cause()))
        };
        let evaluator = &mut self.evaluator;
        evaluator.target = path;
        if self.prefix.strip_suffix('.') == Some(path) || !evaluator.scanner.eat("(") {
            return Err(refusal(line, path));
        }
        let at = evaluator.subscripts(path, 0).map_err(failed)?;
        evaluator.scanner.skip_blank()?;
        if !evaluator.scanner.eat("=") {
            return Err(refusal(line, path));
        }
        evaluator.scanner.skip_blank()?;
        // Only `[]` written out deletes. A variable that is empty does not.
        let bracketed = evaluator.scanner.peek() == Some(b'[');
        let value = evaluator.value().map_err(failed)?;
        if bracketed && value.shape() == (0, 0) {
            evaluator.delete_part(path, at).map_err(failed)
        } else {
            evaluator.set_part(path, at, &value).map_err(failed)
        }
    }

    /// `if flag`, with which some files switch a block of changes off.
    fn condition(&mut self, line: usize) -> Result<()> {
        let flag = self.evaluator.value().ok().and_then(|value| value.as_scalar());
        let flag = flag.filter(|flag| !flag.is_nan()).ok_or_else(|| refusal(line, "if"))?;
        if flag != 0.0 || self.skip_block(line, true)? {
            self.open_ifs.push(line);
        }
        if self.open_ifs.len() > MAX_NESTING {
            return Err(self.evaluator.scanner.too_deep());
        }
        Ok(())
    }

    /// Skips past the block's `end`, or past its `else` if wanted. Tells whether it was `else`.
    fn skip_block(&mut self, line: usize, until_else: bool) -> Result<bool> {
        let mut depth = 0_usize;
        while self.next_statement()? {
            let scanner = &mut self.evaluator.scanner;
            match scanner.path()? {
                Some("end" | "endif") if depth == 0 => return Ok(false),
                Some("else") if depth == 0 && until_else => return Ok(true),
                Some("elseif") if depth == 0 => return Err(refusal(scanner.line(), "elseif")),
                Some("end" | "endif") => depth -= 1,
                Some(word) if BLOCKS.contains(&word) => depth += 1,
                _ => {}
            }
            scanner.skip("a bracket", false)?;
        }
        Err(CaseError::at(line, "this `if` is never closed"))
    }
}

/// The version given by the text at `scanner`, or else by its `value`, if either can be read.
fn version(
    mut scanner: Scanner<'_>,
    value: Option<&Matrix>,
    path: &str,
) -> Option<Result<Version>> {
    let (number, shown) = match scanner.string() {
        Ok(Some(text)) => (text.trim().parse().ok(), format!("'{text:.40}'")),
        _ => match value?.as_scalar() {
            Some(number) => (Some(number), number.to_string()),
            None => (None, "a matrix".to_owned()),
        },
    };
    Some(match number {
        Some(1.0) => Ok(Version::One),
        Some(2.0) => Ok(Version::Two),
        _ => Err(scanner.error(format!(
            "{path} is {shown}, but only versions '1' and '2' of the case format are known"
        ))),
    })
}

fn refusal(line: usize, start: &str) -> CaseError {
    CaseError::at(
        line,
        format!(
            "the statement that starts with `{start}` could change the data, and is not one \
             that this reader runs; write its result into the tables, as MATPOWER's \
             savecase does"
        ),
    )
}

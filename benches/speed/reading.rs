//! How reading and set-up grow with the size of a file.

use uzawa::grid::{Case, DcOpf};
use uzawa::{Mailbox, Model, Problem, Settings, Solver};

use crate::measure::{count, medians, time, timed};
use crate::{Figures, Result, Row, Session};

/// The most that counts as linear at ten times the size, since the larger input outgrows caches.
const LINEAR: f64 = 15.0;

/// The seconds to read and to set up a file of this many agents.
type Format = fn(usize) -> Result<[f64; 2]>;

pub fn run(session: &mut Session) -> Result<Figures> {
    let formats: [(&str, Format); 3] = [
        ("case", |n| {
            stages(
                &case(n),
                |text| Ok(Case::parse(text)?),
                |case| Ok(DcOpf::by_bus(case).problem()),
            )
        }),
        ("TOML", |n| {
            stages(&toml(n), |text| Ok(Model::from_toml(text)?), |model| Ok(model.problem()?))
        }),
        ("JSON", |n| {
            stages(&json(n), |text| Ok(Model::from_json(text)?), |model| Ok(model.problem()?))
        }),
    ];
    let (size, mut rows) = (session.size(5_000, 500), Vec::new());
    for (name, format) in formats {
        let [read, set_up, read_more, set_up_more] = medians(session.size(3, 1), || {
            let ([a, b], [c, d]) = (format(size)?, format(10 * size)?);
            Ok([a, b, c, d])
        })?;
        let growth =
            |small, large| format!("{:.1}× ({} to {})", large / small, time(small), time(large));
        rows.push(Row::judged(
            &format!(
                "A {name} file of {} agents against {}",
                count(10.0 * size as f64),
                count(size as f64)
            ),
            &format!("linear: ≤ {LINEAR}×"),
            format!("reading {}; set-up {}", growth(read, read_more), growth(set_up, set_up_more)),
            read_more <= LINEAR * read && set_up_more <= LINEAR * set_up,
        ));
    }
    Ok(rows.into())
}

/// Set-up lasts from what was read to the end of a run that stops at its first update.
fn stages<T>(
    text: &str,
    read: fn(&str) -> Result<T>,
    state: fn(&T) -> Result<Problem>,
) -> Result<[f64; 2]> {
    let (input, reading) = timed(|| read(text));
    let (input, settings) = (input?, Settings::new().max_updates(1));
    let (solution, setting_up) = timed(|| -> Result<_> {
        Ok(Solver::new(state(&input)?).settings(settings).solve(Mailbox::new())?)
    });
    if solution?.metrics().updates() == 0 {
        return Err("a generated problem ended before its first update".into());
    }
    Ok([reading, setting_up])
}

fn lines(count: usize, separator: &str, line: impl Fn(usize) -> String) -> String {
    (0..count).map(line).collect::<Vec<_>>().join(separator)
}

/// The agent to which link `i` joins agent `i + 1`. The links form a binary tree.
fn parent(i: usize) -> usize {
    i / 2
}

fn case(n: usize) -> String {
    let buses = lines(n, ";\n", |i| format!("{} 1 {} 0 0 0 1 1 0 1 1 1 1", i + 1, 10 + i % 7));
    let units = lines(n, ";\n", |i| format!("{} 0 0 0 0 1 100 1 40 0", i + 1));
    let costs = lines(n, ";\n", |i| format!("2 0 0 3 0.1 {} 0", 10 + i % 13));
    let branches =
        lines(n - 1, ";\n", |i| format!("{} {} 0 0.1 0 12 0 0 0 0 1", i + 2, parent(i) + 1));
    format!(
        "mpc.baseMVA = 100;\nmpc.bus = [{buses}];\nmpc.gen = [{units}];\n\
         mpc.branch = [{branches}];\nmpc.gencost = [{costs}];\n"
    )
}

fn toml(n: usize) -> String {
    let agents = lines(n, "\n", |i| {
        let variable =
            format!(r#"{{ name = "x", min = 0, quadratic = 1, linear = -{} }}"#, 1 + i % 7);
        format!("[[agents]]\nname = \"a{i}\"\nvariables = [{variable}]\n")
    });
    let constraints = lines(n - 1, "\n", |i| {
        let [a, b] =
            [i + 1, parent(i)].map(|j| format!(r#"{{ variable = "a{j}.x", linear = 1 }}"#));
        format!("[[constraints]]\nname = \"c{i}\"\nterms = [{a}, {b}]\nat_most = 3\n")
    });
    format!("{agents}\n{constraints}")
}

fn json(n: usize) -> String {
    let agents = lines(n, ",\n", |i| {
        let variable =
            format!(r#"{{"name": "x", "min": 0, "quadratic": 1, "linear": -{}}}"#, 1 + i % 7);
        format!(r#"{{"name": "a{i}", "variables": [{variable}]}}"#)
    });
    let constraints = lines(n - 1, ",\n", |i| {
        let [a, b] =
            [i + 1, parent(i)].map(|j| format!(r#"{{"variable": "a{j}.x", "linear": 1}}"#));
        format!(r#"{{"name": "c{i}", "terms": [{a}, {b}], "at_most": 3}}"#)
    });
    format!(r#"{{"agents": [{agents}], "constraints": [{constraints}]}}"#)
}

//! `budget.json`, beside tvopt's distributed ADMM.

use std::{fs, path::Path, process::Command};

use serde_json::Value;
use uzawa::{Mailbox, Model, Settings, Solver, Status};

use crate::measure::{Run, count, endless, medians, millions, time, timed};
use crate::session::{Missing, output};
use crate::{Figures, ROOT, Result, Row, Session};

const ACCURACY: f64 = 1e-4;

pub fn run(session: &mut Session) -> Result<Figures> {
    let path = session.path("problems/budget.json")?;
    let (model, times) = (Model::read(&path)?, session.size(101, 5));
    let optimum = model.solve_centrally()?.objective().ok_or("the budget has no optimum")?;
    let file: Value = serde_json::from_slice(&fs::read(&path)?)?;

    let peer = tvopt(&path, optimum, times)?;
    let point = list(&peer, "x")?.iter().filter_map(Value::as_f64).collect::<Vec<_>>();
    let peer_error = true_error(&file, &point, optimum)?;
    let (peer_rate, peer_seconds) = (number(&peer, "rate")?, number(&peer, "seconds")?);

    let problem = model.problem()?;
    let [rate] = medians(session.size(21, 3), || {
        let run = Run::of(&problem, &endless(), Mailbox::new())?;
        match run.status {
            Status::LimitReached | Status::Stalled => Ok([run.rate()]),
            status => Err(format!("the run that should go on ended as `{status}`").into()),
        }
    })?;
    let (mut error, mut solved) = (0.0_f64, true);
    let [seconds, updates, whole_rate] = medians(times, || {
        let settings = Settings::new().tolerance(ACCURACY);
        let (solution, seconds) = timed(|| -> Result<_> {
            Ok(Solver::new(model.problem()?).settings(settings).solve(Mailbox::new())?)
        });
        let solution = solution?;
        let point: Vec<_> = model.answer(&solution).variables().map(|(_, x)| x).collect();
        let run = Run::new(&solution, seconds);
        error = error.max(true_error(&file, &point, optimum)?);
        solved &= run.is_solved();
        Ok([seconds, run.updates_per_agent, run.rate()])
    })?;

    let rates = format!(
        "{:.0}×: {} against {}. Over a whole short solve, {}",
        rate / peer_rate,
        millions(rate),
        count(peer_rate),
        millions(whole_rate),
    );
    let times = format!(
        "{:.1}×: {} ({updates:.0} updates an agent, error {error:.1e}) against {} \
         ({} updates, error {peer_error:.1e}, penalty {:.2}, relaxation {})",
        peer_seconds / seconds,
        time(seconds),
        time(peer_seconds),
        number(&peer, "iterations")?,
        number(&peer, "penalty")?,
        number(&peer, "relaxation")?,
    );
    Ok(vec![
        Row::reported("Updates a second against tvopt's", rates),
        Row::reported("Speed to 1e-4, untuned, against tvopt's best", times),
    ]
    .into())
}

/// The larger of the cost's relative error and the budget's relative violation, from the file alone.
fn true_error(file: &Value, point: &[f64], optimum: f64) -> Result<f64> {
    let (agents, mut cost) = (list(file, "agents")?, 0.0);
    if agents.len() != point.len() {
        return Err("a solver did not give one value for each agent".into());
    }
    for (agent, x) in agents.iter().zip(point) {
        let get = |key| number(&agent["variables"][0], key);
        if !(get("min")?..=get("max")?).contains(x) {
            return Ok(f64::INFINITY);
        }
        cost += get("quadratic")? * x * x + get("linear")? * x + get("constant")?;
    }
    let budget = number(&file["constraints"][0], "at_most")?;
    Ok((cost / optimum - 1.0).abs().max(point.iter().sum::<f64>() / budget - 1.0))
}

/// What peers.py reports. The first call installs tvopt within the target folder.
fn tvopt(problem: &Path, optimum: f64, times: usize) -> Result<Value> {
    let home = Path::new(env!("CARGO_TARGET_TMPDIR")).join("peers");
    let python = home.join(if cfg!(windows) { "Scripts/python" } else { "bin/python" });
    if output(Command::new(&python).args(["-c", "import tvopt.distributed_solvers"])).is_err() {
        println!("installing tvopt into {}", home.display());
        // It lists its documentation's tools as dependencies, and needs none of them.
        let packages = ["--no-deps", "tvopt==0.2.7", "numpy==2.3.*", "scipy==1.16.*"];
        output(Command::new("python3").args(["-m", "venv"]).arg(&home))
            .and_then(|_| {
                output(Command::new(&python).args(["-m", "pip", "install"]).args(packages))
            })
            .map_err(|cause| Missing(format!("tvopt could not be installed: {cause}")))?;
    }
    let mut script = Command::new(python);
    script.arg(Path::new(ROOT).join("benches/peers.py")).arg(problem);
    script.args([optimum.to_string(), ACCURACY.to_string(), times.to_string()]);
    Ok(serde_json::from_slice(&output(&mut script)?)?)
}

fn number(object: &Value, key: &str) -> Result<f64> {
    Ok(object[key].as_f64().ok_or_else(|| format!("{key:?} is not a number"))?)
}

fn list<'a>(object: &'a Value, key: &str) -> Result<&'a Vec<Value>> {
    Ok(object[key].as_array().ok_or_else(|| format!("{key:?} is not a list"))?)
}

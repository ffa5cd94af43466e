//! The HTML report and the CSV history.

use std::time::Duration;

use uzawa::{
    Model, Settings, Sim, Solution, Solver,
    report::{self, Network, Report},
};

use crate::{cli::TWO_BUSES, command::Folder};

/// Agents of these names share a budget that binds, and the last one crashes once.
fn crashing_run(names: &[&str], settings: Settings) -> (Solution, Network) {
    let mut model = Model::new();
    let shares: Vec<_> = (names.iter().zip(1..))
        .map(|(&name, wish)| {
            let agent = model.add_agent(name);
            let share = model.add_variable(agent, "share", 0.0..);
            model.add_cost(agent, (share - f64::from(wish)).square());
            share
        })
        .collect();
    model.add_constraint("budget", shares.iter().sum::<uzawa::Expr>().at_most(1.0));
    let (problem, last) = (model.problem().unwrap(), shares[names.len() - 1].agent());
    let at = Duration::from_millis;
    let network = Sim::new(1).crash(at(5), last).restart(at(9), last);
    let solution = Solver::new(problem.clone()).settings(settings).solve(network).unwrap();
    let map = Network::of_agents(&problem, &solution);
    (solution, map)
}

#[test]
fn names_stay_text_and_the_page_fetches_nothing() {
    let (solution, network) = crashing_run(&["\"><img src=x>", "<script>"], Settings::new());
    let page = Report::new(&solution).title("</title><script>").network(network).html();
    assert!(page.contains("<td>&lt;script&gt;</td>") && page.contains("&lt;script&gt; crashed"));
    for active in ["<script", "<img", "<link", "http:", "https:", "url(", "@import"] {
        assert!(!page.contains(active), "{active}");
    }
    assert_eq!(page.matches("<line class=\"congested\"").count(), 1);
}

#[test]
fn a_run_without_an_answer_is_drawn_too() {
    let names: Vec<String> = (0..40).map(|number| format!("agent {number}")).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let wild = Settings::new().method(uzawa::Method::Sync).step_factor(1e200).max_updates(200);
    for settings in [Settings::new().max_updates(1), wild] {
        let (solution, network) = crashing_run(&names, settings);
        let page = Report::new(&solution).network(network).html();
        assert!(page.contains("<span class=\"status\">") && page.contains("All 40 agents"));
        assert!(!page.contains("NaN"), "{page}");
    }
}

#[test]
fn the_history_ends_at_the_answer_and_holds_no_formula() {
    let (solution, _) = crashing_run(&["=1+1", "@SUM(A1),\n-2"], Settings::new());
    let mut history = Vec::new();
    report::write_history(&solution, &mut history).unwrap();
    let rows = csv::Reader::from_reader(&history[..]).into_records();
    let rows: Vec<_> = rows.map(Result::unwrap).collect();
    assert_eq!(rows.len(), solution.events().len());
    let last = rows.iter().rfind(|row| &row[1] == "checked").unwrap();
    assert_eq!((&last[2], last[4].parse().ok()), ("'=1+1", solution.objective()));
    let crash = rows.iter().find(|row| &row[1] == "crashed").unwrap();
    assert_eq!([&crash[0], &crash[2]], ["0.005", "'@SUM(A1),\\n-2"]);
    assert!(crash[8].starts_with("'@"));
}

#[test]
fn the_command_draws_a_grid_by_bus_with_its_congested_line() {
    let folder = Folder::with(&[("two.m", TWO_BUSES)]);
    folder.run("solve two.m --agents area --tolerance 1e-7 --report run.html --json").json(0);
    let page = folder.read("run.html");
    for part in ["<title>bus 1: 10 $/MWh", "<title>bus 7: 30 $/MWh", "bus 1 – bus 7: 60.0 MW"] {
        assert!(page.contains(part), "{part} in {page}");
    }
}

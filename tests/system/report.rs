//! The HTML report and the CSV history.

use std::time::Duration;

use uzawa::{
    Model, Settings, Sim, Solution, Solver,
    report::{self, Network, Report},
};

use crate::{
    cli::TWO_BUSES,
    command::Folder,
    deployment::{browser::Browser, support::case118},
};

/// The words of a page, with one space in place of each run of tags.
fn words(page: &str) -> String {
    let texts = page.split('<').filter_map(|part| Some(part.split_once('>')?.1));
    Vec::from_iter(texts.flat_map(str::split_whitespace)).join(" ")
}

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
        assert!(page.contains("<span class=\"badge bad\">") && page.contains("All 40"));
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
    for part in ["<title>bus 1: 10 $/MWh", "<title>bus 7: 30 $/MWh", "bus 1 → bus 7: 60 MW"] {
        assert!(page.contains(part), "{part} in {page}");
    }
}

/// A cheap generator at bus 1 feeds 12 loads, each through a branch of 0.0125 MW that is written
/// from the load's end. Each load has a dear generator of its own for the rest of its 1 MW.
fn star() -> String {
    let each = |row: &dyn Fn(u32) -> String| String::from_iter((2..14).map(row));
    let bus = |bus, kind, load| format!("{bus} {kind} {load} 0 0 0 1 1 0 100 1 1.1 0.9;\n");
    let unit = |bus| format!("{bus} 0 0 0 0 1 100 1 5 0;\n");
    format!(
        "mpc.version = '2';\nmpc.baseMVA = 1;\nmpc.bus = [{}{}];\nmpc.gen = [{}{}];\n\
         mpc.branch = [{}];\nmpc.gencost = [2 0 0 2 10 0;\n{}];\n",
        bus(1, 3, 0),
        each(&|number| bus(number, 1, 1)),
        unit(1),
        each(&unit),
        each(&|bus| format!("{bus} 1 0 0.1 0 0.0125 0 0 0 0 1 -360 360;\n")),
        each(&|_| "2 0 0 2 30 0;\n".into()),
    )
}

#[test]
fn a_grid_has_its_dispatch_and_every_congested_branch_with_its_direction() {
    let folder = Folder::with(&[("star.m", &star())]);
    folder.run("solve star.m --agents area --tolerance 1e-7 --report run.html --json").json(0);
    let page = words(&folder.read("run.html"));
    let branches = (2..14).map(|bus| format!("1 → {bus}, row {} 0.0125 0.0125 20 ", bus - 1));
    let units = ["Generation 12 MW", "1 at bus 1 0.1500 0 5", "13 at bus 13 0.9875 0 5"];
    for part in branches.chain(units.map(String::from)) {
        assert!(page.contains(&part), "{part} in {page}");
    }
}

#[test]
#[ignore = "needs Chromium, ChromeDriver and the public grids"]
fn a_report_fits_a_phone_follows_dark_mode_and_keeps_its_labels_apart() {
    let folder = Folder::with(&[]);
    folder.run(&format!("solve {} --seed 1 --report grid.html --json", case118().0)).json(0);
    folder.run("solve charging --report model.html --json").json(0);
    let address = |file: &str| format!("file://{}", folder.path(file).display());
    let browser = Browser::open(&address("grid.html"));
    let assert_labels_are_apart = |fewest: u64| {
        let counts = browser.evaluate(
            "(boxes => [boxes.length, boxes.filter((a, k) => boxes.slice(0, k).some((b) =>
                a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)).length])(
                [...document.querySelectorAll('.map text')].map((text) => text.getBoundingClientRect())
                    .filter((box) => box.width > 0 && box.height >= 9))",
        );
        assert!(counts[0].as_u64() >= Some(fewest) && counts[1] == 0, "{counts}");
    };
    assert_labels_are_apart(80);
    browser.assert_fits_a_phone();
    assert_labels_are_apart(15);
    browser.visit(&address("model.html"));
    browser.evaluate("document.querySelectorAll('details').forEach((part) => part.open = true)");
    browser.assert_fits_a_phone();
    browser.assert_follows_dark_mode();
    assert_eq!(browser.errors(), [""; 0]);
}

/// Cars that want all that a cable gives in the first two of four hours, and then less.
fn cars(count: u32) -> Model {
    let mut model = Model::new();
    let mut loads = vec![uzawa::Expr::default(); 4];
    for number in 0..count {
        let car = model.add_agent(format!("<car.{number}>"));
        let powers = model.add_vector(car, "power", 4, 0.0..);
        for (hour, wish) in [3.0, 2.0, 0.5, 0.25].into_iter().enumerate() {
            model.add_cost(car, (powers[hour] - wish).square());
            loads[hour] += powers[hour];
        }
        model.add_constraint(format!("floor {number}"), powers[3].at_least(0.5));
        model.add_constraint(format!("ceiling {number}"), powers[3].at_most(9.0));
    }
    for (hour, load) in loads.into_iter().enumerate() {
        model.add_constraint(format!("<cable>[{hour}]"), load.at_most(f64::from(count)));
    }
    model
}

#[test]
fn the_answer_is_drawn_over_time_with_what_binds_by_name() {
    let page = |count| {
        let model = cars(count);
        let solver =
            Solver::new(model.problem().unwrap()).settings(Settings::new().tolerance(1e-7));
        let solution = solver.solve(Sim::new(1)).unwrap();
        Report::new(&solution).answer(&model, &model.answer(&solution)).html()
    };
    let few = page(3);
    for part in [
        "Inequalities that bind: 5 of 10.",
        "&lt;cable&gt;[0] 4 ",
        "floor 2 0.5 ",
        "power[k]",
        "&lt;car.2&gt; 0.5 to 1 ",
        "Values k &lt;car.0&gt; &lt;car.1&gt; &lt;car.2&gt; 0 1.0 1.0 1.0 1 1.0 1.0 1.0 2 0.5 ",
        "limit 3 ",
    ] {
        assert!(words(&few).contains(part), "{part} in {}", words(&few));
    }
    assert!(!few.contains("<td>ceiling") && !few.contains("<car") && !few.contains("<cable"));
    let many = page(30);
    assert!(many.contains("range of 30") && many.contains("<td>floor {k}</td><td>0-29</td>"));
    assert!(many.contains("&lt;car.29&gt;</th>"), "the values of each car are listed");
}

/// The colour and the points of each line of a page's first chart, in the order of drawing.
fn lines(page: &str) -> Vec<(&str, Vec<(u32, u32)>)> {
    fn value<'a>(tag: &'a str, name: &str) -> &'a str {
        tag.split_once(&format!(" {name}=\"")).unwrap().1.split('"').next().unwrap()
    }
    let point =
        |text: &str| text.split_once(',').map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap()));
    let tags = page.split("</svg>").next().unwrap().split("<polyline").skip(1);
    tags.map(|tag| {
        (value(tag, "stroke"), value(tag, "points").split(' ').filter_map(point).collect())
    })
    .collect()
}

#[test]
fn an_early_spike_does_not_flatten_the_residual() {
    let (solution, _) = crashing_run(&["a", "b"], Settings::new());
    let checks = vec![("the run", vec![(1.0, 1e299), (2.0, 1e4), (3.0, 1.0)])];
    let chart = report::Chart::of_points("Residual", uzawa::site::sheet::Style::Decades, checks);
    let page = Report::new(&solution).chart(chart).html();
    let points = &lines(&page)[0].1;
    assert!(points[2].1 - points[1].1 > 100, "{points:?}");
}

#[test]
fn lines_that_coincide_are_each_on_top_somewhere() {
    let (solution, _) = crashing_run(&["a", "b"], Settings::new());
    let same = |chart: report::Chart, name| chart.series(name, [3.0; 5]);
    let chart = ["a", "b", "c"].into_iter().fold(report::Chart::new("same"), same);
    let page = Report::new(&solution).chart(chart).html();
    let lines = lines(&page);
    let on_top = |x| {
        let covers = |points: &[(u32, u32)]| (points[0].0..points[points.len() - 1].0).contains(&x);
        Some(lines.iter().rfind(|(_, points)| covers(points))?.0)
    };
    let seen: std::collections::HashSet<_> = (0..1000).filter_map(on_top).collect();
    assert_eq!(seen.len(), 3, "{lines:?}");
}

#[test]
fn a_central_answer_binds_where_a_distributed_one_does() {
    let model = cars(2);
    let results = model.constraint_results(&model.solve_centrally().unwrap());
    let binding: Vec<_> = results.iter().filter(|r| r.is_binding()).map(|r| r.name()).collect();
    assert_eq!(binding, ["floor 0", "floor 1", "<cable>[0]", "<cable>[1]"]);
    assert!((results[6].left().unwrap() - 1.0).abs() < 1e-6 && results[6].right() == 2.0);
}

#[test]
fn the_command_names_the_binding_constraints() {
    let folder = Folder::with(&[]);
    let table = folder.run("solve charging --report run.html").stdout;
    let (_, binding) = table.split_once("Binding shared constraints").unwrap();
    assert!(binding.contains("load[4]") && !binding.contains("load[0]"), "{table}");
    assert!(folder.read("run.html").contains("<figcaption>load[k]"));
}

/// Two agents that want all they can get within `bounds`, with a `row` on their sum.
fn pair(bounds: &str, row: &str) -> String {
    let agent = |name, slope| {
        format!(
            "[[agents]]\nname = '{name}'\nvariables = [{{ name = 'x', {bounds} linear = {slope} }}]\n"
        )
    };
    let row = format!("[[constraints]]\nname = 'total'\nexpression = 'a.x + b.x'\n{row}");
    [agent("a", -1), agent("b", -2), row].concat()
}

#[test]
fn only_a_solved_run_shows_a_cost_prices_and_values() {
    let folder = Folder::with(&[
        ("fine.toml", &pair("min = 0, max = 9,", "at_most = 4")),
        ("tight.toml", &pair("min = 0, max = 9,", "at_least = 40")),
        ("endless.toml", &pair("", "equals = 4")),
        ("street.m", include_str!("grids/ac/street.m")),
    ]);
    let in_table =
        ["\ncost ", "\ngap ", "proven", "Prices", "Variables", "Dispatch", "exact", "less than"];
    let in_page = [
        ">Cost<",
        ">Gap<",
        "bound<",
        "proven",
        "rice<",
        "$/MWh",
        "Variables",
        "xact",
        "p.u.",
        " congested",
    ];
    for (line, code) in [
        ("fine.toml", 0),
        ("tight.toml", 3),
        ("endless.toml", 4),
        ("charging --max-updates 12", 4),
        ("ieee14 --max-updates 40", 4),
        ("street.m --ac --max-updates 20", 4),
    ] {
        let result = folder.run(&format!("solve {line} --seed 1 --json")).json(code);
        assert!(result["objective"].is_f64(), "{line} has a point for scripts");
        let table = folder.run(&format!("solve {line} --seed 1 --report run.html")).stdout;
        let page = folder.read("run.html");
        for (text, words) in [(&table, &in_table[..]), (&page, &in_page[..])] {
            let shown: Vec<_> = words.iter().filter(|word| text.contains(**word)).collect();
            assert!(
                if code == 0 {
                    shown.starts_with(&Vec::from_iter(&words[..4]))
                } else {
                    shown.is_empty()
                },
                "{line}: {shown:?}"
            );
        }
    }
}

#[test]
fn simulated_faults_are_named() {
    let folder = Folder::with(&[]);
    let table = folder.run("solve allocation --delay 0ms..3ms --loss 0.2 --report run.html").stdout;
    for text in [table, folder.read("run.html")] {
        assert!(text.contains("loss 0.2, delay 0ms..3ms"), "{text}");
    }
    let table = folder.run("solve allocation --report run.html").stdout;
    assert!(!table.contains("simulated") && !folder.read("run.html").contains("simulated"));
}

#[test]
fn figures_and_charts_of_the_application_take_any_text_and_any_numbers() {
    let (solution, _) = crashing_run(&["a", "b"], Settings::new());
    let gaps = report::Chart::new("<day>").unit("<kW>").times([0.0, 0.5, 1.0]).limit("<fuse>", 2.0);
    let odd = report::Chart::new("odd").times([f64::NAN, 1.0]).limit("none", f64::INFINITY);
    let page = Report::new(&solution)
        .figure("<cost>", "<3")
        .chart(gaps.series("<load>", [1.0, f64::NAN, 3.0, 4.0]))
        .chart(odd.series("short", [f64::INFINITY]).series("huge", [1e308, -1e308]))
        .chart(report::Chart::new("tiny").series("flat", [1e-320, 1e-320]).limit("wide", -1e299))
        .chart(report::Chart::new("close").times([1e9, 1e9 + 1.0]).series("a", [1e-20, 2e-20]))
        .chart(report::Chart::new("empty").times([]))
        .html();
    assert!(page.contains("<dt>&lt;cost&gt;</dt><dd>&lt;3</dd>") && !page.contains("NaN"));
    let lines = lines(&page);
    assert_eq!(lines.iter().filter(|line| line.0 == lines[0].0).count(), 2, "a gap");
    assert!(
        words(&page).contains("&lt;load&gt; 1 to 3 &lt;fuse&gt; 2 ")
            && !page.contains("<day>")
            && !page.contains("<kW>")
    );
}

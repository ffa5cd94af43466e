//! `uzawa solve` and `uzawa check`, through the binary.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use serde_json::{Value, json};

use crate::command::{Folder, Ran};

/// Minimise (a − 4)²/2 + (b − 2)²/2 with a + b ≤ 4. The optimum is (3, 1), at cost 1 and price 1.
const SHARE: &str = r#"
[[agents]]
name = "a"
variables = [{ name = "x", min = 0, max = 9, quadratic = 0.5, linear = -4, constant = 8 }]

[[agents]]
name = "b"
variables = [{ name = "x", min = 0, max = 9, quadratic = 0.5, linear = -2, constant = 2 }]

[[constraints]]
name = "total"
terms = [{ variable = "a.x", linear = 1 }, { variable = "b.x", linear = 1 }]
at_most = 4
"#;

/// The line lets 60 of the 100 MW come from the cheap bus, so the prices are 10 and 30.
pub const TWO_BUSES: &str = "
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 7 1 100 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 1 0 0 0 0 1 100 0 200 0; 7 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 7 0 0.1 0 60 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 1 0; 2 0 0 2 30 0];
";

fn folder() -> Folder {
    Folder::with(&[("share.toml", SHARE), ("two.m", TWO_BUSES)])
}

#[track_caller]
fn assert_near(found: &Value, wanted: &[f64], within: f64) {
    let list = found.as_array().cloned().unwrap_or_else(|| vec![found.clone()]);
    assert_eq!(list.len(), wanted.len(), "{found}");
    for (value, wanted) in list.iter().zip(wanted) {
        assert!((value.as_f64().unwrap() - wanted).abs() <= within, "{found} is not {wanted}");
    }
}

fn timeless(mut result: Value) -> Value {
    result.as_object_mut().unwrap().remove("seconds").unwrap();
    result
}

#[test]
fn a_grid_gives_arrays_by_the_rows_of_its_file() {
    for agents in ["", "--agents area", "--areas 2"] {
        let ran = folder().run(&format!("solve two.m --json {agents}"));
        let result = ran.json(0);
        assert_eq!((&result["status"], &result["agents"]), (&json!("solved"), &json!(2)));
        assert_near(&result["objective"], &[1800.0], 0.018);
        assert_near(&result["max_violation"], &[0.0], 0.01);
        assert_near(&result["dispatch_mw"], &[60.0, 0.0, 40.0], 0.1);
        assert_near(&result["lmp"], &[10.0, 30.0], 0.01);
        assert_near(&result["flow_mw"], &[60.0], 0.1);
        for key in ["updates_per_agent", "messages", "seconds"] {
            assert!(result[key].as_f64().unwrap() > 0.0, "{key}");
        }
        assert_eq!(result.get("virtual_seconds"), None);
        assert_eq!(ran.stderr, "", "progress is for terminals only");
    }
}

#[test]
fn a_problem_file_gives_objects_by_name_under_every_method() {
    for method in ["auto", "paper", "sync"] {
        let result = folder().run(&format!("solve share.toml --json --method {method}")).json(0);
        assert_near(&result["objective"], &[1.0], 1e-5);
        assert_near(&result["variables"]["a.x"], &[3.0], 1e-2);
        assert_near(&result["variables"]["b.x"], &[1.0], 1e-2);
        assert_near(&result["prices"]["total"], &[1.0], 1e-2);
    }
}

#[test]
fn the_table_shows_cost_dispatch_prices_and_congestion() {
    let table = folder().run("solve two.m --seed 1 --tolerance 1e-8").stdout;
    let rows: Vec<String> =
        table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let wanted = [
        "status solved",
        "cost 1800.000",
        "3 7 40.00 0.00 200.00",
        "7 30.00",
        "1 1 7 60.00 60.00 20.00",
    ];
    assert!(wanted.iter().all(|row| rows.iter().any(|found| found == row)), "{table}");
}

#[test]
fn every_status_has_its_exit_code_and_says_what_to_try() {
    let folder = folder();
    folder.write("tight.toml", &SHARE.replace("at_most = 4", "at_least = 40"));
    folder
        .write("free.toml", &SHARE.replace("min = 0, max = 9, ", "").replace("at_most", "equals"));
    folder.write("sinks.toml", &folder.read("free.toml").replace("quadratic = 0.5, ", ""));
    for (line, status, code) in [
        ("tight.toml", "infeasible", 3),
        ("ieee14 --max-updates 40", "limit_reached", 4),
        ("ieee14 --loss 1 --patience 1000days --time-limit 50ms", "limit_reached", 4),
        ("free.toml --method sync --step-factor 100", "diverged", 4),
        ("sinks.toml", "unbounded", 4),
        ("share.toml --crash 2ms:b --patience 2s", "stalled", 4),
    ] {
        let ran = folder.run(&format!("solve {line} --seed 1 --json"));
        let result = ran.json(code);
        assert_eq!(result["status"], status, "{line}");
        assert!(ran.stderr.contains(result["advice"].as_str().unwrap()), "{ran:#?}");
    }
    assert!(folder.run("solve tight.toml").stdout.contains("total"), "the conflict is named");
}

#[test]
fn before_any_check_there_is_no_point() {
    let result = folder().run("solve two.m --loss 1 --patience 1s --json").json(4);
    for key in ["objective", "max_violation", "dispatch_mw", "lmp", "flow_mw", "warm_start"] {
        assert_eq!(result.get(key), Some(&Value::Null), "{key}");
    }
}

#[test]
fn the_seed_fixes_everything_but_real_time() {
    let run = |seed: u32| {
        let faults = "--loss 0.2 --delay 0ms..3ms --clock-spread 3";
        timeless(folder().run(&format!("solve ieee14 {faults} --seed {seed} --json")).json(0))
    };
    let first = run(5);
    assert!(first["virtual_seconds"].as_f64().unwrap() > 0.0);
    assert_eq!(first.to_string(), run(5).to_string());
    assert_ne!(first, run(6));
}

#[test]
fn flags_override_variables_which_override_the_file() {
    let folder = folder();
    folder.write("run.toml", "seed = 1\nloss = 0.3");
    folder.write("run.json", r#"{"seed": 1, "loss": 0.3}"#);
    let run = |flags: &str, variable: &str| {
        let mut command = folder.command(&format!("solve two.m --json {flags}"));
        timeless(Ran::from(command.env("UZAWA_SEED", variable).output().unwrap()).json(0))
    };
    let [one, two, three] = [1, 2, 3].map(|seed| run(&format!("--loss 0.3 --seed {seed}"), ""));
    assert!(one != two && two != three && one != three);
    assert_eq!(run("--config run.toml", ""), one);
    assert_eq!(run("--config run.json", ""), one);
    assert_eq!(run("--config run.toml", "2"), two);
    assert_eq!(run("--config run.toml --seed 3", "2"), three);

    let real = folder.run("solve two.m --json --config run.toml --transport mailbox");
    assert_eq!(real.json(0).get("virtual_seconds"), None);
    assert!(real.stderr.contains("warning: run.toml"), "{real:#?}");
}

#[test]
fn a_settings_file_of_version_1_scripts_faults_by_name() {
    let folder = Folder::with(&[("run.toml", include_str!("samples/settings-v1.toml"))]);
    let result = folder.run("solve ieee14 --config run.toml --history run.csv --json").json(0);
    assert_near(&result["objective"], &[7642.59], 0.09);
    let history = folder.read("run.csv");
    for row in ["0.05,network,", ",held,", "0.3,crashed,bus 3,", "0.35,restarted,bus 3,"] {
        assert!(history.contains(row), "{row} in {history}");
    }
}

#[test]
fn bad_settings_are_refused_with_their_place() {
    let folder = folder();
    for (flags, words) in [
        ("--loss 0.2 --transport tcp", &["--loss", "--transport"][..]),
        ("--agents bus --areas 2", &["--areas", "--agents"]),
        ("--areas 0", &["two.m"]),
        ("--loss 20", &["--loss", "probability"]),
        ("--q 0", &["--q", "between"]),
        ("--tolerance nan", &["--tolerance", "not a number"]),
        ("--delay 3ms..1ms", &["--delay", "before it starts"]),
        ("--time-limit 30", &["--time-limit", "unit"]),
        ("--period 0s", &["period"]),
        ("--vanishing-steps", &["--vanishing-steps", "paper"]),
        ("--crash 1s:bus7", &["--crash", "did you mean \"bus 7\""]),
        ("--method paper", &["two.m", "auto"]),
        ("--config absent.toml", &["absent.toml"]),
    ] {
        folder.run(&format!("solve two.m --json {flags}")).refused(words);
    }
    for (text, words) in [
        ("tolerence = 1e-3", &["run.toml", "did you mean \"tolerance\""][..]),
        ("max_updates = 2.5", &["run.toml: max_updates", "whole number"]),
        ("q = [1, 2]", &["run.toml: q"]),
        ("[solver]\nq = 1", &["run.toml", "solver"]),
        ("seed = 1\nloss = ", &["run.toml", "line 2"]),
        ("version = 2", &["run.toml", "version 2"]),
        (&format!("q = {}", "[".repeat(100_000)), &["run.toml"]),
        (&"#".repeat(2 << 20), &["run.toml", "1 MiB"]),
    ] {
        folder.write("run.toml", text);
        folder.run("solve two.m --config run.toml").refused(words);
    }
    let misspelt = folder.command("solve two.m").env("UZAWA_THREDS", "2").output().unwrap();
    Ran::from(misspelt).refused(&["UZAWA_THREDS", "did you mean \"threads\""]);
}

#[test]
fn the_variables_of_a_kubernetes_service_are_no_settings() {
    let (folder, address) = (folder(), "tcp://192.0.2.7:7400");
    for service in ["UZAWA", "UZAWA_NODE_0", "UZAWA_BROKER"] {
        let variables = [
            ("SERVICE_HOST", "192.0.2.7"),
            ("SERVICE_PORT", "7400"),
            ("SERVICE_PORT_METRICS", "9464"),
            ("PORT", address),
            ("PORT_7400_TCP", address),
            ("PORT_7400_TCP_PROTO", "tcp"),
            ("PORT_7400_TCP_PORT", "7400"),
            ("PORT_7400_TCP_ADDR", "192.0.2.7"),
        ];
        let mut command = folder.command("solve two.m --json");
        command.envs(variables.map(|(name, value)| (format!("{service}_{name}"), value)));
        assert_eq!(Ran::from(command.output().unwrap()).json(0)["status"], "solved");
    }
    let mistaken = folder.command("solve two.m").env("UZAWA_BROKER_PORT", "1883").output().unwrap();
    Ran::from(mistaken).refused(&["UZAWA_BROKER_PORT"]);
}

#[test]
fn bad_problems_are_refused_with_their_place() {
    let folder = folder();
    folder.write("typo.toml", &SHARE.replace("at_most", "at_mots"));
    folder.write("nan.m", &TWO_BUSES.replace("7 1 100", "7 1 NaN"));
    for command in ["solve", "check"] {
        let run = |rest: &str| folder.run(&format!("{command} {rest}"));
        run("typo.toml").refused(&["typo.toml", "at_most"]);
        run("nan.m").refused(&["nan.m", "line 4"]);
        run("absent.m").refused(&["absent.m"]);
        run("iee14").refused(&["did you mean \"ieee14\""]);
        run("case.raw").refused(&["case.raw", ".toml"]);
        run("share.toml --agents area").refused(&["--agents", "grid"]);
    }
}

#[test]
fn outputs_are_checked_before_the_solve_and_harm_no_input() {
    let folder = folder();
    folder.run("solve two.m --report absent/page.html").refused(&["--report", "absent/page.html"]);
    folder.run("solve two.m --history .").refused(&["--history"]);
    folder.run("solve two.m --report ./two.m").refused(&["overwrite"]);
    folder.run("solve two.m --report out --history out").refused(&["overwrite"]);
    folder.run("solve absent.m --report share.toml --history new.csv").refused(&["absent.m"]);
    assert_eq!((folder.read("two.m"), folder.read("share.toml")), (TWO_BUSES.into(), SHARE.into()));
    assert!(!folder.path("new.csv").exists() && !folder.path("out").exists());
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_a_fault_that_does_not_cost_the_result() {
    let ran = folder().run("solve two.m --json --report /dev/full");
    assert_eq!(ran.json(1)["status"], "solved");
    assert!(ran.stderr.contains("/dev/full"));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = folder();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = folder.command("solve two.m --log debug");
    command.stdout(writer.try_clone().unwrap()).stderr(writer);
    assert_eq!(command.status().unwrap().code(), Some(0));
}

#[test]
fn control_characters_in_names_never_reach_the_terminal() {
    let name = r"\u001b[2J\u009b\u202e\r";
    let named = SHARE.replace("\"b", &format!("\"{name}b")).replace("total", name);
    let folder = Folder::with(&[("named.toml", &named)]);
    folder.write("tight.toml", &named.replace("at_most = 4", "at_least = 40"));
    folder.write("flat.toml", &named.replace("quadratic = 0.5, linear = -2", "linear = -2"));
    folder.write("broken.toml", "\u{1b}[2J = = 1");
    for line in [
        "solve named.toml --log trace",
        "solve named.toml --json",
        "solve tight.toml --log info",
        "solve flat.toml --method paper",
        "check flat.toml",
        "solve broken.toml",
        "solve named.toml --config broken.toml",
    ] {
        let ran = folder.run(line);
        let all = ran.stdout + &ran.stderr;
        assert!(!all.contains(['\u{1b}', '\u{9b}', '\u{202e}', '\r']), "{line}: {all:?}");
        assert!(all.contains("[2J") || line == "solve broken.toml", "{line}: {all}");
    }
}

#[test]
fn a_warm_start_saves_updates_and_must_fit_the_problem() {
    let folder = folder();
    let cold = folder.run("solve ieee14 --seed 1 --json");
    folder.write("cold.json", &cold.stdout);
    let warm = folder.run("solve ieee14 --seed 1 --json --warm-start cold.json").json(0);
    let updates = |result: &Value| result["updates_per_agent"].as_f64().unwrap();
    assert!(updates(&warm) < 0.5 * updates(&cold.json(0)), "{warm}");

    folder.run("solve two.m --warm-start cold.json").refused(&["cold.json", "another problem"]);
    folder.run("solve ieee14 --warm-start two.m").refused(&["two.m", "not a result"]);
    folder.write("later.json", &cold.stdout.replace("\"version\":1", "\"version\":2"));
    folder.run("solve ieee14 --warm-start later.json").refused(&["version 2"]);
}

#[test]
fn a_result_of_version_1_starts_the_same_problem_with_other_data() {
    let folder = Folder::with(&[
        ("result.json", include_str!("samples/result-v1.json")),
        ("less.toml", &SHARE.replace("at_most = 4", "at_most = 3")),
    ]);
    let result = folder.run("solve less.toml --warm-start result.json --json").json(0);
    assert_near(&result["objective"], &[2.25], 3e-5);
}

#[test]
fn compare_measures_the_distance_from_a_central_solve() {
    for (problem, optimum) in [("two.m", 1800.0), ("share.toml", 1.0)] {
        let line = format!("solve {problem} --compare --json --seed 1 --tolerance 1e-2");
        let result = folder().run(&line).json(0);
        let difference = result["objective"].as_f64().unwrap() - optimum;
        assert_near(&result["central"]["objective"], &[optimum], 1e-7 * optimum);
        assert_near(&result["central"]["objective_difference"], &[difference], 1e-7 * optimum);
        assert!(result["central"]["max_variable_difference"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn check_says_which_assumptions_hold_and_which_methods_apply() {
    let folder = folder();
    let holds = |found: &Value| -> Value {
        found.as_object().unwrap().values().map(|finding| finding["holds"].clone()).collect()
    };
    let share = folder.run("check share.toml --json").json(0);
    assert_eq!(
        json!([share["agents"], share["variables"], share["inequalities"]]),
        json!([2, 2, 1])
    );
    assert_eq!(holds(&share["assumptions"]), json!([true, true, true, true]));
    assert_eq!(holds(&share["methods"]), json!([true, true, true]));

    let grid = folder.run("check ieee14 --json").json(0);
    assert_eq!(json!([grid["graph"]["links"], grid["graph"]["components"]]), json!([20, 1]));
    assert_eq!(grid["assumptions"]["strong_convexity"]["holds"], false);
    assert_eq!(holds(&grid["methods"]), json!([true, false, false]));
    assert!(folder.run("check ieee14").stdout.contains("14 buses, 5 generators, 20 branches"));
}

#[test]
#[cfg(unix)]
fn ctrl_c_returns_the_best_point_so_far() {
    // At this pace the solve would take minutes.
    let folder = folder();
    let mut command = folder
        .command("solve ieee14 --json --compare --log debug --min-interval 5ms --step-factor 0.01");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(log.any(|line| line.contains("checked cost")), "the log shows a check");
    assert!(
        Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap().success()
    );
    log.for_each(drop);
    let result = Ran::from(child.wait_with_output().unwrap()).json(4);
    assert_eq!([&result["status"], &result["central"]["status"]], ["interrupted"; 2]);
    assert!(result["max_violation"].as_f64().unwrap() > 0.01);
    assert_eq!(result["dispatch_mw"].as_array().unwrap().len(), 5);
}

#[test]
fn the_settings_page_lists_every_flag() {
    let pages =
        [include_str!("../../docs/settings.md"), include_str!("../../docs/cli.md")].concat();
    let help = folder().run("solve --help").stdout;
    let flags =
        help.lines().filter_map(|line| line.trim().strip_prefix("--")?.split([' ', '[']).next());
    let flags: Vec<&str> = flags.collect();
    assert!(flags.len() > 30, "{help}");
    for flag in flags {
        let key = format!("`{}`", flag.replace('-', "_"));
        assert!(pages.contains(&key) || pages.contains(&format!("`--{flag}")), "{flag}");
    }
}

#[test]
fn the_result_says_whether_its_gap_is_proven() {
    // Two free variables with linear costs, in rows that imply no bound for either.
    let row = |name, slope, right| {
        format!(
            "[[constraints]]\nname = '{name}'\nequals = {right}\n\
         terms = [{{ variable = 'a.x', linear = 1 }}, {{ variable = 'b.x', linear = {slope} }}]\n"
        )
    };
    // A small island runs on until its slopes cancel to rounding, which gives a bound after all.
    let idle: String = (0..20).map(|at| format!(", {{ name = 'idle{at}' }}")).collect();
    let agent = |name| {
        format!("[[agents]]\nname = '{name}'\nvariables = [{{ name = 'x', linear = 1 }}{idle}]\n")
    };
    let folder = folder();
    folder.write(
        "free.toml",
        &[agent("a"), agent("b"), row("one", 1.1, 5), row("two", 0.7, 3)].concat(),
    );
    for (file, proven, table, page) in [
        ("share.toml", true, "proven: no feasible point costs less than", ", proven"),
        ("free.toml", false, "optimality was tested", "Optimality was tested"),
    ] {
        let result = folder.run(&format!("solve {file} --tolerance 1e-2 --json")).json(0);
        assert_eq!(result["lower_bound"].is_f64(), proven, "{result}");
        let ran = folder.run(&format!("solve {file} --tolerance 1e-2 --report run.html"));
        assert!(ran.stdout.contains(table), "{ran:#?}");
        assert!(folder.read("run.html").contains(page));
    }
}

//! `uzawa solve`: every agent in this process.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::Instant,
};

use uzawa::{
    EventKind, Solution, Solver, report,
    site::{
        settings::{TransportKind, group},
        source::Loaded,
        view::{Run, result::Keys},
    },
};

use super::{
    Failure,
    deadline::Deadline,
    exit_code, files,
    flags::Flags,
    load,
    output::{self, Outcome},
    terminal, warm,
    watch::Watcher,
};

#[derive(clap::Args)]
#[command(after_help = "\
Each setting can also be a key in the --config file, or a variable: --time-limit is time_limit \
or UZAWA_TIME_LIMIT.

Exit codes: 0 solved, 1 failed, 2 bad usage or input, 3 infeasible, 4 no answer.")]
pub struct Args {
    /// A MATPOWER case (.m), a problem file (.toml, .json) or a built-in name such as ieee14
    problem: PathBuf,
    /// Give a parameter another value, such as car.wish=10 or home.price=1,2,3; may be repeated
    #[arg(long, value_name = "AGENT.NAME=VALUE")]
    set: Vec<String>,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
    /// Also solve centrally, and give the distance between the answers
    #[arg(long)]
    compare: bool,
    /// Start from the saved output of an earlier --json run
    #[arg(long, value_name = "RESULT.json")]
    warm_start: Option<PathBuf>,
    /// Write a page that shows convergence, prices, agents and faults
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the run's checks and faults as CSV
    #[arg(long, value_name = "FILE.csv")]
    history: Option<PathBuf>,
    #[command(flatten)]
    settings: Flags<{ group::ALL }>,
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let options = args.settings.load()?;
    check_paths(args)?;
    let (began, deadline) =
        (Instant::now(), Deadline::new(options.settings.get_time_limit(), args.json));
    let loaded = load::problem(&args.problem, &options, &args.set)?;
    let mut solver = Solver::new(loaded.problem.clone()).settings(options.settings.clone());
    if let Some(path) = &args.warm_start {
        solver = solver.warm_start(warm::read(path, &loaded.problem)?);
    }
    let transport = options.alone(&loaded.problem)?;
    if matches!(options.transport, TransportKind::Tcp | TransportKind::Mqtt) {
        solver = solver.on_event(|event| {
            if let EventKind::Network { .. } = event.kind() {
                terminal::warn(event);
            }
        });
    }

    let watcher = Watcher::new()?;
    let handle = solver.time_spent(began.elapsed()).spawn(transport).map_err(|error| match error {
        // A simulation fails to open only because of its settings.
        uzawa::Error::Transport(cause) if options.transport == TransportKind::Sim => {
            Failure::at("the simulated network", cause)
        }
        uzawa::Error::Method { .. } => Failure::at(&loaded.name, error),
        error => options.explain(error),
    });
    drop(deadline);
    let handle = handle.inspect_err(|failure| output::failed(failure, args.json))?;
    let solution = watcher.wait(&handle);

    // A file that cannot be written must not cost the result, nor the result the files.
    let mut outcome = Outcome::new(
        &output::describe(&loaded),
        &solution,
        Keys::of_run(&solution, &loaded.source.explain(&solution), Run::Solve),
    );
    let faults = options.simulated_faults();
    faults.iter().for_each(|faults| outcome.text.field("simulated", faults));
    output::add_answer(&mut outcome, &loaded, &solution);
    if args.compare {
        output::add_comparison(&mut outcome, &loaded, &solution);
    }
    outcome.key("warm_start", warm::save(&loaded.problem, &solution));
    let printed = outcome.print(args.json);
    let unwritten = write_files(args, &loaded, &solution, faults);
    unwritten.iter().for_each(terminal::error);
    // Freeing a large problem takes seconds, and the process is about to end.
    std::mem::forget((loaded, handle));
    printed?;
    Ok(if unwritten.is_empty() { exit_code(solution.status()) } else { ExitCode::FAILURE })
}

fn check_paths(args: &Args) -> Result<(), Failure> {
    fn named<'a>(paths: &[(&'a str, Option<&'a PathBuf>)]) -> Vec<(&'a str, &'a Path)> {
        paths.iter().filter_map(|&(flag, path)| Some((flag, path?.as_path()))).collect()
    }
    files::check_outputs(
        &named(&[("--report", args.report.as_ref()), ("--history", args.history.as_ref())]),
        &named(&[
            ("the problem", Some(&args.problem)),
            ("--config", args.settings.0.config.as_ref()),
            ("--warm-start", args.warm_start.as_ref()),
        ]),
    )
}

fn write_files(
    args: &Args,
    loaded: &Loaded,
    solution: &Solution,
    faults: Option<String>,
) -> Vec<Failure> {
    let report = args.report.as_deref().map(|path| {
        let title = args.problem.file_name().unwrap_or_default().to_string_lossy();
        let page =
            report::Report::new(solution).title(title).message(loaded.source.explain(solution));
        let page = faults.into_iter().fold(page, report::Report::simulated);
        let page = page.problem(loaded).html();
        files::write(path, |file| std::io::Write::write_all(file, page.as_bytes()))
    });
    let history = (args.history.as_deref())
        .map(|path| files::write(path, |file| report::write_history(solution, file)));
    [report, history].into_iter().flatten().filter_map(Result::err).collect()
}

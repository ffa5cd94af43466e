//! `uzawa node`: one process of a split problem.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use uzawa::{Checkpoint, Error, Handle, Settings, Solver, Status, WarmStart};

use super::{
    answer,
    folder::{self, Folder},
    http, network,
    news::News,
    places,
};
use crate::cli::{
    Failure,
    failure::exit_code,
    files,
    output::{self, Outcome},
    settings::{Flags, Options, group, values},
    terminal,
    watch::Watcher,
};

#[derive(clap::Args)]
#[command(after_help = "\
Settings are layered: the folder's settings.toml, then --config, UZAWA_* variables and flags.

Exit codes: 0 solved, 1 failed, 2 bad usage or input, 3 infeasible, 4 no answer.")]
pub struct Args {
    /// A folder that `uzawa split` wrote, such as DIR/node-0
    folder: PathBuf,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
    /// Listen here, in place of the address in node.json
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    #[command(flatten)]
    http: http::Addresses,
    /// Keep the checkpoint here, in place of the folder
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The time between checkpoints
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    checkpoint_interval: Duration,
    /// Neither read nor write a checkpoint
    #[arg(long, conflicts_with_all = ["checkpoint", "checkpoint_interval"])]
    no_checkpoint: bool,
    /// Exit with 0, not 4, when stopped by SIGTERM or Ctrl-C, as a service manager expects
    #[arg(long)]
    clean_stop: bool,
    #[command(flatten)]
    settings: Flags<{ group::SOLVER | group::TRANSPORT | group::LOG }>,
}

fn interval(text: &str) -> Result<Duration, String> {
    let enough = Some(values::time(text)?).filter(|time| *time >= Duration::from_millis(10));
    enough.ok_or_else(|| "it must be at least 10ms".to_owned())
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let mut folder = Folder::read(&args.folder)?;
    let stored = folder.manifest.listen.as_deref().map(places::to_bind);
    folder.manifest.listen = args.listen.clone().or(stored);
    let options = Options::load_over(Some(&args.folder.join(folder::SETTINGS)), &args.settings)?;
    if let Some(path) = &args.checkpoint {
        let own = folder::INPUTS.map(|name| args.folder.join(name));
        let inputs = own.iter().chain(&args.settings.config).map(|path| ("input", path.as_path()));
        files::check_outputs(&[("--checkpoint", path)], &inputs.collect::<Vec<_>>())?;
    }
    serve(args, &folder, &options).inspect_err(|failure| output::failed(failure, args.json))
}

fn serve(args: &Args, folder: &Folder, options: &Options) -> Result<ExitCode, Failure> {
    let (name, problem) = (&folder.manifest.name, &folder.manifest.problem);
    let _lock = lock(&args.folder)?;
    let listeners = args.http.bind()?;
    let path = args.checkpoint.clone().unwrap_or_else(|| args.folder.join(folder::CHECKPOINT));
    let checkpoint = Checkpoint::new(&path, format!("{name} of {problem}"));
    let checkpoint = Some(checkpoint).filter(|_| !args.no_checkpoint);

    let watcher = Watcher::new()?;
    let handle = start(args, folder, options, checkpoint.as_ref())?;
    let fault = |error: std::io::Error| Failure::Fault(error.to_string());
    listeners.serve(folder, &handle).map_err(fault)?;
    let saving =
        checkpoint.map(|file| file.keep(&handle, args.checkpoint_interval, terminal::warn));
    let saving = saving.transpose().map_err(fault)?;
    let solution = watcher.wait(&handle);
    drop(handle.stop());
    // Multipliers that have run away would only spoil the next start.
    let spoilt =
        matches!(solution.status(), Status::Infeasible | Status::Diverged | Status::Unbounded);
    if saving.map(drop).is_some() && spoilt && path.is_file() {
        let _ = fs::remove_file(&path);
    }

    let mut outcome = Outcome::new::<Args>(problem, &solution, solution.message());
    outcome.key("node", name);
    outcome.key("agents_here", folder.problem.len());
    outcome.text.field("node", format!("{name}, with {} of the agents", folder.problem.len()));
    answer::add(&mut outcome, &folder.share, &solution);
    outcome.print(args.json)?;
    Ok(match solution.status() {
        Status::Interrupted if args.clean_stop => ExitCode::SUCCESS,
        status => exit_code(status),
    })
}

/// Starts from the checkpoint if that can be used, and otherwise says why and starts cold.
fn start(
    args: &Args,
    folder: &Folder,
    options: &Options,
    checkpoint: Option<&Checkpoint>,
) -> Result<Handle, Failure> {
    let (label, news) = (label(&folder.manifest.problem, options), Arc::new(News::new(folder)));
    let spawn = |state: WarmStart| {
        let transport = network::node(&args.folder, &folder.manifest, &label, options)?;
        let solver = Solver::new(folder.problem.clone()).settings(options.settings.clone());
        let news = Arc::clone(&news);
        Ok::<_, Failure>(solver.warm_start(state).on_event(move |e| news.tell(e)).spawn(transport))
    };
    let cold =
        |cause: &dyn std::fmt::Display| terminal::warn(format_args!("{cause}; rejoining cold"));
    let saved = checkpoint.and_then(|file| file.load().inspect_err(|error| cold(error)).ok()?);
    let started = match saved.filter(|state| !state.is_empty()).map(spawn).transpose()? {
        None => spawn(WarmStart::new())?,
        Some(Err(error @ Error::Agent { .. })) => {
            cold(&format_args!("the checkpoint does not fit: {error}"));
            spawn(WarmStart::new())?
        }
        Some(warm) => warm.inspect(|_| {
            terminal::note(format_args!("{}: resuming from its checkpoint", folder.manifest.name));
        }),
    };
    started.map_err(|error| match &error {
        Error::Transport(cause) => network::blame(args.folder.display(), cause),
        _ => options.explain(error),
    })
}

/// The problem, with the settings that all nodes must share where they are not the defaults. So
/// a node that differs is refused in the handshake, by a message that shows how.
fn label(problem: &str, options: &Options) -> String {
    fn part<T: std::fmt::Display + Copy>(
        options: &Options,
        key: &str,
        parse: fn(&str) -> values::Parsed<T>,
        set: fn(Settings, T) -> Settings,
    ) -> String {
        let value = options.given(key).and_then(|given| parse(&given.values.concat()).ok());
        let changed = value.filter(|&value| set(Settings::new(), value) != Settings::new());
        changed.map(|value| format!(" {key}={value}")).unwrap_or_default()
    }
    problem.to_owned()
        + &part(options, "method", values::library_word, Settings::method)
        + &part(options, "q", values::whole, Settings::q)
        + &part(options, "tolerance", values::number, Settings::tolerance)
}

/// Two processes of one folder would fight over its checkpoint and its identity.
fn lock(folder: &Path) -> Result<Option<File>, Failure> {
    let file = File::open(folder.join(folder::NODE)).ok();
    match file.as_ref().map(File::try_lock) {
        Some(Err(TryLockError::WouldBlock)) => {
            Err(Failure::Fault(format!("{} is already running", folder.display())))
        }
        // Some file systems have no locks, which is no reason not to run.
        _ => Ok(file),
    }
}

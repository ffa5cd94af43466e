//! `uzawa node`: one process of a split problem.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use uzawa::{
    Checkpoint, CheckpointError, CheckpointGuard, Error, Handle, Settings, Solution, Solver,
    Status, Transport, WarmStart,
};

use super::{
    answer,
    folder::{self, Folder},
    http,
    network::{self, Wire},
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
    pub folder: PathBuf,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
    /// Listen here, in place of the address in node.json
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    #[command(flatten)]
    pub http: http::Addresses,
    /// Keep the checkpoint here, in place of the folder
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The time between checkpoints
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    checkpoint_interval: Duration,
    /// Neither read nor write a checkpoint
    #[arg(long, conflicts_with_all = ["checkpoint", "checkpoint_interval"])]
    pub no_checkpoint: bool,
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
    let solved = Node::open(args).and_then(|node| solve(&node));
    solved.inspect_err(|failure| output::failed(failure, args.json))
}

fn solve(node: &Node<'_>) -> Result<ExitCode, Failure> {
    let args = node.args;
    let listeners = args.http.bind()?;
    let watcher = Watcher::new()?;
    let news = Arc::new(News::new(&node.folder));
    let (handle, _) = node.start(|solver, transport| {
        let news = Arc::clone(&news);
        let tell = move |event: &_| news.lines(event).iter().for_each(terminal::note);
        solver.on_event(tell).spawn(transport)
    })?;
    listeners.serve(&node.folder, &handle).map_err(|error| Failure::Fault(error.to_string()))?;
    let saving = node.keep_checkpoint(&handle, terminal::warn)?;
    let solution = watcher.wait(&handle);
    drop(handle.stop());
    // Multipliers that have run away would only spoil the next start.
    let spoilt =
        matches!(solution.status(), Status::Infeasible | Status::Diverged | Status::Unbounded);
    let path = node.own_file(folder::CHECKPOINT);
    if saving.map(drop).is_some() && spoilt && path.is_file() {
        let _ = fs::remove_file(&path);
    }
    node.outcome(&solution).print(args.json)?;
    Ok(match solution.status() {
        Status::Interrupted if args.clean_stop => ExitCode::SUCCESS,
        status => exit_code(status),
    })
}

/// A folder with its settings, which no other process runs.
pub struct Node<'a> {
    pub args: &'a Args,
    pub folder: Folder,
    pub options: Options,
    _lock: Option<File>,
}

impl<'a> Node<'a> {
    pub fn open(args: &'a Args) -> Result<Self, Failure> {
        let mut folder = Folder::read(&args.folder)?;
        let stored = folder.manifest.listen.as_deref().map(places::to_bind);
        folder.manifest.listen = args.listen.clone().or(stored);
        let settings = args.folder.join(folder::SETTINGS);
        let options = Options::load_over(Some(&settings), &args.settings)?;
        if let Some(path) = &args.checkpoint {
            let own = folder::OTHER_FILES.map(|name| args.folder.join(name));
            let inputs = own.iter().chain(&args.settings.config);
            let inputs: Vec<(_, &Path)> = inputs.map(|path| ("input", path.as_path())).collect();
            files::check_outputs(&[("--checkpoint", path)], &inputs)?;
        }
        Ok(Self { args, folder, options, _lock: folder::lock(&args.folder)? })
    }

    /// What ties a stored file to this node.
    pub fn identity(&self) -> String {
        format!("{} of {}", self.folder.manifest.name, self.folder.manifest.problem)
    }

    /// Where the node keeps a file that it writes: in its folder, or beside `--checkpoint`.
    pub fn own_file(&self, name: &str) -> PathBuf {
        match &self.args.checkpoint {
            Some(path) if name == folder::CHECKPOINT => path.clone(),
            Some(path) => path.with_added_extension(name),
            None => self.args.folder.join(name),
        }
    }

    fn checkpoint(&self) -> Option<Checkpoint> {
        let file = || Checkpoint::new(self.own_file(folder::CHECKPOINT), self.identity());
        (!self.args.no_checkpoint).then(file)
    }

    pub fn keep_checkpoint(
        &self,
        handle: &Handle,
        on_error: impl Fn(CheckpointError) + Send + 'static,
    ) -> Result<Option<CheckpointGuard>, Failure> {
        let interval = self.args.checkpoint_interval;
        let saving = self.checkpoint().map(|file| file.keep(handle, interval, on_error));
        saving.transpose().map_err(|error| Failure::Fault(error.to_string()))
    }

    /// Has `launch` start the run: from the checkpoint if that can be used, and otherwise cold.
    pub fn start(
        &self,
        launch: impl Fn(Solver, Arc<dyn Transport>) -> Result<Handle, Error>,
    ) -> Result<(Handle, Wire), Failure> {
        let Self { args, folder, options, .. } = self;
        let label = label(&folder.manifest.problem, options);
        let attempt = |state: WarmStart| {
            let wire = network::node(&args.folder, &folder.manifest, &label, options)?;
            let solver = Solver::new(folder.problem.clone()).settings(options.settings.clone());
            let started = launch(solver.warm_start(state), wire.transport());
            Ok::<_, Failure>(started.map(|handle| (handle, wire)))
        };
        let cold =
            |cause: &dyn std::fmt::Display| terminal::warn(format_args!("{cause}; rejoining cold"));
        let saved = self.checkpoint().and_then(|file| file.load().inspect_err(|e| cold(e)).ok()?);
        let started = match saved.filter(|state| !state.is_empty()).map(attempt).transpose()? {
            None => attempt(WarmStart::new())?,
            Some(Err(error @ Error::Agent { .. })) => {
                cold(&format_args!("the checkpoint does not fit: {error}"));
                attempt(WarmStart::new())?
            }
            Some(warm) => warm.inspect(|_| {
                let name = &folder.manifest.name;
                terminal::note(format_args!("{name}: resuming from its checkpoint"));
            }),
        };
        started.map_err(|error| match &error {
            Error::Transport(cause) => network::blame(args.folder.display(), cause),
            _ => options.explain(error),
        })
    }

    /// The whole run's figures, and this node's part of the point.
    pub fn outcome(&self, solution: &Solution) -> Outcome {
        let Folder { manifest, share, problem, .. } = &self.folder;
        let mut outcome = Outcome::new::<Args>(&manifest.problem, solution, solution.message());
        outcome.key("node", &manifest.name);
        outcome.key("agents_here", problem.len());
        outcome
            .text
            .field("node", format!("{}, with {} of the agents", manifest.name, problem.len()));
        answer::add(&mut outcome, share, solution);
        outcome
    }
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

//! `uzawa node`: one process of a split problem.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::mpsc,
    thread,
    time::Duration,
};

use uzawa::{
    Status,
    site::{
        Node,
        daemon::Control,
        device::OcppOptions,
        equipment::Equipment,
        folder,
        io::{Broker, Streams},
        node::Host,
        settings::{group, values},
    },
};

use super::{Failure, exit_code, files, flags::Flags, output, terminal, watch::Watcher};

/// The longest that a signal goes unnoticed.
const TICK: Duration = Duration::from_millis(50);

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
    /// Serve Prometheus metrics at IP:PORT, or at a PORT on loopback (default: 127.0.0.1:9464)
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "9464",
        value_parser = address)]
    metrics: Option<SocketAddr>,
    /// Serve a live page, its state and the metrics at IP:PORT, or at a PORT on loopback
    #[arg(long, value_name = "ADDR", value_parser = address)]
    http: Option<SocketAddr>,
    /// Keep the checkpoint here, in place of the folder
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The time between checkpoints [default: 1s, and 5m with --control]
    #[arg(long, value_name = "TIME", value_parser = interval)]
    checkpoint_interval: Option<Duration>,
    /// Neither read nor write a checkpoint
    #[arg(long, conflicts_with_all = ["checkpoint", "checkpoint_interval"])]
    no_checkpoint: bool,
    /// Exit with 0, not 4, when stopped by SIGTERM or Ctrl-C, as a service manager expects
    #[arg(long)]
    clean_stop: bool,
    #[command(flatten)]
    settings: Flags<{ group::SOLVER | group::TRANSPORT | group::LOG }>,
    #[command(flatten)]
    control: ControlArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "A node that keeps running")]
struct ControlArgs {
    /// Keep running: take data and give set-points, as JSON lines on standard input and output
    #[arg(long)]
    control: bool,
    /// Give a result this long after a change, if there is no verdict by then
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = values::time,
        requires = "control")]
    deadline: Duration,
    /// Carry the lines through this broker, as mqtts://HOST[:PORT][/PREFIX]
    #[arg(long, value_name = "URL", requires = "control")]
    io: Option<String>,
    /// How long readers may take to reach that broker again after this node has
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = values::time,
        requires = "io")]
    io_grace: Duration,
    /// Count a set-point only once the reader has answered {"applied": NUMBER}
    #[arg(long, requires = "control")]
    confirm: bool,
    /// When the step advances, move plans and prices along the horizon as a warm start
    #[arg(long, requires = "control")]
    shift: bool,
    /// Vouch that nobody holds an allowance under an earlier, longer lease
    #[arg(long, requires = "control")]
    forget_lease: bool,
    /// Serve this node's OCPP 1.6J chargers at IP:PORT, or at a PORT on loopback
    #[arg(long, value_name = "ADDR", value_parser = address, requires = "control")]
    ocpp: Option<SocketAddr>,
    /// A file with a line ID:PASSWORD for each charger, which any address but loopback needs
    #[arg(long, value_name = "FILE", requires = "ocpp")]
    ocpp_passwords: Option<PathBuf>,
    /// Serve the chargers over TLS, with this certificate chain in PEM
    #[arg(long, value_name = "FILE", requires_all = ["ocpp", "ocpp_key"])]
    ocpp_cert: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "ocpp_cert")]
    ocpp_key: Option<PathBuf>,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>();
    let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
    address.map_err(|_| "expected PORT or IP:PORT".to_owned())
}

fn interval(text: &str) -> Result<Duration, String> {
    let enough = Some(values::time(text)?).filter(|time| *time >= Duration::from_millis(10));
    enough.ok_or_else(|| "it must be at least 10ms".to_owned())
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    match args.control.control {
        true => control(args),
        false => solve(args).inspect_err(|failure| output::failed(failure, args.json)),
    }
}

fn open(args: &Args) -> Result<Host, Failure> {
    let ControlArgs { deadline, confirm, shift, forget_lease, .. } = args.control;
    let node = args.listen.iter().fold(Node::new(&args.folder), Node::listen);
    let mut node =
        args.http.into_iter().fold(args.metrics.into_iter().fold(node, Node::metrics), Node::http);
    (node.home.checkpoint, node.home.remembers) = (args.checkpoint.clone(), !args.no_checkpoint);
    (node.sources, node.checkpoint_interval) = (args.settings.0.clone(), args.checkpoint_interval);
    node.control = Control { deadline, confirm, shift, forget_lease };
    let ControlArgs { ocpp, ocpp_passwords, ocpp_cert, ocpp_key, .. } = &args.control;
    let tls = ocpp_cert.clone().zip(ocpp_key.clone()).map(Into::into);
    node.ocpp = OcppOptions { address: *ocpp, passwords: ocpp_passwords.clone(), tls };
    let host = node.on_log(|line| terminal::note(uzawa::site::text::printable(line))).open()?;
    terminal::show_log(host.options.log);
    if let Some(path) = &args.checkpoint {
        let own = folder::OTHER_FILES.map(|name| args.folder.join(name));
        let inputs = own.iter().chain(&args.settings.0.config);
        let inputs: Vec<(_, &Path)> = inputs.map(|path| ("input", path.as_path())).collect();
        files::check_outputs(&[("--checkpoint", path)], &inputs)?;
    }
    Ok(host)
}

fn solve(args: &Args) -> Result<ExitCode, Failure> {
    let (mut host, watcher) = (open(args)?, Watcher::new()?);
    let solution = host.solve(|handle| watcher.wait(handle))?;
    output::of_node(&host.folder, &solution).print(args.json)?;
    Ok(match solution.status() {
        Status::Interrupted if args.clean_stop => ExitCode::SUCCESS,
        status => exit_code(status),
    })
}

fn control(args: &Args) -> Result<ExitCode, Failure> {
    let (watcher, host) = (Watcher::new()?, open(args)?);
    let (refuse, refusals) = mpsc::channel();
    let equipment: Box<dyn Equipment> = match &args.control.io {
        Some(url) => {
            let mqtt = host.options.for_lines(url, &args.folder, &host.folder.manifest)?;
            Box::new(Broker::new(mqtt, args.control.io_grace, refuse))
        }
        None => Box::new(Streams::default()),
    };
    let Some(node) = host.control(equipment, &|| watcher.is_signalled())? else {
        return Ok(ExitCode::SUCCESS);
    };
    while node.is_running() {
        if watcher.is_signalled() {
            return Ok(ExitCode::SUCCESS);
        }
        if let Ok(refusal) = refusals.try_recv() {
            return Err(refusal);
        }
        thread::sleep(TICK);
    }
    let solution = node.stop();
    terminal::error(format_args!("the run has ended: {}", solution.message()));
    Ok(exit_code(solution.status()))
}

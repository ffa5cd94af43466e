//! A small problem with a known answer, and the means to run it across transports.

use std::{
    hash::{BuildHasher, RandomState},
    net::TcpListener,
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use uzawa::{
    Agent, AgentId, EventKind, Handle, LocalOracle, OracleError, Problem, Proximal, Row, Shape,
    Solver, Status, Transport,
};

/// How long a test waits for what must happen. Only a failure takes this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub const fn id(number: u32) -> AgentId {
    AgentId::new(number)
}

/// Pays (x − 3)², with a budget of 1 that is pooled in a row of agent 0. So each costs 4.
#[derive(Clone)]
struct Buyer {
    owner: bool,
}

impl LocalOracle for Buyer {
    fn shape(&self) -> Shape {
        Shape::new(1).inequalities(self.owner.into()).term(Row::inequality(id(0), 0))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        x[0] = (6.0 - y[0] + weight * centre) / (2.0 + weight);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (x[0] - 3.0).powi(2)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0] - 1.0;
    }

    fn strong_convexity(&self) -> f64 {
        2.0
    }
}

/// The problem of a process that holds one buyer.
pub fn buyer(number: u32, neighbours: &[u32]) -> Problem {
    let mut problem = Problem::new();
    problem.insert(id(number), Agent::new(format!("buyer {number}"), Buyer { owner: number == 0 }));
    neighbours.iter().for_each(|&other| problem.remote_neighbour(id(number), id(other)));
    problem
}

/// A running controller, and what its transport has reported.
pub struct Process {
    pub handle: Handle,
    reports: Arc<Mutex<String>>,
}

impl Process {
    pub fn start(problem: Problem, transport: impl Transport) -> Self {
        let reports = Arc::new(Mutex::new(String::new()));
        let log = Arc::clone(&reports);
        let solver = Solver::new(problem).on_event(move |event| {
            if let EventKind::Network { message, .. } = event.kind() {
                *log.lock().unwrap() += &format!("{message}\n");
            }
        });
        Self { handle: solver.control(transport).unwrap(), reports }
    }

    /// Buyer 0 or 1, whose one neighbour is the other.
    pub fn of_two(number: u32, transport: impl Transport) -> Self {
        Self::start(buyer(number, &[1 - number]), transport)
    }

    pub fn reports(&self) -> String {
        self.reports.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn await_report(&self, text: &str) {
        let reported = eventually(|| self.reports().contains(text));
        assert!(reported, "no {text:?} in {:?}", self.reports());
    }

    #[track_caller]
    pub fn await_solved(&self, buyers: u32) {
        let optimum = 4.0 * f64::from(buyers);
        let solved = eventually(|| {
            let solution = self.handle.latest();
            solution.status() == Status::Solved
                && solution.objective().is_some_and(|cost| (cost - optimum).abs() < 1e-4 * optimum)
        });
        assert!(solved, "{:?}\n{}", self.handle.latest(), self.reports());
    }
}

#[must_use]
pub fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if condition() {
            return true;
        }
        thread::sleep(Duration::from_millis(5));
    }
    false
}

/// A free address on loopback. Its port is below those that the system gives to outgoing
/// connections, so it stays free.
pub fn free_address() -> String {
    let port = || 10_000 + RandomState::new().hash_one(0) % 10_000;
    let addresses = std::iter::repeat_with(|| format!("127.0.0.1:{}", port()));
    addresses.take(1000).find(|address| TcpListener::bind(address).is_ok()).unwrap()
}

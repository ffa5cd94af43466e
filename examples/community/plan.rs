//! What each home plans, and what its equipment then does.

use uzawa::{AgentId, Expr, Model, ModelError, Variable};

use super::street::{FEED_IN, Home, STEP, Street, outdoors, tariff};

/// The steps that a plan looks ahead.
const HORIZON: usize = 24;
/// The °C that a kW of heat pump adds in a step, and the temperature that people like.
const HEATING: f64 = 0.25;
const COMFORT: f64 = 21.0;
/// The cost in a step of a squared °C from that, and of a squared kW through a battery or charger.
const DISCOMFORT: f64 = 0.03;
const WEAR: f64 = 0.002;
/// The cost of a squared kWh that a car lacks, and the worth of a kWh that is left in a battery.
const SHORTFALL: f64 = 0.5;
const STORED: f64 = 0.2;

/// What a home measures at the start of a step.
#[derive(Clone, Copy)]
pub struct State {
    pub stored: f64,
    pub indoors: f64,
    /// What the car still needs.
    pub lacking: f64,
}

/// The powers of one step. A home's first variables are these, in this order.
#[derive(Clone, Copy, Default)]
pub struct Powers {
    pub grid: f64,
    pub battery: f64,
    pub heat: f64,
    pub car: f64,
}

impl Powers {
    pub const NAMES: [&str; 4] = ["grid", "battery", "heat", "car"];

    /// The first step of a home's plan.
    pub fn of(x: &[f64]) -> Self {
        let [grid, battery, heat, car] = [0, 1, 2, 3].map(|at| x[at * HORIZON]);
        Self { grid, battery, heat, car }
    }
}

impl State {
    pub fn new(home: &Home) -> Self {
        Self { stored: 0.3 * home.battery, indoors: 20.5, lacking: home.trip }
    }

    /// Lets a step pass, and returns what it has cost.
    pub fn advance(&mut self, home: &Home, step: usize, powers: Powers) -> f64 {
        let Powers { grid, battery, heat, car } = powers;
        self.stored = (self.stored + STEP * battery).clamp(0.0, home.battery);
        self.indoors += home.heat_loss * (outdoors(step) - self.indoors) + HEATING * heat;
        self.lacking -= STEP * car;
        let leaves = step + 1 == home.parked.end;
        STEP * grid * if grid > 0.0 { tariff(step) } else { FEED_IN }
            + WEAR * (battery * battery + car * car)
            + DISCOMFORT * (self.indoors - COMFORT).powi(2)
            + if leaves { SHORTFALL * self.lacking.powi(2) } else { 0.0 }
            - STORED * STEP * battery
    }
}

/// The street's model. Whatever changes from step to step is a parameter of one home.
pub struct Plan {
    pub model: Model,
    pub homes: Vec<AgentId>,
}

impl Plan {
    pub fn new(street: &Street) -> Self {
        let mut model = Model::new();
        let transformer = model.add_agent("transformer");
        let add = |(at, home)| add_home(&mut model, &name(at), home);
        let grids: Vec<_> = street.homes.iter().enumerate().map(add).collect();
        for step in 0..HORIZON {
            let flow = || grids.iter().map(|grid| grid[step]).sum::<Expr>();
            let rules = [
                ("import", flow().at_most(street.limit)),
                ("export", flow().at_least(-street.limit)),
            ];
            for (name, rule) in rules {
                // Only the first step is ever applied, so only that needs a guard.
                let rule = if step == 0 { rule.guarded() } else { rule };
                model.add_constraint(format!("{name}[{step}]"), rule.owner(transformer));
            }
        }
        Self { model, homes: grids.iter().map(|grid| grid[0].agent()).collect() }
    }

    /// Gives home number `at` its measurements and forecasts.
    pub fn set(
        &mut self,
        at: usize,
        home: &Home,
        state: State,
        now: usize,
    ) -> Result<(), ModelError> {
        let ahead = |value: &dyn Fn(usize) -> f64| (now..now + HORIZON).map(value).collect();
        // What the charger can still give beyond the horizon need not be planned yet.
        let later = home.parked.end.saturating_sub((now + HORIZON).max(home.parked.start));
        let due = (state.lacking - STEP * home.charger * later as f64).max(0.0);
        let values: [(&str, Vec<f64>); 8] = [
            ("load", ahead(&|step| home.load(step))),
            ("solar", ahead(&|step| home.solar(step))),
            ("tariff", ahead(&tariff)),
            ("outdoors", ahead(&outdoors)),
            (
                "charger",
                ahead(&|step| if home.parked.contains(&step) { home.charger } else { 0.0 }),
            ),
            ("stored", vec![state.stored]),
            ("indoors", vec![state.indoors]),
            ("due", vec![if now < home.parked.end { due } else { 0.0 }]),
        ];
        values.iter().try_for_each(|(own, values)| {
            self.model.set_parameter_by_name(&format!("{}.{own}", name(at)), values)
        })
    }
}

pub fn name(at: usize) -> String {
    format!("home{}", at + 1)
}

/// Returns what the home draws from the grid in each step.
fn add_home(model: &mut Model, name: &str, home: &Home) -> Vec<Variable> {
    let agent = model.add_agent(name);
    let rate = home.battery / 3.0;
    let grid = model.add_vector(agent, "grid", HORIZON, -11.0..=11.0);
    let battery = model.add_vector(agent, "battery", HORIZON, -rate..=rate);
    let heat = model.add_vector(agent, "heat", HORIZON, 0.0..=3.0);
    let car = model.add_vector(agent, "car", HORIZON, 0.0..=home.charger);
    let harvest = model.add_vector(agent, "harvest", HORIZON, 0.0..);
    let level = model.add_vector(agent, "level", HORIZON, 0.0..=home.battery);
    let warmth = model.add_vector(agent, "warmth", HORIZON, 5.0..=35.0);

    let mut forecast = |name, value| model.add_vector_parameter(agent, name, &[value; HORIZON]);
    let (load, solar, tariff) =
        (forecast("load", 0.0), forecast("solar", 0.0), forecast("tariff", FEED_IN));
    let (outdoors, charger) = (forecast("outdoors", COMFORT), forecast("charger", 0.0));
    let mut stored = Expr::from(model.add_parameter(agent, "stored", 0.0));
    let mut indoors = Expr::from(model.add_parameter(agent, "indoors", COMFORT));
    let due = model.add_parameter(agent, "due", 0.0);

    for k in 0..HORIZON {
        model.set_max(harvest[k], solar[k]);
        model.set_max(car[k], charger[k]);
        let heated =
            (1.0 - home.heat_loss) * indoors + home.heat_loss * outdoors[k] + HEATING * heat[k];
        let rules = [
            ("balance", grid[k].equals(battery[k] + heat[k] + car[k] + load[k] - harvest[k])),
            ("storage", level[k].equals(stored + STEP * battery[k])),
            ("heating", warmth[k].equals(heated)),
        ];
        for (what, rule) in rules {
            model.add_constraint(format!("{name} {what}[{k}]"), rule);
        }
        (stored, indoors) = (level[k].into(), warmth[k].into());
        let bought = 0.5 * (grid[k] + grid[k].abs());
        let energy = FEED_IN * grid[k] + (tariff[k] - FEED_IN) * bought - STORED * battery[k];
        let wear = WEAR * (battery[k].square() + car[k].square());
        model.add_cost(agent, STEP * energy + wear + DISCOMFORT * (warmth[k] - COMFORT).square());
    }
    model.add_cost(agent, SHORTFALL * (STEP * car.iter().sum::<Expr>() - due).square());
    grid
}

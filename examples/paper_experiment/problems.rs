//! The two problems of the experiment.

use uzawa::{AgentId, Expr, Model, Variable, grid::Case};

/// The cost of a bus's angle ψ, in radians, is this times ψ².
const ANGLE_COST: f64 = 50.0;

/// A model, and the variables over which distance is measured.
pub struct Stated {
    pub model: Model,
    pub variables: Vec<Variable>,
}

/// The paper's optimal power flow: a power and an angle at each bus, and only the balance rows.
///
/// Power is per unit and cost is in thousands of $/h. A bus without a generator has no power.
pub fn power_flow() -> Stated {
    let case = Case::ieee14();
    let base = case.base_mva();
    let mut model = Model::new();
    let mut angles = Vec::new();
    for bus in case.buses() {
        let agent = model.add_agent(format!("bus {}", bus.number()));
        let angle = model.add_variable(agent, "angle", ..);
        model.add_cost(agent, ANGLE_COST * angle.square());
        angles.push(angle);
    }

    let mut variables = angles.clone();
    let mut balances = vec![Expr::default(); angles.len()];
    for unit in case.generators() {
        let agent = angles[unit.bus()].agent();
        let power = model.add_variable(agent, "power", 0.0..=unit.max_mw() / base);
        // Of the case's cost only the quadratic part is kept, which a second difference gives.
        let quadratic = (unit.cost(base) + unit.cost(-base) - 2.0 * unit.cost(0.0)) / 2.0;
        model.add_cost(agent, quadratic / 1000.0 * power.square());
        balances[unit.bus()] += power;
        variables.push(power);
    }
    for line in case.branches() {
        let flow = (1.0 / line.reactance()) * (angles[line.from()] - angles[line.to()]);
        balances[line.from()] -= &flow;
        balances[line.to()] += flow;
    }
    for ((bus, balance), angle) in case.buses().iter().zip(balances).zip(angles) {
        let row = balance.equals(bus.load_mw() / base).owner(angle.agent());
        model.add_constraint(format!("balance {}", bus.number()), row);
    }
    Stated { model, variables }
}

/// Minimise x₁²/2 + x₂²/20 subject to x₁ + x₂ = 1, which a third agent owns.
///
/// Returns the problem, and the link from the owner to the far agent, which holds x₂. That agent
/// does most of the responding, while the near one's prompt answers keep the owner updating.
pub fn near_and_far() -> (Stated, [AgentId; 2]) {
    let mut model = Model::new();
    let owner = model.add_agent("owner");
    let [near, far] = [("near", 0.5), ("far", 0.05)].map(|(name, weight)| {
        let agent = model.add_agent(name);
        let x = model.add_variable(agent, "x", ..);
        model.add_cost(agent, weight * x.square());
        x
    });
    model.add_constraint("sum", (near + far).equals(1.0).owner(owner));
    (Stated { model, variables: vec![near, far] }, [owner, far.agent()])
}

//! The user's limits: on generators, voltages, ratings and angles.

use uzawa_core::AgentId;

use super::{Formulation, Purpose};
use crate::grid::CaseError;
use crate::grid::ac::line::{Line, State};
use crate::grid::interval::Interval;
use crate::{Constraint, Expr, Variable};

/// A limit that may be broken, at a cost of 1 for each typical size.
pub(in crate::grid::ac) struct Slack {
    /// Such as "bus 3 and its Vmin of 0.9".
    pub limit: String,
    /// The constraint that the slack is not negative. Its price is 1 less the limit's own.
    pub floor: String,
    /// The place of the other limit on the same quantity.
    pub opposite: Option<usize>,
    pub is_lower: bool,
}

impl Formulation<'_> {
    /// By how much a limit may be broken, which is 0 unless a conflict is sought.
    fn slack(&mut self, agent: AgentId, unit: f64, limit: impl FnOnce() -> String) -> Expr {
        if self.purpose == Purpose::Dispatch {
            return Expr::default();
        }
        let name = format!("slack_{}", self.slacks.len());
        let slack = self.variable(agent, name.clone(), Interval::ALL, 1.0);
        self.model.add_cost(agent, slack);
        self.model.add_constraint(&name, Expr::from(slack).at_least(0.0));
        self.slacks.push(Slack { limit: limit(), floor: name, opposite: None, is_lower: false });
        unit * slack
    }

    /// A variable within `limits`. `describe` names the one on a side, given "min" or "max".
    pub(super) fn limited(
        &mut self,
        agent: AgentId,
        name: String,
        (limits, unit): (Interval, f64),
        describe: impl Fn(&str, f64) -> String,
    ) -> Variable {
        if self.purpose == Purpose::Dispatch {
            return self.variable(agent, name, limits, unit);
        }
        let (variable, first) =
            (self.variable(agent, name.clone(), Interval::ALL, unit), self.slacks.len());
        for (sign, side, limit) in [(-1.0, "min", limits.min), (1.0, "max", limits.max)] {
            if limit.is_finite() {
                let beyond = sign * variable - self.slack(agent, unit, || describe(side, limit));
                self.slacks.last_mut().into_iter().for_each(|slack| slack.is_lower = sign < 0.0);
                self.model
                    .add_constraint(format!("{side} of {name}"), beyond.at_most(sign * limit));
            }
        }
        if let [lower, upper] = &mut self.slacks[first..] {
            (lower.opposite, upper.opposite) = (Some(first + 1), Some(first));
        }
        variable
    }

    /// The rating holds at both ends.
    pub(super) fn add_rating(
        &mut self,
        agent: AgentId,
        name: &str,
        line: &Line,
        state: &State<Expr>,
    ) {
        let Some(rating) = line.rating else { return };
        let unit = if line.rates_current { "MVA at 1 p.u." } else { "MVA" };
        let limit = || format!("branch row {name} and its rating of {rating} {unit}");
        let share = self.slack(agent, 1.0, limit);
        let constraints = if line.rates_current {
            let within = |current: Expr| (current / rating.powi(2) - share.clone()).at_most(1.0);
            line.end_currents(state).map(within)
        } else {
            let within = |[p, q]: [Expr; 2]| {
                Constraint::second_order(share.clone() + 1.0, [p / rating, q / rating])
            };
            [[state.mw.clone(), state.mvar.clone()], line.delivered(state)].map(within)
        };
        let mut ends = ["first", "second"];
        ends.rotate_left(line.reversed.into());
        // Without charging or a tap, the two ends carry one current.
        let is_one = line.rates_current && line.charging == 0.0 && line.tap == 1.0;
        for (end, constraint) in ends.into_iter().zip(constraints).skip(is_one.into()) {
            let name = format!("rating of branch row {name} at its {end} bus");
            self.model.add_constraint(name, constraint);
        }
    }

    /// Each limit within a right angle is a half-plane for the line's [`turn`](Line::turn).
    pub(super) fn add_angle_limits(
        &mut self,
        (agent, index): (AgentId, usize),
        name: &str,
        line: &Line,
        state: &State<Expr>,
    ) -> Result<(), CaseError> {
        let branch = &self.case.branches[index];
        let [real, imaginary] = line.turn(state);
        let imaginary = imaginary * if line.reversed { -1.0 } else { 1.0 };
        let Interval { min, max } = branch.angle_limits;
        for (side, word, limit) in [(-1.0, "angmin", min), (1.0, "angmax", max)] {
            let angle = side * (limit - branch.shift);
            if angle <= -90.0 {
                return Err(CaseError::new(format!(
                    "branch row {name} has {word} {limit}, which asks for 90° or more across its \
                     impedance; the AC model takes that angle to be less"
                )));
            }
            if angle < 90.0 {
                let (sin, cos) = angle.to_radians().sin_cos();
                let describe = || format!("branch row {name} and its {word} of {limit}°");
                let slack = self.slack(agent, 1_f64.to_radians(), describe);
                let beyond = imaginary.clone() * (side * cos) - real.clone() * sin - slack;
                self.model
                    .add_constraint(format!("{word} of branch row {name}"), beyond.at_most(0.0));
            }
        }
        Ok(())
    }
}

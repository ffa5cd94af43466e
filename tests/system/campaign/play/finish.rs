//! Once the faults have ended, what is drawn must come to the optimum.

use std::time::Duration;

use uzawa::{Error, Status};

use super::Play;

impl Play {
    /// Ends all faults, and gives each limit room for its fallbacks.
    pub(super) fn recover(&mut self) -> Result<(), Error> {
        self.mend()?;
        for node in 0..self.cluster.len() {
            if self.hosts[node].has_short_lease {
                self.change_lease(node, false)?;
            }
        }
        self.site.make_room().into_iter().for_each(|owner| self.give_data(owner));
        Ok(())
    }

    pub(super) fn finish(&mut self) -> Result<(), String> {
        self.recover().map_err(|error| error.to_string())?;
        let central = (!self.site.has_levels()).then(|| self.site.unguarded().solve_centrally());
        let central = central.transpose().map_err(|error| error.to_string())?;
        let best = central
            .map(|own| own.objective().ok_or("the central solve found no point"))
            .transpose()?;
        let mut missing = String::new();
        for wait in [1, 2, 5, 20, 100, 7, 11, 600, 7, 11] {
            self.wait(Duration::from_secs(wait));
            let runs = (0..self.cluster.len()).filter_map(|node| self.cluster.node(node));
            let risk = runs.flat_map(|run| run.limits()).find_map(|l| l.risk().map(String::from));
            let (solution, drawn) = (self.cluster.latest(), self.cluster.drawn());
            let costs = || {
                drawn.iter().map(|draw| self.site.cost(draw.set_point().agent().index(), draw.x()))
            };
            let (cost, size) = (costs().sum::<f64>(), costs().map(f64::abs).sum::<f64>());
            missing = match risk {
                _ if !(0..self.cluster.len()).all(|node| self.is_awake(node)) => {
                    "a node sleeps".into()
                }
                _ if solution.status() != Status::Solved || !solution.absent().is_empty() => {
                    format!("it is {} without {:?}", solution.status(), solution.absent())
                }
                Some(risk) => format!("a limit is at risk: {risk}"),
                _ if best.is_some_and(|best| (cost - best).abs() > 1e-4 * (1.0 + size)) => {
                    format!("what is drawn costs {cost}, but the optimum is {best:?}")
                }
                _ if let Some(unused) = self.unused_level() => unused,
                _ => return Ok(()),
            };
        }
        let runs = (0..self.cluster.len()).filter_map(|node| self.cluster.node(node));
        for limit in runs.flat_map(|run| run.limits()).filter(|_| self.tell) {
            eprintln!("row {} of agent{}:", limit.name(), limit.owner());
            for own in limit.holders() {
                let numbers = [own.offered(), own.confirmed(), own.allowance(), own.used()]
                    .map(|v| v.unwrap_or(f64::NAN));
                eprintln!(
                    "    agent{} is {}, on loan {}: {numbers:.4?}",
                    own.agent(),
                    own.state(),
                    own.is_on_loan()
                );
            }
        }
        Err(format!("at the end {missing}"))
    }
}

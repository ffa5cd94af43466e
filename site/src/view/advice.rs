//! What to try after a run that gave no answer.

use uzawa_core::Status;

/// The command that ran, whose flags the advice may name.
#[derive(Clone, Copy)]
pub enum Run {
    Solve,
    Node,
}

pub fn advice(status: Status, run: Run) -> Option<&'static str> {
    Some(match (status, run) {
        (Status::Solved | Status::Feasible, _) => return None,
        (Status::Infeasible, _) => "relaxing one of the constraints named",
        (Status::LimitReached, Run::Solve) => {
            "a higher --time-limit or --max-updates, a looser --tolerance, or --warm-start from \
             this run's --json"
        }
        (Status::LimitReached, Run::Node) => {
            "a higher --time-limit or --max-updates, a looser --tolerance"
        }
        (Status::Interrupted, Run::Solve) => {
            "--warm-start from this run's --json, to go on from this point"
        }
        (Status::Interrupted, Run::Node) => {
            "starting it again, which goes on from this point unless it runs with --no-checkpoint"
        }
        (Status::Diverged, _) => {
            "bounds on the variables, and --method auto at the default --step-factor with the gate on"
        }
        (Status::Unbounded, _) => "a min or a max on the variables of the agent named",
        (Status::Stalled, Run::Solve) => {
            "--report FILE.html, to see whether agents were held or progress ceased, or a higher \
             --patience, if an agent was only late"
        }
        (Status::Stalled, Run::Node) => {
            "--metrics, to see whether agents are held or progress ceases, or a higher --patience, \
             if an agent was only late"
        }
        _ => "--log info, to see the events that led here",
    })
}

//! What to try after a run that gave no answer.

use uzawa::Status;

/// The hints for `status` that a command with the arguments `A` has the flags for.
pub fn of<A: clap::Args>(status: Status) -> Option<String> {
    let command = A::augment_args(clap::Command::new("uzawa"));
    let has = |flag: &str| command.get_arguments().any(|arg| arg.get_long() == Some(flag));
    let usable = hints(status).iter().copied().filter(|hint| flags(hint).all(has));
    Some(usable.collect::<Vec<_>>().join(", or ")).filter(|advice| !advice.is_empty())
}

fn hints(status: Status) -> &'static [&'static str] {
    match status {
        Status::Solved => &[],
        Status::Infeasible => &["relaxing one of the constraints named"],
        Status::LimitReached => &[
            "a higher --time-limit or --max-updates, a looser --tolerance",
            "--warm-start from this run's --json",
        ],
        Status::Interrupted => &[
            "--warm-start from this run's --json, to go on from this point",
            "starting it again, which goes on from this point unless it runs with --no-checkpoint",
        ],
        Status::Diverged => &[
            "bounds on the variables, and --method auto at the default --step-factor with the gate on",
        ],
        Status::Unbounded => &["a min or a max on the variables of the agent named"],
        Status::Stalled => &[
            "--report FILE.html, to see whether agents were held or progress ceased",
            "--metrics, to see whether agents are held or progress ceases",
            "a higher --patience, if an agent was only late",
        ],
        _ => &["--log info, to see the events that led here"],
    }
}

/// The flags that `text` names, without their dashes.
fn flags(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
    words.filter_map(|word| word.strip_prefix("--"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::{deploy::node, solve};

    #[test]
    fn every_hint_suits_some_command_and_every_command_gets_one() {
        use Status::*;

        for status in [Infeasible, LimitReached, Interrupted, Diverged, Unbounded, Stalled, Failed]
        {
            let (solve, node) = (of::<solve::Args>(status), of::<node::Args>(status));
            let (solve, node) = (solve.unwrap(), node.unwrap());
            assert!(hints(status).iter().all(|hint| solve.contains(hint) || node.contains(hint)));
            assert!(!flags(&solve).any(|flag| ["metrics", "no-checkpoint"].contains(&flag)));
            assert!(!flags(&node).any(|flag| ["report", "warm-start"].contains(&flag)));
        }
        assert_eq!(of::<solve::Args>(Solved), None);
    }
}

//! Decides which site has a node's topics: the one that a retained claim names.
//!
//! A node subscribes to the claim's topic and publishes a probe there. When that comes back, the
//! node has seen the retained claim, if there is one, and all that the broker had queued for it. If
//! there is none, it publishes its own. The broker passes claims on in one order, and the first wins.

use crate::net::random;

const PROBE: &str = r#"{"kind":"probe""#;

/// One connection's view of the claim.
pub(super) struct Claim {
    text: String,
    probe: String,
    stage: Stage,
}

enum Stage {
    /// With the newest claim so far, which is empty if there is none.
    Probing(Vec<u8>),
    Claiming,
    Held,
}

/// What the connection must do next.
#[derive(Debug, PartialEq)]
pub(super) enum Step {
    /// Publish this site's claim, retained.
    Claim,
    /// Use the topics.
    Hold,
    /// Publish the claim again, since a site that lost a race has overwritten it.
    Restore,
    /// Connect anew, since the topics are free for any site again.
    StartOver,
    /// Leave the topics to the other site.
    GiveUp,
}

impl Claim {
    pub fn new(site: &str) -> Self {
        Self {
            text: format!(r#"{{"kind":"claim","site":"{}"}}"#, site.escape_default()),
            probe: format!(r#"{PROBE},"id":"{:016x}"}}"#, random()),
            stage: Stage::Probing(Vec::new()),
        }
    }

    pub fn text(&self) -> String {
        self.text.clone()
    }

    pub fn probe(&self) -> String {
        self.probe.clone()
    }

    pub fn is_held(&self) -> bool {
        matches!(self.stage, Stage::Held)
    }

    /// Takes a message on the claim's topic.
    pub fn hear(&mut self, payload: &[u8]) -> Option<Step> {
        let holder = match &mut self.stage {
            Stage::Probing(newest) if payload == self.probe.as_bytes() => &newest[..],
            _ if payload.starts_with(PROBE.as_bytes()) => return None,
            Stage::Probing(newest) => {
                *newest = payload.to_vec();
                return None;
            }
            Stage::Claiming => payload,
            Stage::Held if payload.is_empty() => return Some(Step::StartOver),
            Stage::Held => return (payload != self.text.as_bytes()).then_some(Step::Restore),
        };
        let step;
        (self.stage, step) = match holder {
            [] => (Stage::Claiming, Step::Claim),
            own if own == self.text.as_bytes() => (Stage::Held, Step::Hold),
            _ => return Some(Step::GiveUp),
        };
        Some(step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_sites_that_start_together_the_first_claim_wins() {
        let mut sites = ["a", "b"].map(Claim::new);
        let [probes, claims] = [Claim::probe, Claim::text].map(|text| sites.each_ref().map(text));
        let mut pass_on = |text: &str| sites.each_mut().map(|site| site.hear(text.as_bytes()));
        assert_eq!(pass_on(&probes[0]), [Some(Step::Claim), None]);
        assert_eq!(pass_on(&probes[1]), [None, Some(Step::Claim)]);
        assert_eq!(pass_on(&claims[1]), [Some(Step::GiveUp), Some(Step::Hold)]);
        assert_eq!(pass_on(&claims[0])[1], Some(Step::Restore));
        assert_eq!(pass_on(&claims[1])[1], None);
        assert_eq!(pass_on("")[1], Some(Step::StartOver));
    }
}

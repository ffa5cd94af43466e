//! Files what the agents have to tell.

use super::{Node, Order};
use crate::{AgentId, EventKind, Stamp, Status, state::Notice, wire::Summary};

impl Node {
    pub(super) fn file(&mut self, id: AgentId, notice: Notice) {
        let Some(entry) = self.members.get_mut(id) else { return };
        match notice {
            Notice::Epoch(epoch) => {
                entry.epoch = epoch;
                self.results.unsettle(id, entry);
                self.note_change();
            }
            Notice::Candidate(round, point) => self.results.candidate(id, entry, round, point),
            // A declaration on data that has been replaced since is stale.
            Notice::Summary(summary, version)
                if summary.is_declared() && (version != entry.version || !entry.is_member()) => {}
            Notice::Summary(summary, _) => {
                let is_news = self.results.summary(&mut self.members, id, &summary);
                if is_news {
                    self.announce(&summary);
                    self.release_set_points(&summary);
                }
                if summary.is_declared() || (is_news && summary.status.is_some()) {
                    self.note_change();
                }
            }
            Notice::SetPoint(_) | Notice::Limit(_) if !entry.is_member() => {}
            Notice::SetPoint(set_point) => self.file_set_point(*set_point),
            Notice::Limit(limit) => self.file_limit(*limit),
            Notice::Name(peer, name) => self.members.name_remote(peer, &name),
            Notice::Reopened => entry.reopenings = entry.reopenings.saturating_sub(1),
            Notice::Duplicate => {
                let name = self.members.describe(id);
                let cause = format!(
                    "{name} runs twice, and this copy gives way; find the other copy of its node, \
                     and run only one"
                );
                self.emit(EventKind::Network { message: cause.clone() });
                if self.ends_if_duplicate {
                    self.give_up_allowances();
                    self.stop(Status::Failed, cause);
                }
            }
            Notice::Gone => self.retire(id),
            Notice::Event(kind) => {
                match kind {
                    EventKind::Held { agent, by, silent: true } => {
                        self.supervision.held = Some((agent, by))
                    }
                    EventKind::Absent { agent, .. } => {
                        for neighbour in self.members.neighbours(agent) {
                            self.order(neighbour, Order::Doubt(agent));
                        }
                    }
                    _ => {}
                }
                self.emit(kind);
            }
        }
    }

    fn announce(&mut self, summary: &Summary) {
        if !summary.is_declared() {
            self.emit(EventKind::Checked {
                island: summary.island,
                stamp: Stamp(summary.stamp),
                updates_per_agent: summary.updates_per_agent,
                objective: summary.objective,
                max_violation: summary.violation,
                gap: summary.gap,
                residual: summary.residual,
            });
        }
        if let Some(status) = summary.status {
            self.emit(EventKind::Verdict { island: summary.island, status });
        }
    }
}

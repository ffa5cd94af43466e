//! Runs a user's [`Rule`].
//!
//! The rule sees each shared constraint whole, while the check judges each agent's copy of it. So
//! beside the rule, the flows move until all copies have the same residual.

mod view;

use std::{collections::BTreeMap, fmt, sync::Arc};

pub use self::view::{AgentView, Neighbour, Rule, RuleError};
use super::{Step, UpdateRule, Weighted};
use crate::{
    AgentId, Method, Proximal, Settings,
    problem::guarded,
    state::{Couplings, Link, Local, Stop, Turn, has_run_away, sum_terms},
    wire::Published,
};

type Make = dyn Fn(&AgentView<'_>) -> Box<dyn Rule> + Send + Sync;

/// Makes an agent's rule.
#[derive(Clone)]
pub(crate) struct Factory(pub Arc<Make>);

impl PartialEq for Factory {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Factory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Rule")
    }
}

#[derive(Default)]
pub(super) struct Custom {
    factory: Option<Factory>,
    /// Whether an update takes two stamps. It is published at the second, which waits until every
    /// neighbour has read the last.
    is_synchronous: bool,
    /// The rule, and the epoch for which it was made. Running sums and trackers hold only among
    /// agents that began together and on the same data, so each epoch has a new one.
    rule: Option<(u64, Box<dyn Rule>)>,
    couplings: Option<Couplings>,
    peers: BTreeMap<AgentId, Peer>,
    /// For each variable: the summed slopes of its terms, and its greatest weight in a check.
    loads: Vec<f64>,
    weights: Vec<f64>,
}

#[derive(Default)]
struct Peer {
    heard: Option<Arc<Published>>,
    offered: Option<Arc<Published>>,
    next: Option<Arc<Published>>,
    /// That of its values when the flows to it last moved.
    stamp: u64,
}

impl Custom {
    /// Calls the rule, and moves the flows.
    fn run(&mut self, local: &mut Local, links: &[Link], epoch: u64) -> Result<(), Stop> {
        let Some(Factory(make)) = self.factory.clone() else { return Ok(()) };
        let couplings = self.couplings.take().unwrap_or_else(|| Couplings::new(local));
        let mut degrees = vec![0; couplings.count()];
        let present = || links.iter().filter(|link| link.is_present());
        present().flat_map(|link| shared(link, &couplings)).for_each(|at| degrees[at] += 1);
        let neighbours = Vec::from_iter(
            present().filter_map(|link| self.neighbour(link, &couplings, &degrees, epoch)),
        );

        let (mut published, old) = (None, self.rule.take().filter(|(own, _)| *own == epoch));
        let mut agent = AgentView {
            local,
            couplings: &couplings,
            degrees: &degrees,
            neighbours: &neighbours,
            published: &mut published,
        };
        let is_new = old.is_none();
        let updated = guarded(|| {
            let mut rule = old.map_or_else(|| make(&agent), |(_, rule)| rule);
            rule.update(&mut agent).map(|()| rule)
        });
        let culprit = if local.oracle.has_panicked() { "oracle" } else { "update rule" };
        let rule =
            updated.map_err(|panic| Stop::Fault(format!("its {culprit} panicked: {panic}")))?;
        self.rule = Some((epoch, rule.map_err(|error| error.0)?));

        self.balance(local, links, &couplings, &degrees);
        if has_run_away(&local.terms) {
            return Err(Stop::diverged());
        }
        for link in links.iter().filter(|_| published.is_some() || is_new) {
            let values = published
                .iter()
                .flatten()
                .flat_map(|own| shared(link, &couplings).map(|at| own[at]));
            let degrees = shared(link, &couplings).map(|at| degrees[at] as u32).collect();
            let offer = Published { epoch, degrees, values: values.collect() };
            self.peers.entry(link.peer).or_default().next = Some(Arc::new(offer));
        }
        self.couplings = Some(couplings);
        Ok(())
    }

    fn neighbour(
        &self,
        link: &Link,
        couplings: &Couplings,
        degrees: &[usize],
        epoch: u64,
    ) -> Option<Neighbour> {
        let heard =
            self.peers.get(&link.peer)?.heard.as_ref().filter(|heard| heard.epoch == epoch)?;
        let terms = link.mine.iter().map(|term| couplings.of_term[*term as usize]);
        let places = Vec::from_iter(terms.chain(link.theirs.iter().map(|row| *row as usize)));
        let spread = |values: &mut dyn Iterator<Item = f64>| {
            let mut all = vec![0.0; degrees.len()];
            places.iter().zip(values).for_each(|(at, value)| all[*at] = value);
            all
        };
        let both = places.iter().zip(&heard.degrees);
        let weights =
            spread(&mut both.map(|(at, degree)| metropolis(degrees[*at], *degree as usize)));
        let values =
            heard.values.chunks(places.len().max(1)).map(|own| spread(&mut own.iter().copied()));
        (heard.degrees.len() == places.len() && !heard.values.is_empty()).then(|| Neighbour {
            id: link.peer,
            weights,
            values: values.collect(),
        })
    }

    /// Moves each flow by a part of the difference between the residuals of its two copies.
    fn balance(
        &mut self,
        local: &mut Local,
        links: &[Link],
        couplings: &Couplings,
        degrees: &[usize],
    ) {
        let mut residuals = vec![0.0; local.multipliers.len()];
        sum_terms(local, links, &mut residuals);
        let flows =
            BTreeMap::from_iter(couplings.flows.iter().map(|&[flow, _, term]| (term, flow)));
        for link in links.iter().filter(|link| link.is_present() && link.heard.header.started) {
            let (peer, stamp) = (self.peers.entry(link.peer).or_default(), link.heard.header.stamp);
            let is_news = std::mem::replace(&mut peer.stamp, stamp) != stamp;
            let Some(heard) = peer.heard.as_ref().filter(|_| is_news) else { continue };
            for ((term, [_, rest]), degree) in link.rows_heard().zip(&heard.degrees) {
                let Some(&flow) = flows.get(&term) else { continue };
                let at = couplings.of_term[term];
                let moved = metropolis(degrees[at], *degree as usize) / 2.0
                    * (residuals[at] - rest - local.terms[term]);
                local.x[flow] -= moved;
                residuals[at] -= moved;
            }
        }
        local.oracle.terms(&local.x, &mut local.terms);
    }
}

/// The couplings of a link, as its sender orders them: its rows, and then its terms.
fn shared<'a>(link: &'a Link, couplings: &'a Couplings) -> impl Iterator<Item = usize> + 'a {
    let terms = link.mine.iter().map(|term| couplings.of_term[*term as usize]);
    link.theirs.iter().map(|row| *row as usize).chain(terms)
}

fn metropolis(own: usize, other: usize) -> f64 {
    1.0 / (1 + own.max(other)) as f64
}

impl UpdateRule for Custom {
    fn new(_: &Local) -> Self {
        Self::default()
    }

    fn start(&mut self, local: &mut Local) -> Result<(), Stop> {
        if !local.placed {
            let (zeros, ones) = (vec![0.0; local.x.len()], vec![1.0; local.x.len()]);
            local.prices.fill(0.0);
            local.oracle.minimise(&local.prices, Proximal::new(&ones, &zeros), &mut local.x)?;
        }
        local.oracle.terms(&local.x, &mut local.terms);
        Ok(())
    }

    fn negotiate(
        &mut self,
        local: &mut Local,
        _: &mut [Link],
        settings: &Settings,
    ) -> Result<(), Stop> {
        self.factory.clone_from(&settings.rule);
        self.is_synchronous = settings.method == Method::CustomSync;
        self.couplings = Some(Couplings::new(local));
        self.start(local)
    }

    fn update(&mut self, local: &mut Local, links: &mut [Link], step: Step) -> Result<Turn, Stop> {
        let is_first_half = self.is_synchronous && step.stamp % 2 == 1;
        if is_first_half || !self.is_synchronous {
            self.run(local, links, step.epoch)?;
        }
        let mut residuals = vec![0.0; local.multipliers.len()];
        sum_terms(local, links, &mut residuals);
        for link in links {
            link.publish(
                |row, [term, ..]| [local.multipliers[row], residuals[row] - term],
                |term| [local.terms[term], 0.0, 0.0],
            );
            let peer = self.peers.entry(link.peer).or_default();
            if let Some(next) = peer.next.take_if(|_| !is_first_half) {
                peer.offered = Some(next);
                link.revise();
            }
        }
        Ok(if is_first_half { Turn::Half } else { Turn::Updated })
    }

    fn step_size(&self, _: usize) -> f64 {
        0.0
    }

    fn reset(&mut self, _: &Local, _: u64) {
        self.weights.clear();
    }

    fn hear(&mut self, peer: AgentId, published: &Arc<Published>) {
        self.peers.entry(peer).or_default().heard = Some(published.clone());
    }

    fn offer(&self, peer: AgentId) -> Option<Arc<Published>> {
        self.peers.get(&peer)?.offered.clone()
    }

    fn weighted(&mut self) -> Option<&mut dyn Weighted> {
        Some(self)
    }
}

impl Weighted for Custom {
    /// A variable in a term is held so that a slope of its own size moves it by its own size. The
    /// weights never fall, since prices may tend to 0. The check allows for them, whatever they are.
    fn prepare_check(&mut self, local: &mut Local) -> f64 {
        self.loads = local.price_sizes(&local.term_scales).to_vec();
        self.weights.resize(local.x.len(), 0.0);
        let (priced, slopes) =
            (local.price_sizes(&local.prices), local.cost_slopes().unwrap_or_default());
        for (v, weight) in self.weights.iter_mut().enumerate().filter(|(v, _)| self.loads[*v] > 0.0)
        {
            let size = local.x[v].abs().max(local.variable_scales[v]);
            *weight =
                weight.max((priced[v] + slopes.get(v).map_or(0.0, |slope| slope.abs())) / size);
            local.weights[v] = if *weight > 0.0 { *weight } else { self.loads[v] / size };
        }
        1.0
    }

    fn load(&self, variable: usize) -> f64 {
        self.loads[variable]
    }
}

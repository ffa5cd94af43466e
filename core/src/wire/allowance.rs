//! What the holder and the owner of guarded rows tell each other. Times are in microseconds.

use serde::{Deserialize, Serialize};

use super::{finite, is_default};
use crate::Levels;

/// From a holder. A *session* is one life of an agent, from a start to the next.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Usage {
    pub session: u64,
    /// The holder's clock as it wrote this. It grows with each usage.
    pub sent: u64,
    /// The owner's session, and the number of its newest grant that the holder has.
    pub grant: (u64, u64),
    /// The owner's session before that, from which it takes no grant while this one may be running.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub former: Option<u64>,
    /// How long after `sent` the holder may be above its fallbacks, if this usage is answered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<u64>,
    /// How soon the next usage follows at the latest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heartbeat: Option<u64>,
    /// How much later than that it follows, while the owner is calm.
    #[serde(skip_serializing_if = "is_default")]
    pub pause: u64,
    /// The longest that its equipment has lately taken to confirm a set-point.
    #[serde(skip_serializing_if = "is_default")]
    pub lag: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<u64>,
    /// Whether its plan still follows the iteration.
    #[serde(skip_serializing_if = "is_default")]
    pub moving: bool,
    /// Whether its own data is infeasible.
    #[serde(skip_serializing_if = "is_default")]
    pub isolated: bool,
    /// By its clock: when the first of its readings goes stale, and until when it is sure to keep
    /// its allowances before its lease ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fresh_until: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub leased_until: Option<u64>,
    /// Present if its allowances are on loan: whether its equipment has been told when that ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loan: Option<bool>,
    /// The highest revision that it has seen of this owner.
    #[serde(skip_serializing_if = "is_default")]
    pub revision: u64,
    pub terms: Vec<TermUsage>,
    /// One for each discrete variable that moves those terms.
    #[serde(skip_serializing_if = "is_default")]
    pub bids: Vec<Bid>,
}

/// What a holder asks for one discrete variable. A variable that is to fall is negated, so that its
/// levels rise from its idle value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Bid {
    pub variable: u32,
    /// From its idle value to the most that it has a use for.
    pub levels: Levels,
    /// By how much each of the usage's terms rises with it.
    pub slopes: Vec<f64>,
    /// The level that only safety may take from it, and its value in the plan.
    pub needs: f64,
    pub plan: f64,
    /// The level that all its owners give it, and that all others than this one would.
    pub has: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agreed: Option<f64>,
    /// By how much it would have to exceed its plan for one turn, to make up for what it has missed.
    pub behind: f64,
    /// If a range of values is equally good at the prices: its lower end, the value that the
    /// iteration has happened on, and its upper end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tie: Option<[f64; 3]>,
}

/// An owner's answer to bids.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Award {
    /// By variable: the level that it gives, once the other owners do.
    pub levels: Vec<(u32, f64)>,
    /// The one value that tied bids would have together, if they shared their sum evenly.
    pub tie: Option<f64>,
    /// The mean of `behind` over its bids.
    pub behind: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct TermUsage {
    /// Among the holder's terms on this link.
    pub place: u32,
    /// The allowance and the term of its newest set-point, if it has one.
    pub allowance: Option<f64>,
    pub used: Option<f64>,
    /// The most that it may still be using, but for grants. It is missing while equipment may be
    /// following a set-point of an earlier session.
    pub held: Option<f64>,
    /// The same, once its lease has run out.
    pub fallback: f64,
    /// The term at its plan, and at its idle point.
    pub want: f64,
    pub rest: f64,
    /// What it could use beyond its plan, to make up for other owners that are silent.
    #[serde(skip_serializing_if = "is_default")]
    pub lack: f64,
    /// The least that it can be, where that is below both.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub least: Option<f64>,
    /// Whether no variable moves the term.
    #[serde(skip_serializing_if = "is_default")]
    pub fixed: bool,
    /// By how much the term rises once the holder's readings are stale.
    #[serde(skip_serializing_if = "is_default")]
    pub rise: f64,
    /// The least to count for it while it is silent.
    #[serde(skip_serializing_if = "is_default")]
    pub unattended: f64,
    /// The number of owners of whose grants it uses the mean, if there are several.
    #[serde(skip_serializing_if = "is_default")]
    pub owners: u32,
    /// With bids: the term when none of them is met.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base: Option<f64>,
    /// With bids, if other owners are silent: the value of the term beyond which they give no more,
    /// and how much more it needs here for each unit beyond that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shortfall: Option<[f64; 2]>,
    /// Whether its equipment is out of control, and so counted at its worst.
    #[serde(skip_serializing_if = "is_default")]
    pub runaway: bool,
}

/// From an owner.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Grant {
    pub session: u64,
    /// It grows whenever an allowance changes.
    pub number: u64,
    /// The `session` and `sent` of the usage that this answers. Without it, it grants nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usage: Option<(u64, u64)>,
    /// The owner's settings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<u64>,
    pub settle_time: u64,
    /// Present if the allowances are on loan: they hold until this long after the usage was sent.
    /// With 0, a loan ends when an earlier grant said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loan: Option<u64>,
    /// A session of the holder that runs beside the one which is answered, and must stop.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duplicate: Option<u64>,
    /// Whether no room of the owner's could be lent, so that a usage is needed only to renew the lease.
    #[serde(skip_serializing_if = "is_default")]
    pub calm: bool,
    /// Of the owner's limits and members.
    #[serde(skip_serializing_if = "is_default")]
    pub revision: u64,
    pub terms: Vec<TermGrant>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub award: Option<Award>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct TermGrant {
    pub place: u32,
    /// It is missing if the owner does not know what the holder had.
    pub allowance: Option<f64>,
    /// What the owner counted as the holder's present session began, if it knows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub earlier: Option<f64>,
    /// The fallback that the owner would assume after a restart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reserve: Option<f64>,
    /// The fallback that the owner counted as that session began, until it has a set-point.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub earlier_fallback: Option<f64>,
    /// Whether the row has no room for anyone above their idle point.
    #[serde(skip_serializing_if = "is_default")]
    pub closed: bool,
    /// From one of several owners: the limit that it divides.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<f64>,
}

/// Sums of a million such numbers stay finite.
const LARGEST: f64 = 1e150;

impl TermUsage {
    /// Whether others could be given room that would be gone if this holder were no longer controlled.
    pub fn could_lend(&self) -> bool {
        let lower = [self.least, self.used, Some(self.want)].into_iter().flatten();
        self.rise > 0.0 || self.unattended > self.rest || { lower }.any(|own| own < self.rest)
    }

    /// The same for equipment that may take `worst`, whatever it is told and whether or not it is heard.
    pub fn out_of_control(self, worst: f64) -> Self {
        let most = worst.max(self.rest);
        Self {
            held: self.held.map(|held| held.max(most)),
            used: Some(most),
            fallback: self.fallback.max(most),
            want: most,
            rest: most,
            unattended: self.unattended.max(most),
            fixed: true,
            runaway: true,
            place: self.place,
            allowance: self.allowance,
            rise: self.rise,
            owners: self.owners,
            ..Self::default()
        }
    }
}

impl Usage {
    /// Whether a later usage differs only in its times.
    pub fn is_repeated_by(&self, later: &Self) -> bool {
        let Self { sent, fresh_until, leased_until, .. } = *later;
        *later == Self { sent, fresh_until, leased_until, ..self.clone() }
    }

    /// Whether it makes sense on a link with this many terms.
    pub fn is_sound(&self, terms: usize) -> bool {
        let sound = |term: &TermUsage| {
            let known = [term.allowance, term.used, term.held, term.least].into_iter().flatten();
            let bidden = term.base.into_iter().chain(term.shortfall.into_iter().flatten());
            let mut numbers = known.chain(bidden).chain([term.fallback, term.want, term.rest]);
            let is_excess = |number| (0.0..LARGEST).contains(&number);
            (term.place as usize) < terms
                && is_excess(term.lack)
                && is_excess(term.rise)
                && is_excess(term.unattended)
                && numbers.all(|number| number.abs() < LARGEST)
        };
        let is_sound_bid = |bid: &Bid| {
            let levels = [bid.needs, bid.plan, bid.has, bid.behind].into_iter();
            let numbers = levels
                .chain(bid.agreed)
                .chain(bid.tie.into_iter().flatten())
                .chain(bid.slopes.clone());
            bid.levels.is_sound()
                && bid.slopes.len() == self.terms.len()
                && bid.levels.ends().is_some_and(|ends| numbers.chain(ends).all(|n| n.abs() < 1e50))
        };
        self.terms.is_sorted_by(|a, b| a.place < b.place)
            && self.terms.iter().all(sound)
            && self.bids.iter().all(is_sound_bid)
    }
}

impl Grant {
    pub fn is_sound(&self) -> bool {
        let numbers =
            |t: &TermGrant| [t.allowance, t.earlier, t.reserve, t.earlier_fallback, t.limit];
        let is_sound = |award: &Award| {
            finite(award.levels.iter().map(|(_, own)| own).chain(&award.tie).chain([&award.behind]))
        };
        self.terms.iter().all(|term| finite(numbers(term).iter().flatten()))
            && self.award.as_ref().is_none_or(is_sound)
    }
}

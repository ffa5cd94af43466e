//! What a user may choose about a run.

mod stored;

use std::{str::FromStr, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use self::stored::{Stored, endless, never};
use crate::{AgentView, Error, Method, Rule, SilencePolicy, method::Factory};

macro_rules! parsed {
    ($kind:ident, $setting:literal) => {
        impl FromStr for $kind {
            type Err = Error;

            fn from_str(word: &str) -> Result<Self, Error> {
                let words = || Self::ALL.iter().map(Self::to_string);
                words().position(|known| known == word).map(|at| Self::ALL[at]).ok_or_else(|| {
                    let known = words().collect::<Vec<_>>().join(", ");
                    let cause = format!("{word:?} is not one of {known}");
                    Error::Setting { setting: $setting, cause }
                })
            }
        }
    };
}
parsed!(Method, "method");
parsed!(SilencePolicy, "on_silence");

/// Declares each setting once: its doc, name, getter, type, default, and the test that a value must
/// pass. It is serialised `unless` the function of that name says that it is not set.
macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident, $getter:ident $(unless $unset:literal)?: $kind:ty = $default:expr $(, $valid:expr, $rule:literal)?;)+) => {
        /// The settings of a run. Each has a method that sets it, and one that reads it back.
        ///
        /// Durations are in virtual time on a simulated transport, unless they say otherwise.
        /// Processes of one run must agree on `method`, `q` and `tolerance`.
        ///
        /// They serialise with the keys and values of a settings file, such as
        /// `max_interval = "250ms"`. A limit that is not set is left out, a key that is missing
        /// keeps its default, and one that is unknown is refused.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Settings {$(
            #[serde(serialize_with = "Stored::write", deserialize_with = "Stored::read")]
            $(#[serde(skip_serializing_if = $unset)])?
            pub(crate) $name: $kind,
        )+
            #[serde(skip)]
            pub(crate) rule: Option<Factory>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($name: $default,)+ rule: None }
            }
        }

        impl Settings {
            $($(#[$doc])* #[must_use] pub fn $name(mut self, value: $kind) -> Self {
                self.$name = value;
                self
            })+

            $(#[doc = concat!("What [`", stringify!($name), "`](Self::", stringify!($name), ") has set.")]
            pub fn $getter(&self) -> $kind {
                self.$name
            })+

            fn validate_each(&self) -> Result<(), Error> {
                $($(let valid: fn($kind) -> bool = $valid;
                if !valid(self.$name) {
                    let cause = format!("{:?} is not {}", self.$name, $rule);
                    return Err(Error::Setting { setting: stringify!($name), cause });
                })?)+
                Ok(())
            }
        }
    };
}

const DAY: Duration = Duration::from_secs(86_400);

settings! {
    /// The update rule. Default: `auto`.
    method, get_method: Method = Method::Auto;
    /// The paper's Q: every agent updates at least once in Q stamps, from values at most Q stamps
    /// old. Default: 16.
    q, get_q: u32 = 16, |q| (1..=1_000_000).contains(&q), "between 1 and 1000000";
    /// Whether agents hold in order to keep the bound Q. Without it nothing is guaranteed; turn it
    /// off only to study what the bound prevents. Default: on.
    gate, get_gate: bool = true;
    /// The relative accuracy of cost and constraints that counts as solved. Default: 1e-5.
    tolerance, get_tolerance: f64 = 1e-5, |t| (1e-13..1.0).contains(&t), "at least 1e-13 and below 1";
    /// Multiplies the step. Above 1, `paper` and `sync` lose their proof. Default: 1.
    step_factor, get_step_factor: f64 = 1.0, |f| f > 0.0 && f.is_finite(), "a positive number";
    /// Under `paper`, takes the step 1/(φ·√n) at an agent's nth update, which needs no knowledge
    /// of Q. Default: off.
    vanishing_steps, get_vanishing_steps: bool = false;
    /// The threads that run agents. A simulation always uses one. Default: 1.
    threads, get_threads: usize = 1, |n| (1..=1024).contains(&n), "between 1 and 1024";
    /// Ends the run as `limit_reached` after this much real time. Default: none.
    time_limit, get_time_limit unless "never": Duration = Duration::MAX, |t| !t.is_zero(), "positive";
    /// Ends the run as `limit_reached` when an agent has updated this often. Default: none.
    max_updates, get_max_updates unless "endless": u64 = u64::MAX, |n| n > 0, "positive";
    /// No agent updates sooner than this after its last update. Default: 0.
    min_interval, get_min_interval: Duration = Duration::ZERO, |t| t <= DAY, "a day or less";
    /// An agent that has not updated for this long is woken, or reported with the neighbour that
    /// holds it. A neighbour not heard for this long is silent. On a slow link these take 2 and 8
    /// round trips, if that is longer. Default: 1 s.
    max_interval, get_max_interval: Duration = Duration::from_secs(1),
        |t| (Duration::from_millis(4)..=DAY).contains(&t), "between 4 ms and a day";
    /// What to do about a silent neighbour. Default: wait.
    on_silence, get_on_silence: SilencePolicy = SilencePolicy::Wait;
    /// An oracle that does not return in this much real time has hung. Default: 30 s.
    oracle_timeout, get_oracle_timeout: Duration = Duration::from_secs(30),
        |t| (Duration::from_millis(1)..=DAY).contains(&t), "between 1 ms and a day";
    /// How often one agent is rebuilt after a panic, an error or a hang, before the run ends as
    /// `failed`. The count starts again whenever the agent reaches a verdict. Default: 3.
    max_restarts, get_max_restarts: u32 = 3;
    /// Ends a solve as `stalled` when no agent here has got any further for this long. While every
    /// neighbour answers, it waits 1,000 round trips more. A controller waits for ever. Default: 60 s.
    patience, get_patience: Duration = Duration::from_secs(60);
    /// How long a process repeats the verdict, or an agent its farewell, to neighbours elsewhere
    /// that have not acknowledged it, or 8 round trips if that is longer. Default: 5 s.
    linger, get_linger: Duration = Duration::from_secs(5), |t| t <= DAY, "a day or less";
    /// How long an allowance holds unless its owner renews it. After that its holder falls to its
    /// fallback, and the owner takes back the rest. The shorter of their two leases counts. An
    /// owner must not restart with a shorter one than its holders may still have. Default: none.
    lease, get_lease unless "never": Duration = Duration::MAX,
        |t| t == Duration::MAX || (Duration::from_millis(10)..=DAY).contains(&t), "between 10 ms and a day";
    /// How long equipment may take to follow a set-point that has been put out. A cut counts only
    /// after this. The longer of the holder's and the owner's counts. Default: 10 s.
    settle_time, get_settle_time: Duration = Duration::from_secs(10), |t| t <= DAY, "a day or less";
    /// Whether a controller holds an agent whose own data is infeasible at a safe point, and goes
    /// on with the others. An agent with guarded terms is always held. Default: off.
    isolate_infeasible, get_isolate_infeasible: bool = false;
}

impl Settings {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Has the agents follow an update [`Rule`] of your own, in place of a [`method`](Self::method).
    ///
    /// `make` is called for each agent. It is called again, for all of them, after a restart or a
    /// change of data or members. Every process of a run must be given the same rule.
    #[must_use]
    pub fn rule<R: Rule + 'static>(
        self,
        make: impl Fn(&AgentView<'_>) -> R + Send + Sync + 'static,
    ) -> Self {
        let rule = Some(Factory(Arc::new(move |agent| Box::new(make(agent)))));
        let method = if R::synchronous() { Method::CustomSync } else { Method::Custom };
        Self { method, rule, ..self }
    }

    pub(crate) fn any_lease(&self) -> Option<Duration> {
        Some(self.lease).filter(|lease| !never(lease))
    }

    /// Checks each setting, and how they relate. A solver does this before it starts.
    pub fn validate(&self) -> Result<(), Error> {
        self.validate_each()?;
        let refuse = |setting, cause| Err(Error::Setting { setting, cause });
        let (least, most) = (self.min_interval, self.max_interval);
        if least.saturating_mul(2) > most {
            return refuse(
                "min_interval",
                format!("{least:?} is more than half of max_interval, {most:?}"),
            );
        }
        if self.patience < most {
            return refuse(
                "patience",
                format!("{:?} is less than max_interval, {most:?}", self.patience),
            );
        }
        if !Method::ALL.contains(&self.method) && self.rule.is_none() {
            return refuse("method", "`custom` needs a rule, which only a program can give".into());
        }
        if self.vanishing_steps && self.method != Method::Paper {
            return refuse(
                "vanishing_steps",
                format!("it applies to method `paper`, not `{}`", self.method),
            );
        }
        Ok(())
    }
}

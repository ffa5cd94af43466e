//! The list of methods.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Hands the list to another macro. A line gives a method's variant, its word in settings and on
/// the wire, and its update rule in the folder `method`.
macro_rules! with_methods {
    ($then:ident) => {
        $then! {
            /// Dual ascent with scaling, a proximal term and damping. It needs only convexity, and
            /// is justified by the check of its answer, not by a proof.
            #[default]
            Auto = "auto", auto::Auto;
            /// Algorithm 1 of Bianchi, Ananduta and Grammatico, with the step of their Theorem 1.
            /// It needs strongly convex costs and Lipschitz terms.
            Paper = "paper", paper::Paper;
            /// The paper's synchronous baseline, with two exchanges per iteration and the same
            /// needs.
            Sync = "sync", sync::Synchronous;
        }
    };
}
pub(crate) use with_methods;

macro_rules! declare {
    ($($(#[$doc:meta])* $variant:ident = $word:literal, $file:ident::$rule:ident;)+) => {
        /// The update rule. Every agent of a run uses the same one.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Method {
            $($(#[$doc])* #[serde(rename = $word)] $variant,)+
            /// A [`Rule`](crate::Rule) of the user's. [`Settings::rule`](crate::Settings::rule) sets this.
            #[serde(rename = "custom")]
            Custom,
            /// The same, for a rule that is [synchronous](crate::Rule::synchronous).
            #[serde(rename = "custom-sync")]
            CustomSync,
        }

        impl Method {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),+];
            /// The words for all methods, joined by `|`.
            #[doc(hidden)]
            pub const WORDS: &str = concat!($("|", $word),+).split_at(1).1;
        }

        impl fmt::Display for Method {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $word,)+
                    Self::Custom => "custom",
                    Self::CustomSync => "custom-sync",
                })
            }
        }
    };
}
with_methods!(declare);

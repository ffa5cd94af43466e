//! Multiplies expressions. Sums of parameters are added up first, since they may cancel.

use std::collections::BTreeMap;

use super::Expr;
use super::expr::{Nonlinear, Written};
use crate::local::{Factor, Part, Step, Summand};
use crate::total::Total;

const NOT_BOTH_AFFINE: &str = "has a product of factors that are not both affine";

impl Expr {
    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        if factor.abs() != 1.0 {
            self = self.collected();
        }
        self.set_number(self.number() * factor);
        self.linear.slopes.iter_mut().for_each(|(_, slope)| *slope *= factor);
        self.nonlinear.iter_mut().for_each(|(weight, _)| *weight *= factor);
        self.nonlinear.retain(|&(weight, _)| weight != 0.0);
        self
    }

    pub(super) fn times(self, other: Self) -> Self {
        if let Some(flaw) = self.flaw.or(other.flaw) {
            return Self::flawed(flaw);
        }
        match (self.as_number(), other.as_number()) {
            (Some(number), _) => return other.scaled(number),
            (_, Some(number)) => return self.scaled(number),
            _ if self == other && !self.is_curved() => return self.square(),
            _ => {}
        }
        let pair = [self.collected(), other.collected()];
        let is_quadratic = pair.iter().all(Self::has_variables);
        if is_quadratic && pair.iter().any(Self::is_curved) {
            return Self::flawed(NOT_BOTH_AFFINE);
        }
        let has_constant = |side: &Self| side.summands().any(|summand| summand.is_constant());
        let stays_whole = is_quadratic && pair.iter().any(has_constant);
        let mut product = Self::default();
        if pair.iter().any(Self::has_parameters) {
            let sums = pair.map(|side| Vec::from_iter(side.summands()));
            if stays_whole {
                return Self::of_summand(Summand::plain(1.0, Part::Times(Box::new(sums))));
            }
            for (one, two) in sums[0].iter().flat_map(|a| sums[1].iter().map(move |b| (a, b))) {
                product += one.times(two).map_or(Self::flawed(NOT_BOTH_AFFINE), Self::of_summand);
            }
        } else if stays_whole {
            product.nonlinear = vec![(1.0, Nonlinear::Times(Box::new(pair.map(|e| e.linear))))];
        } else {
            for &(u, a) in &pair[0].linear.slopes {
                let times = |&(v, b): &(_, f64)| (a * b, Nonlinear::Product(u, v));
                product.nonlinear.extend(pair[1].linear.slopes.iter().map(times));
            }
        }
        product
    }

    /// The same expression with one summand for each agent's constants, and one for each variable.
    /// The plain number joins the constants only if everything is one agent's.
    pub(crate) fn collected(mut self) -> Self {
        self.collect_slopes();
        if !self.has_parameters() {
            return self;
        }
        let is_one_agents = self.only_agent().is_some();
        let (mut places, mut groups) = (BTreeMap::new(), Vec::<Vec<Written>>::new());
        self.nonlinear.retain(|(weight, part)| {
            let Nonlinear::Parametric(_) = part else { return true };
            let summand = part.summand(*weight);
            let key = (part.agent(), summand.first_variable(), summand.is_affine());
            let place = *places.entry(key).or_insert(groups.len());
            match groups.get_mut(place) {
                Some(group) if group[0].part == summand.part => group.push(summand),
                _ => groups.push(vec![summand]),
            }
            false
        });
        self.linear.slopes.retain(|&(v, slope)| {
            let place = places.get(&(Some(v.agent), Some(v), true));
            place.map(|&at| groups[at].push(Summand::plain(slope, Part::Variable(v)))).is_none()
        });
        if let Some(group) = groups.iter_mut().find(|group| is_one_agents && group[0].is_constant())
        {
            group.extend(self.number_summands());
            self.set_number(Total::default());
        }
        for mut group in groups {
            let summand = match group.len() {
                1 => group.remove(0),
                _ => {
                    let factor = Factor(steps_of_sum(&group).into());
                    Summand { factor, ..Summand::plain(1.0, group.swap_remove(0).part) }
                }
            };
            self.nonlinear.push((1.0, Nonlinear::Parametric(Box::new(summand))));
        }
        self
    }

    /// Adds up the plain slopes of each variable.
    fn collect_slopes(&mut self) {
        let slopes = &mut self.linear.slopes;
        if !slopes.is_sorted_by(|a, b| a.0 < b.0) {
            slopes.sort_by_key(|(variable, _)| *variable);
            let sum =
                |same: &[(_, f64)]| (same[0].0, same.iter().map(|s| s.1).sum::<Total>().value);
            *slopes = slopes.chunk_by(|a, b| a.0 == b.0).map(sum).collect();
        }
    }

    /// The result of `step` on `arguments`, which have no variables.
    pub(crate) fn computed(arguments: &[Self], step: Step<super::Parameter>) -> Self {
        if let Some(flaw) = arguments.iter().find_map(|argument| argument.flaw) {
            return Self::flawed(flaw);
        }
        let steps = arguments.iter().flat_map(|sum| steps_of_sum(&Vec::from_iter(sum.summands())));
        let factor = Factor(steps.chain([step]).collect());
        Self::of_summand(Summand { factor, ..Summand::plain(1.0, Part::One) })
    }
}

/// The steps that add up the coefficients of `summands`.
fn steps_of_sum(summands: &[Written]) -> Vec<Step<super::Parameter>> {
    let mut steps = Vec::new();
    for Summand { weight, parameters, factor, .. } in summands {
        let others = parameters.len() + usize::from(!factor.is_one());
        let has_weight = *weight != 1.0 || others == 0;
        let count = others + usize::from(has_weight);
        steps.extend(has_weight.then_some(Step::Number(*weight)));
        steps.extend(parameters.iter().copied().map(Step::Parameter));
        steps.extend_from_slice(&factor.0);
        steps.extend((count > 1).then_some(Step::Product(count)));
    }
    steps.extend((summands.len() != 1).then_some(Step::Sum(summands.len())));
    steps
}

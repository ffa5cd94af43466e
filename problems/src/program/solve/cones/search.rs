//! Finds the minimiser of a standard form: from the last one if that works, and else afresh.

use clarabel::solver::SolverStatus;

use super::super::standard::{Manner, is_certificate, is_solved};
use super::form::{LEAST_VALUE, Point};
use super::newton::Newton;
use super::{Form, largest};

/// The most Newton steps from the last answer, and from a fresh one.
const STEPS: [usize; 2] = [14, 30];
/// The largest overall misfit of a point that neither method vouches for, and that is given still.
const ROUGH: f64 = 1e-5;
/// The share of the largest summands that counts as rounding in an exact point, and in a rough one.
const NOISE: [f64; 2] = [1e-12, 1e-10];

pub(super) struct Search {
    pub form: Form,
    newton: Newton,
    pub point: Point,
    /// `None` while `point` is no answer.
    pub quality: Option<Quality>,
}

#[derive(Clone, Copy)]
pub(super) struct Quality {
    pub is_exact: bool,
    /// The worst error of a condition, as a share of its own summands.
    pub error: f64,
    /// The size below which a variable's value is rounding.
    pub noise: f64,
}

impl Search {
    pub fn new(form: Form) -> Option<Self> {
        Some(Self { newton: Newton::new(&form)?, form, point: Point::default(), quality: None })
    }

    /// The exact minimiser of `form`, if it is found.
    pub fn exactly(form: Form) -> Option<Point> {
        Self::roughly(form).filter(|(_, is_exact)| *is_exact).map(|(point, _)| point)
    }

    /// The best point of `form` that is found, and whether it is exact.
    pub fn roughly(form: Form) -> Option<(Point, bool)> {
        let mut search = Self::new(form)?;
        search.solve().ok()?;
        Some((search.point, search.quality?.is_exact))
    }

    /// Minimises the form's present cost, or says what Clarabel last said.
    pub fn solve(&mut self) -> Result<(), String> {
        let outcome = self.find();
        let size = largest(&self.point.x).max(LEAST_VALUE);
        self.quality.iter_mut().for_each(|quality| quality.noise *= size);
        outcome
    }

    fn find(&mut self) -> Result<(), String> {
        let Self { form, newton, point, quality } = self;
        let exact = Quality { is_exact: true, error: 0.0, noise: NOISE[0] };
        if quality.take().is_some() && newton.refine(form, point, STEPS[0], false) {
            *quality = Some(exact);
            return Ok(());
        }
        let (mut best, mut seen) = (f64::INFINITY, SolverStatus::Unsolved);
        for thorough in [false, true] {
            let mut fresh;
            (seen, fresh) =
                form.solve_afresh(Manner { far_limits: thorough, cautious: thorough })?;
            if is_certificate(seen) {
                continue;
            }
            newton.adopt(form, &mut fresh);
            let mut refined = Point::default();
            for is_near in [true, false] {
                refined.copy_from(&fresh);
                newton.weigh(form, &refined);
                if newton.refine(form, &mut refined, STEPS[1], is_near) {
                    (*point, *quality) = (refined, Some(exact));
                    return Ok(());
                }
            }
            for found in [fresh, refined] {
                let misfit = newton.measure(form, &found, NOISE[1]);
                if misfit.overall < best && (misfit.overall < ROUGH || is_solved(seen)) {
                    let rough = Quality { is_exact: false, error: misfit.each, noise: NOISE[1] };
                    (best, *point, *quality) = (misfit.overall, found, Some(rough));
                }
            }
            if best < 1e-3 * ROUGH {
                break;
            }
        }
        quality.map(|_| ()).ok_or_else(|| format!("Clarabel ended with {seen}"))
    }
}

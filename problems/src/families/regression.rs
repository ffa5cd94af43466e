//! Cost-coupled consensus: regression with an ℓ1 term over data that stays at its sites.

use std::collections::BTreeSet;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::index;
use crate::{Expr, Model, ModelError};

/// Sites agree on the w that minimises Σ (features·w − target)² + penalty·‖w‖₁ over all their samples.
///
/// Each site is an agent with its own copy `w[0]`, `w[1]`, …. The copies agree through the paper's
/// reduced Laplacian: every site but the first owns the rows Σ (its w − a neighbour's w) = 0, named
/// `SITE[0]`, `SITE[1]`, …. Solving it needs the feature `clarabel`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Regression {
    penalty: f64,
    sites: Vec<(String, Vec<Sample>)>,
    links: Vec<(String, String)>,
}

type Sample = (Vec<f64>, f64);

impl Regression {
    /// A regression with this weight on ‖w‖₁, and no sites yet.
    pub fn new(penalty: f64) -> Self {
        Self { penalty, sites: Vec::new(), links: Vec::new() }
    }

    /// Adds a site with its samples, each a vector of features and a target.
    pub fn site(
        mut self,
        name: impl Into<String>,
        samples: impl IntoIterator<Item = (impl Into<Vec<f64>>, f64)>,
    ) -> Self {
        let samples = samples.into_iter().map(|(features, target)| (features.into(), target));
        self.sites.push((name.into(), samples.collect()));
        self
    }

    /// Lets two sites talk.
    pub fn link(mut self, a: &str, b: &str) -> Self {
        self.links.push((a.into(), b.into()));
        self
    }

    /// The model.
    ///
    /// # Errors
    /// If there is no sample, samples differ in length, or the links do not connect all sites.
    pub fn model(&self) -> Result<Model, ModelError> {
        let neighbours = self.neighbours()?;
        let first = self.sites.iter().flat_map(|(_, samples)| samples).next();
        let length =
            first.ok_or_else(|| ModelError::new("the regression", "has no samples"))?.0.len();
        let (mut model, mut copies) = (Model::new(), Vec::new());
        for (name, samples) in &self.sites {
            if samples.iter().any(|(features, _)| features.len() != length) {
                return Err(ModelError::at(
                    "site",
                    name,
                    format!("has a sample without {length} features"),
                ));
            }
            let agent = model.add_agent(name);
            let w = model.add_vector(agent, "w", length, ..);
            let errors = samples
                .iter()
                .map(|(features, target)| (Expr::dot(features, &w) - *target).square());
            model.add_cost(agent, errors.sum::<Expr>());
            let share = self.penalty / self.sites.len() as f64;
            model.add_cost(agent, w.iter().map(|w| share * w.abs()).sum::<Expr>());
            copies.push(w);
        }
        for (site, (name, _)) in self.sites.iter().enumerate().skip(1) {
            for (k, &own) in copies[site].iter().enumerate() {
                let row: Expr = neighbours[site].iter().map(|&other| own - copies[other][k]).sum();
                model.add_constraint(format!("{name}[{k}]"), row.equals(0.0).owner(own.agent()));
            }
        }
        Ok(model)
    }

    fn neighbours(&self) -> Result<Vec<BTreeSet<usize>>, ModelError> {
        let find = index("site", self.sites.iter().map(|site| &site.0));
        let mut neighbours = vec![BTreeSet::new(); self.sites.len()];
        for (a, b) in &self.links {
            let (a, b) = (find(a)?, find(b)?);
            neighbours[a].insert(b);
            neighbours[b].insert(a);
        }
        let mut reached = vec![false; self.sites.len()];
        let mut open = Vec::from_iter((!self.sites.is_empty()).then_some(0));
        while let Some(site) = open.pop() {
            if !std::mem::replace(&mut reached[site], true) {
                open.extend(&neighbours[site]);
            }
        }
        match reached.iter().position(|reached| !reached) {
            Some(site) => {
                Err(ModelError::at("site", &self.sites[site].0, "has no path to the first site"))
            }
            None => Ok(neighbours),
        }
    }

    /// Four sites in a ring, each with twelve noisy samples of w = (1.5, 0, −2, 0).
    pub(super) fn example() -> Self {
        let mut random = Pcg64::seed_from_u64(1);
        let mut sample = || {
            let features: [f64; 4] = std::array::from_fn(|_| random.random_range(-1.0..1.0));
            (features, 1.5 * features[0] - 2.0 * features[2] + random.random_range(-0.2..0.2))
        };
        let names = ["north", "east", "south", "west"];
        (0..4).fold(Self::new(2.0), |regression, k| {
            regression.site(names[k], (0..12).map(|_| sample())).link(names[k], names[(k + 1) % 4])
        })
    }
}

//! Cones among a model's constraints.

use uzawa_core::AgentId;

use super::{ConstraintId, Expr, Model, ModelError, Sense, Stored};
use crate::program::Cone;

impl Model {
    pub(super) fn add_cone(
        &mut self,
        id: ConstraintId,
        name: String,
        cone: (Cone, Vec<Expr>),
        named: Option<AgentId>,
        (shared, guarded): (bool, Option<bool>),
    ) {
        let first = cone.1.iter().flat_map(Expr::summands).find_map(|s| s.first_variable());
        let owner = named.or(first.map(|variable| variable.agent));
        let cause = match owner.filter(|owner| self.draft(*owner).is_some()) {
            None => "has no variable of a modelled agent of this model",
            Some(_) if shared => {
                "is a cone, which cannot be shared; share a variable of it through an equality"
            }
            Some(owner) => {
                let mut stored = Stored { guarded, ..Stored::new(name, Sense::AtMost, owner) };
                stored.extras.get_or_insert_default().cone = Some(cone);
                self.draft_mut(owner).map(|draft| draft.constraints.insert(id));
                self.store(id, stored);
                return;
            }
        };
        self.misused(ModelError::at("constraint", &name, cause));
    }

    /// A constraint that has two sides.
    pub(super) fn comparison_mut(&mut self, constraint: ConstraintId) -> Option<&mut Stored> {
        if let Some(stored) = self.stored(constraint).filter(|stored| stored.cone().is_some()) {
            let cause = "is a cone, which has no terms and no right side; use parameters";
            self.misused(ModelError::at("constraint", &stored.name.clone(), cause));
            return None;
        }
        self.stored_mut(constraint)
    }
}

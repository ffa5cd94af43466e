//! An agent's cones, and the hidden variables that stand for functions.

use super::{AgentData, ConeRule, Function, Role};
use crate::ModelError;

#[cfg(feature = "clarabel")]
impl ConeRule {
    /// How far the arguments move if each variable does by its `noise`.
    pub fn noise(&self, noise: impl Fn(usize) -> f64) -> f64 {
        let monomials = self.arguments.iter().flat_map(|argument| &argument.monomials);
        monomials.map(|m| m.at(noise(m.variable)).abs()).sum()
    }
}

impl AgentData {
    pub(super) fn check_cones(&self) -> Result<(), ModelError> {
        for ConeRule { name, cone, arguments, .. } in &self.cones {
            let refuse = |cause| ModelError::at("constraint", name, cause);
            cone.check(arguments.len()).map_err(refuse)?;
            for argument in arguments {
                argument.check(&self.variables, true).map_err(refuse)?;
                argument.is_affine().then_some(()).ok_or_else(|| refuse(NOT_AFFINE))?;
            }
        }
        Ok(())
    }

    /// Checks that nothing gains from raising a variable which stands for a convex function, but
    /// the rule that `defines` it. Gives the cause if something does.
    pub(crate) fn check_epigraphs(
        &self,
        function: &Function,
        defines: Option<usize>,
    ) -> Result<(), String> {
        let falling =
            function.monomials.iter().filter(|m| m.linear < 0.0 && Some(m.variable) != defines);
        let mut declared = falling.filter_map(|m| self.variables.get(m.variable));
        match declared.find(|declared| declared.role == Role::Above) {
            Some(declared) => {
                let function = declared.name.split(" in ").next().unwrap_or_default();
                Err(format!("is not convex: {function} has the wrong sign"))
            }
            None => Ok(()),
        }
    }
}

pub(crate) const NOT_AFFINE: &str = "is a cone, and has an argument that is not affine";

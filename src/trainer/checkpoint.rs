//! The state that a run needs to resume exactly.

use super::progress::Progress;
use crate::graph::{Graph, Plan};
use crate::model::Model;
use crate::nn::Storage;
use crate::spec::Description;

pub struct Checkpoint {
    /// Never empty.
    pub members: Vec<MemberState>,
    pub best: Option<Model>,
    pub progress: Progress,
    pub storage: Vec<Storage>,
    /// Checksums of the training rows and of the test rows.
    pub fingerprint: [u32; 2],
}

pub struct MemberState {
    pub model: Model,
    /// burn's record, or JSON when `sfw` estimates `L`.
    pub optimizer: Vec<u8>,
    pub average: Option<Model>,
}

impl Checkpoint {
    /// The first member's model. All members have the same description and schema.
    pub fn model(&self) -> &Model {
        &self.members[0].model
    }

    /// Fails unless these are the members of `description`.
    pub fn check_network(&self, description: &Description) -> Result<(), String> {
        let count = description.recipes.get(&self.model().method).map(|recipe| recipe.members.unwrap_or(1));
        let of_member = description.member(self.members.len()).ok().map(|member| member.to_toml());
        let fits = |state: &MemberState| Some(state.model.description.to_toml()) == of_member;
        if count == Some(self.members.len()) && self.members.iter().all(fits) {
            return Ok(());
        }
        Err("it was saved under other settings than those in config.toml; undo the edit, or start a new run".into())
    }

    /// The latest model of a run of `description`.
    pub fn into_model(self, description: Description) -> Result<Model, String> {
        self.check_network(&description)?;
        let Model { schema, method, .. } = self.model().clone();
        let plan = Plan::new(&description, schema.shape(), schema.target.outputs())?;
        let members = self.members.into_iter().map(|member| member.average.unwrap_or(member.model).graph).collect();
        Ok(Model::new(description, schema, method, Graph::side_by_side(&plan, members)))
    }
}

//! Starting and concluding experiments.

use serde_json::json;

use super::{Change, Directory};
use crate::access::audit::{Action, Entry, Resource};
use crate::access::experiments::{Experiments, KIND, check, check_text, named, owner};
use crate::access::{Permission, Principal, Site};
use crate::error::{Error, Result};
use crate::model::experiment::{Conclusion, Experiment, Plan};
use crate::model::{Timestamp, Version};
use crate::store::AccessRow;

const MAX_EXPERIMENTS: usize = 500;

impl Directory {
    pub fn experiments(&self, site: &Site) -> Experiments {
        self.snapshot().experiments.get(&owner(site)).cloned().unwrap_or_default()
    }

    fn experiments_to_change(&self, by: &Principal, site: &Site) -> Result<Experiments> {
        self.site_for(by, site.id.as_str(), &[Permission::ExperimentsWrite]).map(|_| self.experiments(site))
    }

    fn experiment_row(&self, site: &Site, experiment: &Experiment) -> AccessRow {
        self.row(KIND, &format!("{}/{}", owner(site), experiment.plan.key), experiment)
    }

    pub async fn create_experiment(&self, by: &Principal, site: &Site, plan: Plan) -> Result<Experiment> {
        check(&plan)?;
        let experiment = Experiment { plan, created_at: Timestamp::now(), conclusion: None };
        self.change(by, |by| match self.experiments_to_change(by, site)? {
            all if named(&all, &experiment.plan.key).is_ok() => {
                Err(Error::Conflict(format!("the key `{}` is taken", experiment.plan.key)))
            }
            all if all.len() >= MAX_EXPERIMENTS => {
                Err(Error::invalid(format!("a site has up to {MAX_EXPERIMENTS} experiments")))
            }
            _ => Ok(Change::of(
                self.experiment_row(site, &experiment),
                entry(site, Action::Create, &experiment.plan.key),
            )),
        })
        .await?;
        Ok(experiment)
    }

    /// Of two through different collectors at once, the earlier stands.
    pub async fn conclude_experiment(
        &self,
        by: &Principal,
        site: &Site,
        key: &str,
        conclusion: Conclusion,
    ) -> Result<Experiment> {
        check_text("note", conclusion.note.as_ref())?;
        let version = u64::MAX / 2 + Version::first_wins(conclusion.concluded_at).0;
        self.change(by, |by| match named(&self.experiments_to_change(by, site)?, key)? {
            Experiment { conclusion: Some(_), .. } => {
                Err(Error::Conflict("this experiment is concluded, which cannot be undone".into()))
            }
            running => {
                let decided = json!({"decision": conclusion.decision});
                let entry = entry(site, Action::Update, key).changing(&json!({}), &decided);
                let concluded = Experiment { conclusion: Some(conclusion), ..running.clone() };
                Ok(Change::of(AccessRow { version, ..self.experiment_row(site, &concluded) }, entry))
            }
        })
        .await?;
        named(&self.experiments(site), key).cloned()
    }
}

fn entry(site: &Site, action: Action, key: &str) -> Entry {
    Entry::new(&site.team_id, action, Resource::Experiment, key, key).in_site(site)
}

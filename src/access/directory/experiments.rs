//! Starting and concluding experiments.

use std::sync::Arc;

use serde_json::json;

use super::{Change, Directory};
use crate::access::audit::{Action, Entry, Resource};
use crate::access::experiments::{check, check_text, named};
use crate::access::{Permission, Principal, Site};
use crate::catalog::{Definitions, Edit};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::model::experiment::{Conclusion, Experiment, Plan};

const MAX_EXPERIMENTS: usize = 500;

impl Directory {
    fn experiments_to_change(&self, by: &Principal, site: &Site) -> Result<Arc<Definitions>> {
        self.site_for(by, site.id.as_str(), &[Permission::ExperimentsWrite]).map(|_| self.definitions(site))
    }

    pub async fn create_experiment(&self, by: &Principal, site: &Site, plan: Plan) -> Result<Experiment> {
        check(&plan)?;
        let experiment = Experiment { plan, created_at: Timestamp::now(), conclusion: None };
        self.change(by, |by| match self.experiments_to_change(by, site)? {
            all if named(&all, &experiment.plan.key).is_ok() => {
                Err(Error::Conflict(format!("the key `{}` is taken", experiment.plan.key)))
            }
            all if all.experiments.len() >= MAX_EXPERIMENTS => {
                Err(Error::invalid(format!("a site has up to {MAX_EXPERIMENTS} experiments")))
            }
            all => {
                Ok(Change::in_catalog(site, all.put(&experiment), entry(site, Action::Create, &experiment.plan.key)))
            }
        })
        .await?;
        Ok(experiment)
    }

    pub async fn conclude_experiment(
        &self,
        by: &Principal,
        site: &Site,
        key: &str,
        conclusion: Conclusion,
    ) -> Result<Experiment> {
        check_text("note", conclusion.note.as_ref())?;
        let at = conclusion.concluded_at;
        self.change(by, |by| match named(&*self.experiments_to_change(by, site)?, key)? {
            Experiment { conclusion: Some(_), .. } => {
                Err(Error::Conflict("this experiment is concluded, which cannot be undone".into()))
            }
            running => {
                let decided = json!({"decision": conclusion.decision});
                let entry = entry(site, Action::Update, key).changing(&json!({}), &decided);
                let concluded = Experiment { conclusion: Some(conclusion), ..running.clone() };
                Ok(Change::in_catalog(site, Edit::put_for_good(&concluded, at), entry))
            }
        })
        .await?;
        named(&self.definitions(site), key).cloned()
    }
}

fn entry(site: &Site, action: Action, key: &str) -> Entry {
    Entry::new(&site.team_id, action, Resource::Experiment, key, key).in_site(site)
}

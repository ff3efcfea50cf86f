//! Starting and concluding experiments.

use super::Directory;
use crate::access::Site;
use crate::access::experiments::{Experiments, KIND, check, check_text, named, owner};
use crate::error::{Error, Result};
use crate::model::experiment::{Conclusion, Experiment, Plan};
use crate::model::{Timestamp, Version};
use crate::store::AccessRow;

const MAX_EXPERIMENTS: usize = 500;

impl Directory {
    pub fn experiments(&self, site: &Site) -> Experiments {
        self.snapshot().experiments.get(&owner(site)).cloned().unwrap_or_default()
    }

    fn experiment_row(&self, site: &Site, experiment: &Experiment) -> AccessRow {
        self.row(KIND, &format!("{}/{}", owner(site), experiment.plan.key), experiment)
    }

    pub async fn create_experiment(&self, site: &Site, plan: Plan) -> Result<Experiment> {
        check(&plan)?;
        let experiment = Experiment { plan, created_at: Timestamp::now(), conclusion: None };
        self.change(|| match self.experiments(site) {
            all if named(&all, &experiment.plan.key).is_ok() => {
                Err(Error::Conflict(format!("the key `{}` is taken", experiment.plan.key)))
            }
            all if all.len() >= MAX_EXPERIMENTS => {
                Err(Error::invalid(format!("a site has up to {MAX_EXPERIMENTS} experiments")))
            }
            _ => Ok(vec![self.experiment_row(site, &experiment)]),
        })
        .await?;
        Ok(experiment)
    }

    /// Of two through different collectors at once, the earlier stands.
    pub async fn conclude_experiment(&self, site: &Site, key: &str, conclusion: Conclusion) -> Result<Experiment> {
        check_text("note", conclusion.note.as_ref())?;
        let version = u64::MAX / 2 + Version::first_wins(conclusion.concluded_at).0;
        self.change(|| match named(&self.experiments(site), key)? {
            Experiment { conclusion: Some(_), .. } => {
                Err(Error::Conflict("this experiment is concluded, which cannot be undone".into()))
            }
            running => {
                let concluded = Experiment { conclusion: Some(conclusion), ..running.clone() };
                Ok(vec![AccessRow { version, ..self.experiment_row(site, &concluded) }])
            }
        })
        .await?;
        named(&self.experiments(site), key).cloned()
    }
}

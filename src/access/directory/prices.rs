//! Changing a site's prices one at a time.

use std::sync::Arc;

use super::Directory;
use crate::access::{Principal, Site};
use crate::error::{Error, Result};
use crate::model::text::quoted;
use crate::price::{self, ModelPrice};

impl Directory {
    pub async fn put_price(&self, by: &Principal, site_id: &str, new: ModelPrice) -> Result<Arc<Site>> {
        let changing = self.update_site(by, site_id, |settings| {
            let mut settings = settings.clone();
            price::put(&mut settings.prices, new);
            Ok(settings.into())
        });
        changing.await
    }

    pub async fn remove_price(&self, by: &Principal, site_id: &str, model: &str) -> Result<Arc<Site>> {
        let changing = self.update_site(by, site_id, |before| {
            let mut settings = before.clone();
            settings.prices.retain(|price| !price.model.eq_ignore_ascii_case(model));
            if settings.prices.len() == before.prices.len() {
                return Err(Error::NotFound(format!("the site has no price for {}", quoted(model))));
            }
            Ok(settings.into())
        });
        changing.await
    }
}

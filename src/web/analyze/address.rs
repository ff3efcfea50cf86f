//! The page's address, which holds its query.

use crate::read::params::Params;
use crate::web::viewer::Viewer;

pub const HERE: &str = "/analyze";

pub fn link(viewer: &Viewer, text: &str) -> String {
    viewer.link(HERE, &viewer.in_zone(&Params::default().with("q", text)))
}

//! The files that the pages load, built into the binary.

use std::sync::LazyLock;

use crate::model::id_hash;

/// Each one's path, media type and content.
pub const ASSETS: [(&str, &str, &str); 3] = [
    ("/assets/style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("/assets/app.js", "text/javascript; charset=utf-8", include_str!("app.js")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("icon.svg")),
];
pub static ASSETS_HASH: LazyLock<u64> = LazyLock::new(|| id_hash(&ASSETS.map(|(_, _, content)| content).concat()));

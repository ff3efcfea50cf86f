//! Images that came inside a message. They are known by their first bytes, whatever the sender calls them.

use maud::{Markup, html};
use serde_json::Value as Json;

use crate::model::text::{prefix, shorten};

pub const MAX_BYTES: usize = 8 << 20;
const MAX_IMAGES: usize = 20;
/// How each type starts in Base64. SVG is a document, and is left out.
const TYPES: [(&str, &str); 4] = [("iVBORw0KGgo", "png"), ("/9j/", "jpeg"), ("R0lGOD", "gif"), ("UklGR", "webp")];
/// Shorter text that starts so is not an image.
const MIN_BYTES: usize = 40;

/// For Base64, bare or in a data URL.
pub fn data_url(text: &str) -> Option<String> {
    let data = if text.starts_with("data:") { text.split_once(";base64,")?.1 } else { text };
    let (_, subtype) = TYPES.iter().find(|(start, _)| data.starts_with(start))?;
    // A WAV file starts like a WebP.
    let is_image = *subtype != "webp" || data.get(12..16) == Some("RUJQ");
    let is_base64 = data.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte));
    (is_image && is_base64 && (MIN_BYTES..=MAX_BYTES).contains(&data.len()))
        .then(|| format!("data:image/{subtype};base64,{data}"))
}

pub fn of(text: &str) -> Option<Markup> {
    data_url(text).map(|source| image(&source)).or_else(|| uploaded(text))
}

/// One at an address is not fetched, which would tell its host who is reading.
pub fn shown_or_linked(source: &str) -> Markup {
    of(source).unwrap_or_else(|| {
        html! {
            @if source.starts_with("https://") || source.starts_with("http://") {
                p { a href=(source) rel="noreferrer" { "An image at " (shorten(source, 80)) } }
            } @else {
                p.muted { "An image that cannot be shown" }
            }
        }
    })
}

fn image(source: &str) -> Markup {
    html! { img.sent src=(source) alt="An image that was sent"; }
}

/// For Langfuse's marker: `@@@langfuseMedia:type=image/png|id=ID|source=bytes@@@`.
fn uploaded(text: &str) -> Option<Markup> {
    let fields = text.strip_prefix("@@@langfuseMedia:")?.strip_suffix("@@@")?;
    let field = |name: &str| fields.split('|').find_map(|field| field.strip_prefix(name));
    let is_id =
        |id: &&str| id.len() <= 64 && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let (kind, address) = (field("type=")?, format!("/media/{}", field("id=").filter(is_id)?));
    let is_shown = kind == "image/jpg" || TYPES.iter().any(|(_, subtype)| kind.strip_prefix("image/") == Some(subtype));
    Some(if is_shown {
        image(&address)
    } else {
        html! { p { a href=(address) { "Download the file (" (prefix(kind, 80)) ")" } } }
    })
}

pub fn within(json: &Json) -> Markup {
    let (mut left, mut found) = (vec![json], Vec::new());
    while let Some(value) = left.pop().filter(|_| found.len() < MAX_IMAGES) {
        match value {
            Json::String(text) => found.extend(of(text)),
            Json::Array(items) => left.extend(items.iter().rev()),
            Json::Object(members) => left.extend(members.values().rev()),
            _ => {}
        }
    }
    html! { @for image in found { (image) } }
}

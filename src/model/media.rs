//! A file that was uploaded beside a trace, whose text then holds only a marker for it.

/// In bytes.
pub const MAX_MEDIA_BYTES: usize = 10 << 20;

#[derive(Debug)]
pub struct Media {
    /// The first 22 characters of its SHA-256 in URL-safe Base64.
    pub id: String,
    pub run_id: String,
    pub span_id: String,
    /// As the sender declares it. It is never served as that.
    pub content_type: String,
    pub base64: String,
}

//! The one cryptography provider, for our ports and for our clients.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with cargo and a C compiler alone")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn install_provider() {
    // Fails only if one is installed already.
    let _ = Arc::unwrap_or_clone(provider()).install_default();
}

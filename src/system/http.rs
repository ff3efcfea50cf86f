//! What our requests to other people's servers share.

/// It follows no redirect, which would take headers and body to a host that nobody named.
pub fn client(is_tls: bool) -> reqwest::ClientBuilder {
    let builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(concat!("spanloom/", env!("CARGO_PKG_VERSION")));
    // A machine may have no certificates at all.
    if is_tls { builder } else { builder.tls_certs_only([]) }
}

/// Such as "Connection refused". The errors around it say only that a request failed.
pub fn root_cause(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| cause.source());
    causes.last().map(ToString::to_string).unwrap_or_default()
}

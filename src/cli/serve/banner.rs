//! What `serve` prints once it is ready.

use std::fmt::Write;
use std::net::SocketAddr;

use anyhow::Result;

use crate::edge::App;
use crate::system::data_dir::DataDir;

/// As reached from this machine.
pub fn url(address: SocketAddr, is_tls: bool) -> String {
    match (is_tls, address.ip()) {
        (true, ip) if ip.is_loopback() || ip.is_unspecified() => format!("https://localhost:{}", address.port()),
        (true, _) => format!("https://{address}"),
        (false, ip) if ip.is_unspecified() => format!("http://127.0.0.1:{}", address.port()),
        (false, _) => format!("http://{address}"),
    }
}

pub enum Admin {
    Given,
    Kept,
    New(String),
}

/// For a log, which others may read. A site's id is no secret.
pub fn quiet_banner(app: &App, data: &DataDir, http: &str) -> String {
    let site = app.directory.sites().first().map(|site| format!("Its first site has the id {}.\n", site.id));
    format!(
        "Spanloom is running at {http}.\n{}For a sign-in link, run: spanloom open --data-dir '{}'\n",
        site.unwrap_or_default(),
        data.path("").display()
    )
}

/// A secret is printed only by the start that made it.
pub fn banner(
    app: &App,
    data: &DataDir,
    [http, grpc]: &[String; 2],
    admin: &Admin,
    read_key: Option<&str>,
) -> Result<String> {
    let key_file = data.path(DataDir::ADMIN_KEY).display().to_string();
    let mut text = format!(
        "Spanloom is running.\n\n  HTTP       {http}\n  gRPC       {grpc}\n  Data       {}\n",
        data.path("").display()
    );
    if let Some(public_url) = &app.exposure.public_url {
        writeln!(text, "  Public     {public_url}")?;
    }
    let http = app.exposure.public_url.as_ref().map_or_else(|| http.clone(), ToString::to_string);
    if let Some(read_key) = read_key {
        writeln!(text, "  Read key   {read_key} (shown this once)")?;
    }
    match admin {
        Admin::Given => {}
        Admin::Kept => writeln!(text, "  Admin key  in {key_file}")?,
        Admin::New(key) => writeln!(text, "  Admin key  {key} (kept in {key_file})")?,
    }
    if let Some(site) = app.directory.sites().first() {
        let credential = if site.settings.accept_site_id { site.id.as_str() } else { "YOUR_CLIENT_KEY" };
        writeln!(text, "\nSend traces with:\n\n  export OTEL_EXPORTER_OTLP_ENDPOINT={http}")?;
        writeln!(text, "  export OTEL_EXPORTER_OTLP_HEADERS=\"Authorization=Bearer {credential}\"")?;
        let (key, query) = match (read_key, admin) {
            (Some(read_key), _) => (read_key.to_owned(), String::new()),
            (None, Admin::Given) => ("$SPANLOOM_ADMIN_KEY".to_owned(), format!("?site_id={}", site.id)),
            (None, _) => (format!("$(cat '{key_file}')"), format!("?site_id={}", site.id)),
        };
        writeln!(
            text,
            "\nRead the runs back with `spanloom runs`, or:\n\n  \
             curl -H \"Authorization: Bearer {key}\" '{http}/api/v1/runs{query}'"
        )?;
    }
    writeln!(
        text,
        "\nSee them in a browser (this link works once, within an hour):\n\n  {http}{}\n",
        app.sessions.one_time_path()
    )?;
    Ok(text)
}

//! Starting a collector, and stopping it.

mod background;
mod banner;
mod forwarding;
mod options;

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sha2::{Digest, Sha256};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

pub use options::Args;

use self::background::Background;
use self::banner::{Admin, banner, quiet_banner, url};
use crate::access::codes::Codes;
use crate::access::{Directory, Settings};
use crate::alerts::{self, Alerts, Notifier};
use crate::edge::{App, Decoders, Exposure, Limits, Sessions};
use crate::engine::{self, Engine, Reserve};
use crate::forward::{Destination, Forwarder};
use crate::ingest::{self, PriceRefresher};
use crate::model::{SiteId, Timestamp, random_secret};
use crate::monitor::Monitor;
use crate::price::PriceList;
use crate::server::{self, Listeners};
use crate::store::{Address, Layout, Store, StoreError};
use crate::system::data_dir::DataDir;
use crate::system::mail::Mailer;
use crate::system::tasks::{Task, spawn};
use crate::system::webhook::AllowedNetworks;
use crate::upgrade;
use crate::wire::{from_utf16, json};

/// What is checked before the engine is fetched, and used after.
struct Checked {
    price_list: Arc<PriceList>,
    mailer: Option<Arc<Mailer>>,
    destinations: Vec<Destination>,
    /// With the embedded engine.
    reserve: Option<Reserve>,
}

pub async fn run(args: Args, data: DataDir) -> Result<()> {
    let is_terminal = std::io::stderr().is_terminal();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(&args.log))
        .with_writer(std::io::stderr)
        .with_ansi(is_terminal)
        .with_target(false)
        // It would report a closed standard error there, and panic.
        .log_internal_errors(false)
        .init();
    // Everything that can be wrong at once is checked before the engine is fetched.
    let external: Option<Address> = args.clickhouse_url.as_deref().map(str::parse).transpose()?;
    let nodes = args.clickhouse_node.iter().map(|node| node.parse()).collect::<Result<_, _>>()?;
    let tls = args
        .tls_cert
        .as_ref()
        .zip(args.tls_key.as_ref())
        .map(|(certificate, key)| server::tls_acceptor(certificate, key))
        .transpose()?;
    let given_prices = args.prices.as_deref().map(price_list).transpose()?;
    let price_list = Arc::new(given_prices.or_else(|| ingest::kept_price_list(&data)).unwrap_or_default());
    let reserve = external.is_none().then(|| Reserve::open(&data));
    let checked =
        Checked { price_list, mailer: mailer(&args)?, destinations: args.forwarding.destinations()?, reserve };
    let _lock = data.lock()?;
    tokio::task::block_in_place(|| upgrade::run(&data))?;
    let mut listeners = Listeners::default();
    let http = listeners.bind(&args.http, "--http").await?;
    let grpc = if args.grpc == args.http && !args.http.ends_with(":0") && args.http != "0" {
        http
    } else {
        listeners.bind(&args.grpc, "--grpc").await?
    };
    let mut local_ports = checked.destinations.iter().filter_map(|destination| destination.endpoint.local_port());
    if let Some(port) = local_ports.find(|port| [http.port(), grpc.port()].contains(port)) {
        bail!("--forward-url names port {port} of this machine, which is Spanloom's own; move one of the two.");
    }

    let (address, engine) = match external {
        Some(address) => (address, None),
        None => {
            let engine =
                Engine::start(&data, tokio::task::block_in_place(|| engine::library(args.libchdb.clone()))?).await?;
            (engine.address.clone(), Some(engine))
        }
    };
    let (cluster, is_embedded) = (args.clickhouse_cluster.clone(), engine.is_some());
    let store = Store::new(Layout { address, cluster, nodes, fsync: args.fsync || is_embedded, is_embedded });
    let outcome = async {
        let stop = on_signal()?;
        let (app, tasks, banner) = start(&args, &data, store, checked, [http, grpc]).await?;
        let router = server::router(app.clone()).await;
        // Nobody may be reading.
        let _ = super::output::print(banner);
        let refreshing = spawn(app.directory.clone().keep_fresh());
        let alerting = spawn(alerts::run(app.alerts.clone(), stop.clone()));
        listeners.serve(router, tls, app.limits.idle, stop).await;
        let _ = alerting.await;
        refreshing.abort();
        for task in tasks {
            task.stop().await;
        }
        let _ = tokio::time::timeout(Duration::from_secs(1), app.directory.save_uses()).await;
        Ok(())
    };
    let outcome = outcome.await;
    if let Some(engine) = engine {
        engine.stop().await;
    }
    outcome
}

fn mailer(args: &Args) -> Result<Option<Arc<Mailer>>> {
    let Some((url, from)) = args.smtp_url.as_ref().zip(args.mail_from.as_ref()) else { return Ok(None) };
    let mailer = Arc::new(Mailer::new(url, from)?);
    if args.public_url.is_none() {
        tracing::warn!("without --public-url, a link in a mail has the address that its sender reached Spanloom by");
    }
    // It logs what is wrong. Ingest does not wait for mail.
    let probed = mailer.clone();
    spawn(async move { probed.probe().await });
    Ok(Some(mailer))
}

fn price_list(file: &Path) -> Result<PriceList> {
    let read = || Ok::<_, std::io::Error>((std::fs::read(file)?, file.metadata()?.modified()?));
    let (saved, changed) = read().with_context(|| format!("--prices {} cannot be read", file.display()))?;
    // Our own reader takes what editors save, and says where a mistake is.
    let tidied = json::parse(&from_utf16(&saved)).map(|list| list.to_json()).map_err(|error| error.to_string());
    tidied
        .and_then(|json| PriceList::from_json(json.as_bytes(), Timestamp::from(changed)))
        .map_err(|problem| anyhow!("--prices {} is no price list of genai-prices: {problem}", file.display()))
}

/// Cancelled by the first SIGTERM or Ctrl-C. A second ends the process at once, which loses nothing acknowledged.
fn on_signal() -> Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let stop = CancellationToken::new();
    let trigger = stop.clone();
    spawn(async move {
        while tokio::select! { signal = terminate.recv() => signal, signal = interrupt.recv() => signal }.is_some() {
            if trigger.is_cancelled() {
                std::process::exit(130);
            }
            tracing::info!("stopping once the requests under way are stored");
            trigger.cancel();
        }
    });
    Ok(stop)
}

/// The key, and whether it was made just now.
fn admin_key(args: &Args, data: &DataDir) -> Result<(String, bool)> {
    if let Some(key) = args.admin_key.as_deref().map(str::trim) {
        ensure!(
            !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_graphic()),
            "SPANLOOM_ADMIN_KEY must be visible ASCII without spaces; set another or unset it."
        );
        if key.len() < 16 {
            tracing::warn!("the admin key is short enough to be guessed");
        }
        return Ok((key.to_owned(), false));
    }
    if let Some(key) = data.read(DataDir::ADMIN_KEY).filter(|key| !key.is_empty()) {
        return Ok((key, false));
    }
    let key = format!("sl_admin_{}", random_secret());
    data.write(DataDir::ADMIN_KEY, key.as_bytes())?;
    Ok((key, true))
}

/// Migrates, and loads sites and keys. Returns whether ClickHouse is ready: the saved copy is enough to start
/// without it.
async fn open(store: &Store, directory: &Directory) -> Result<bool> {
    let mut migrating = spawn({
        let store = store.clone();
        async move { store.migrate().await }
    });
    let can_serve_meanwhile = async {
        store.until_migration_is_slow().await;
        directory.load_saved()
    };
    let migrated = tokio::select! {
        migrated = &mut migrating => migrated?,
        true = can_serve_meanwhile => {
            tracing::warn!("the upgrade takes a while; until it is done, writes go to the spool and reads are refused");
            return Ok(false);
        }
    };
    let opened = async {
        migrated?;
        directory.refresh().await
    };
    match opened.await {
        Ok(()) => Ok(true),
        Err(error @ (StoreError::Unavailable(_) | StoreError::NotReady(_))) if directory.load_saved() => {
            tracing::warn!("starting with the last known sites and keys, and writing to the spool: {error}");
            Ok(false)
        }
        Err(error @ StoreError::NotReady(_)) if !store.absences().is_empty() => {
            bail!("A first start needs a node of each shard, but {}: {error}", store.absences().join("; "))
        }
        Err(error @ StoreError::Unavailable(_)) => {
            bail!("{error}; check --clickhouse-url, and that it names the server's HTTP port.")
        }
        Err(error) => Err(error.into()),
    }
}

/// Its id follows from the database, so that collectors which start together make the same one.
async fn first_site(store: &Store, directory: &Directory) -> Result<Option<String>> {
    let seed = store.database_uuid().await?;
    let seed = if seed.bytes().all(|byte| b"0-".contains(&byte)) { random_secret() } else { seed };
    let id = SiteId::from_uuid(uuid::Uuid::from_slice(&Sha256::digest(seed)[..16])?);
    match directory.create_first_site(id, Settings { name: "Default".into(), ..Settings::default() }).await {
        Ok(read_key) => Ok(Some(read_key)),
        Err(crate::error::Error::Conflict(_)) => Ok(None),
        Err(error) => Err(error).context("The first site could not be made"),
    }
}

async fn start(
    args: &Args,
    data: &DataDir,
    store: Store,
    Checked { price_list, mailer, destinations, reserve }: Checked,
    addresses: [SocketAddr; 2],
) -> Result<(Arc<App>, Vec<Task>, String)> {
    let (admin_key, is_new_key) = admin_key(args, data)?;
    let directory = Arc::new(Directory::new(store.clone(), data.clone(), &admin_key, args.sign_up_domains.clone()));
    let unprepared = price_list.clone();
    tokio::task::spawn_blocking(move || unprepared.prepare());
    let store_works = open(&store, &directory).await?;
    let read_key = if store_works && directory.is_new() { first_site(&store, &directory).await? } else { None };
    let monitor = Arc::new(Monitor::new());
    for site in destinations.iter().flat_map(|destination| &destination.sites) {
        if directory.site(site.as_str()).is_none() {
            tracing::warn!("--forward-site names {site}, which is no site's id");
        }
    }
    let forwarder =
        Forwarder::open(destinations, &data.path(DataDir::FORWARD), u64::from(args.forward_mib) << 20, &monitor);
    let options = ingest::Options {
        forwarder: Arc::new(forwarder.context("Forwarding cannot start")?),
        collector_id: data.collector_id()?,
        ack: args.ack,
        memory_bytes: (args.memory_budget_mib as usize) << 20,
        spool_folder: data.spool_folder()?,
        spool_bytes: u64::from(args.spool_mib) << 20,
        price_list,
        is_disk_full: reserve.as_ref().map(|reserve| reserve.is_full.clone()).unwrap_or_default(),
    };
    let Background { ingest, eraser, mut tasks } =
        background::start(store.clone(), directory.clone(), monitor.clone(), options)?;
    tasks.extend(reserve.map(|reserve| Task::endless(reserve.keep(store.clone()))));
    if args.refresh_prices && args.prices.is_none() {
        let refresher = PriceRefresher { ingest: ingest.clone(), data: data.clone(), url: args.prices_url.clone() };
        tasks.insert(0, Task::endless(refresher.run()));
    }
    let notifier = Notifier {
        directory: directory.clone(),
        mailer: mailer.clone(),
        public_url: args.public_url.as_ref().map(ToString::to_string),
        networks_of_teams: if args.allow_private_webhooks {
            AllowedNetworks::Anywhere
        } else {
            AllowedNetworks::PublicOnly
        },
    };
    let app = App {
        alerts: Arc::new(Alerts {
            directory: directory.clone(),
            ingest: ingest.clone(),
            store: store.clone(),
            notifier,
        }),
        codes: Codes::new(store.clone(), &admin_key),
        mailer,
        directory,
        ingest,
        eraser,
        store,
        monitor,
        sessions: Sessions::new(&admin_key),
        limits: Limits {
            request_bytes: (args.max_request_mib as usize) << 20,
            runless_bytes: (args.max_runless_kib as usize) << 10,
            idle: Duration::from_secs(args.idle_seconds.into()),
        },
        exposure: Exposure { public_url: args.public_url.clone(), is_tls: args.tls_cert.is_some() },
        decoders: Decoders::new(std::thread::available_parallelism().map_or(2, usize::from)),
    };
    let urls = addresses.map(|address| url(address, app.exposure.is_tls));
    data.write(DataDir::SERVER_URL, urls[0].as_bytes())?;
    let admin = match (&args.admin_key, is_new_key) {
        (Some(_), _) => Admin::Given,
        (None, true) => Admin::New(admin_key),
        (None, false) => Admin::Kept,
    };
    let banner = if args.quiet.unwrap_or_else(|| !std::io::stdout().is_terminal()) {
        quiet_banner(&app, data, &urls[0])
    } else {
        banner(&app, data, &urls, &admin, read_key.as_deref())?
    };
    Ok((Arc::new(app), tasks, banner))
}

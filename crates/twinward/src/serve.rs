//! `twinward serve`: start-up and shutdown.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::sync::watch;
use twinward_hub::{Apis, Hub, Message, Notification, Options, ReactionKind, Settings};
use twinward_model::context::Documents;
use twinward_model::json;

use crate::cli::{Serve, password_from};
use crate::http::tls::{Certificate, TlsListener};
use crate::http::{self, Admission, App, Capacity, connections};
use crate::{avatars, demo, ngsi_ld};

const PASSWORD_VARIABLE: &str = "TWINWARD_ADMIN_PASSWORD";
/// How long requests under way may take to finish once the server is asked to stop.
const GRACE: Duration = Duration::from_secs(10);

pub(crate) fn run(options: &Serve) -> anyhow::Result<()> {
    let logs = tracing_subscriber::fmt().json().flatten_event(true).with_target(false);
    logs.with_max_level(options.log_level).with_writer(std::io::stderr).init();

    let scratch = (options.demo && options.storage.data.is_none() && options.storage.database.is_none())
        .then(tempfile::tempdir)
        .transpose()?;
    let folder = scratch.as_ref().map_or(options.storage.folder(), |scratch| scratch.path());
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(serve(options, folder));
    // This drops the last holder of the hub, which finishes its queued writes and closes the database.
    runtime.shutdown_timeout(GRACE);
    outcome
}

async fn serve(options: &Serve, folder: &Path) -> anyhow::Result<()> {
    let certificate = match options.tls_cert.clone().zip(options.tls_key.clone()) {
        Some((chain, key)) => Some(Arc::new(Certificate::read(chain, key)?)),
        None if options.tls_cert.is_some() || options.tls_key.is_some() => {
            bail!("--tls-cert and --tls-key go together")
        }
        None => None,
    };
    ensure!(options.rate_burst.is_none() || options.rate_limit.is_some(), "--rate-burst needs --rate-limit");
    let listener = TcpListener::bind(options.listen).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {}; try another --listen", options.listen))?;
    let url =
        format!("{}://{}", if certificate.is_some() { "https" } else { "http" }, listener.local_addr()?);

    let hub = Arc::new(open(options, folder, &url).await?);
    let admission = Admission::new(options.trusted_proxies.clone(), options.rate_limit, options.rate_burst);
    let capacity = Capacity::new(options.max_requests.get() as usize, options.client_timeout);
    let app = Arc::new(App { hub: Arc::clone(&hub), admission, capacity, stopping: stop_signal()? });
    let (mut stopping, mut overdue) = (app.stopping.clone(), app.stopping.clone());
    certificate.clone().map(renew_on_hangup).transpose()?;
    let background =
        tokio::spawn(Arc::clone(&hub).work(Apis { compose, read_edit: avatars::read_task_edit }));
    tracing::info!(url, folder = %folder.display(), "serving");
    announce(&format!("Twinward is listening on {url}"));

    let service = http::service(app, &options.cors_origins, certificate.is_some());
    let limits = (options.max_connections.get() as usize, options.client_timeout);
    let stop = async move { _ = stopping.changed().await };
    let server = async {
        match certificate {
            Some(certificate) => {
                let listener =
                    TlsListener::new(listener, certificate).tap_io(|it| _ = it.get_ref().0.set_nodelay(true));
                connections::serve(listener, service, limits, stop).await
            }
            None => {
                connections::serve(listener.tap_io(|it| _ = it.set_nodelay(true)), service, limits, stop)
                    .await
            }
        }
    };
    tokio::select! {
        () = server => {}
        () = async { _ = overdue.changed().await; tokio::time::sleep(GRACE).await } => {
            tracing::warn!("some requests did not finish in time");
        }
    }
    background.abort();
    if let Err(error) = hub.flush_audit(true).await {
        tracing::error!(%error, "the last entries of the audit log were not written");
    }
    hub.leave().await;
    tracing::info!("stopped");
    Ok(())
}

/// Opens the data. If it is new, tells the first password, and adds the demo if that is wanted.
async fn open(options: &Serve, folder: &Path, url: &str) -> anyhow::Result<Hub> {
    let settings = Settings {
        allow_anonymous: options.allow_anonymous,
        reveal_existence: options.reveal_existence,
        cascade_user_deletion: options.cascade_user_deletion,
        history_retention: options.history_retention,
        history_limit: options.history_limit as usize,
        backlog_limit: options.backlog_limit,
        audit_retention: options.audit_retention,
        audit_reads: options.audit_reads,
        tenant_idle: options.tenant_idle.unwrap_or(Settings::default().tenant_idle),
        log_retention: options.log_retention.unwrap_or(Settings::default().log_retention),
    };
    let chosen_password = password_from(PASSWORD_VARIABLE)?;
    let opening = Options {
        settings,
        reachable: options.outbound.clone(),
        contexts: options.contexts.as_deref().map(read_contexts).transpose()?.unwrap_or_default(),
        first_password: chosen_password.clone(),
    };
    let (hub, first_password) = Hub::open(&options.storage.in_folder(folder)?, opening).await?;
    match (&first_password, &chosen_password) {
        (Some(password), None) => {
            announce(&format!("The password of `admin`, shown only now: {}", password.expose()))
        }
        (None, Some(_)) => {
            tracing::info!("{PASSWORD_VARIABLE} is ignored, because the data is not new")
        }
        _ => {}
    }
    match first_password {
        Some(password) if options.demo => announce(&demo::build(&hub, password, url).await?),
        None if options.demo => tracing::warn!("the demo is not added, because the data is not new"),
        _ => {}
    }
    Ok(hub)
}

fn renew_on_hangup(certificate: Arc<Certificate>) -> std::io::Result<()> {
    #[cfg(unix)]
    {
        let mut hangups = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                certificate.renew();
            }
        });
    }
    Ok(())
}

/// Text for the person who started the server. It goes to standard output, apart from the log.
fn announce(text: &str) {
    // A closed pipe is no reason to stop serving.
    _ = writeln!(std::io::stdout(), "{text}");
}

fn stop_signal() -> std::io::Result<watch::Receiver<()>> {
    #[cfg(unix)]
    let (mut interrupt, mut terminate) = {
        use tokio::signal::unix::{SignalKind, signal};
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    #[cfg(windows)]
    let (mut interrupt, mut terminate) =
        (tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_close()?);
    let (sender, receiver) = watch::channel(());
    tokio::spawn(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        tracing::info!("stopping");
        _ = sender.send(());
    });
    Ok(receiver)
}

fn compose(notification: &Notification<'_>) -> Result<Message, String> {
    match notification.reaction.kind {
        ReactionKind::Subscription => ngsi_ld::compose(notification),
        ReactionKind::Trigger => avatars::compose(notification),
    }
}

fn read_contexts(map: &Path) -> anyhow::Result<Documents> {
    let read = |path: &Path| {
        let document =
            std::fs::read(path).map_err(anyhow::Error::from).and_then(|bytes| Ok(json::parse(&bytes)?));
        document.with_context(|| format!("--contexts: cannot read {}", path.display()))
    };
    let files: BTreeMap<String, PathBuf> = serde_json::from_value(read(map)?).with_context(|| {
        format!("--contexts: {} must be an object from URLs to file names", map.display())
    })?;
    let (mut by_file, mut documents) = (HashMap::new(), Documents::new());
    for (url, file) in files {
        if !by_file.contains_key(&file) {
            by_file.insert(file.clone(), Arc::new(read(&map.with_file_name("").join(&file))?));
        }
        documents.extend(by_file.get(&file).map(|document| (url, Arc::clone(document))));
    }
    Ok(documents)
}

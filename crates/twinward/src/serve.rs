//! `twinward serve`: start-up and shutdown.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::ServiceExt;
use axum::extract::Request;
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::sync::watch;
use twinward_hub::{Apis, Contexts, Hub, Message, Notification, Outbound, ReactionKind, Secret, Settings};
use twinward_model::context::Documents;
use twinward_model::json;

use crate::cli::Serve;
use crate::http::{self, App};
use crate::{avatars, demo, ngsi_ld};

const PASSWORD_VARIABLE: &str = "TWINWARD_ADMIN_PASSWORD";
/// How long requests under way may take to finish once the server is asked to stop.
const GRACE: Duration = Duration::from_secs(10);

pub(crate) fn run(options: &Serve) -> anyhow::Result<()> {
    let logs = tracing_subscriber::fmt().json().flatten_event(true).with_target(false);
    logs.with_max_level(options.log_level).with_writer(std::io::stderr).init();

    let scratch = (options.demo && options.data.is_none()).then(tempfile::tempdir).transpose()?;
    let folder = options.data.as_deref().or(scratch.as_ref().map(|scratch| scratch.path()));
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(serve(options, folder.unwrap_or(Path::new("twinward-data"))));
    // This drops the last holder of the hub, which finishes its queued writes and closes the database.
    runtime.shutdown_timeout(GRACE);
    outcome
}

async fn serve(options: &Serve, folder: &Path) -> anyhow::Result<()> {
    let local_contexts = options.contexts.as_deref().map(read_contexts).transpose()?.unwrap_or_default();
    let listener = TcpListener::bind(options.listen).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {}; try another --listen", options.listen))?;
    let url = format!("http://{}", listener.local_addr()?);

    let settings = Settings {
        allow_anonymous: options.allow_anonymous,
        reveal_existence: options.reveal_existence,
        cascade_user_deletion: options.cascade_user_deletion,
        history_retention: options.history_retention,
        history_limit: options.history_limit as usize,
        backlog_limit: options.backlog_limit,
    };
    let chosen_password =
        std::env::var_os(PASSWORD_VARIABLE).map(|password| password.into_string().map(Secret::from));
    let chosen_password =
        chosen_password.transpose().ok().context(format!("{PASSWORD_VARIABLE} is not UTF-8"))?;
    let contexts = Contexts::new(local_contexts, Outbound::new(options.outbound.clone()));
    let (hub, first_password) = Hub::open(folder, settings, contexts, chosen_password.clone()).await?;
    match (&first_password, &chosen_password) {
        (Some(password), None) => {
            announce(&format!("The password of `admin`, shown only now: {}", password.expose()))
        }
        (None, Some(_)) => {
            tracing::info!("{PASSWORD_VARIABLE} is ignored, because the data folder is not new")
        }
        _ => {}
    }
    match first_password {
        Some(password) if options.demo => announce(&demo::build(&hub, password, &url).await?),
        None if options.demo => tracing::warn!("the demo is not added, because the data folder is not new"),
        _ => {}
    }

    let app = Arc::new(App { hub: Arc::new(hub), stopping: stop_signal()? });
    let (mut stopping, mut overdue) = (app.stopping.clone(), app.stopping.clone());
    tokio::spawn(Arc::clone(&app.hub).work(Apis { compose, read_edit: avatars::read_task_edit }));
    tracing::info!(url, folder = %folder.display(), "serving");
    announce(&format!("Twinward is listening on {url}"));

    let service =
        ServiceExt::<Request>::into_make_service_with_connect_info::<SocketAddr>(http::service(app));
    let listener = listener.tap_io(|connection| _ = connection.set_nodelay(true));
    let server =
        axum::serve(listener, service).with_graceful_shutdown(async move { _ = stopping.changed().await });
    tokio::select! {
        outcome = server => outcome?,
        () = async { _ = overdue.changed().await; tokio::time::sleep(GRACE).await } => {
            tracing::warn!("some requests did not finish in time");
        }
    }
    tracing::info!("stopped");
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

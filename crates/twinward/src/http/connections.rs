//! Accepts connections, up to a number, and ends those of clients who stall.
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::ConnectInfo;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io;
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;
use tower::ServiceExt;
use tower_http::normalize_path::NormalizePath;

/// The request line and the headers together. A URL and a token may have 64 KiB each.
const HEAD_BYTES: usize = 192 << 10;
/// How long a client may go on sending after the last answer.
const LINGER: Duration = Duration::from_secs(5);

/// Serves until `stop`, and returns once the requests under way are answered.
pub(crate) async fn serve(
    mut listener: impl Listener<Addr = SocketAddr>,
    service: NormalizePath<axum::Router>,
    (most, patience): (usize, Duration),
    stop: impl Future<Output = ()>,
) {
    let (places, stopping, mut http) =
        (Arc::new(Semaphore::new(most)), watch::Sender::new(()), http1::Builder::new());
    http.timer(TokioTimer::new()).header_read_timeout(patience).max_buf_size(HEAD_BYTES);
    let accepting = async {
        while let Ok(place) = Arc::clone(&places).acquire_owned().await {
            let (stream, peer) = listener.accept().await;
            let mut stream = TimeoutStream::new(stream);
            stream.set_write_timeout(Some(patience));
            let service =
                service.clone().map_request(move |mut request: hyper::Request<hyper::body::Incoming>| {
                    request.extensions_mut().insert(ConnectInfo(peer));
                    request
                });
            let (http, mut stop) = (http.clone(), stopping.subscribe());
            tokio::spawn(async move {
                let mut stream = pin!(stream);
                let served = {
                    let service = TowerToHyperService::new(service);
                    let mut connection = pin!(http.serve_connection(TokioIo::new(&mut stream), service));
                    tokio::select! {
                        served = &mut connection => served,
                        _ = stop.changed() => {
                            connection.as_mut().graceful_shutdown();
                            connection.await
                        }
                    }
                };
                drop(stop);
                if served.is_ok() {
                    // Closing on unread bytes resets the connection, and the client would lose an early refusal.
                    _ = timeout(LINGER.min(patience), io::copy(&mut stream, &mut io::sink())).await;
                }
                drop(place);
            });
        }
    };
    tokio::select! {
        () = accepting => {}
        () = stop => {}
    }
    drop(listener);
    stopping.send_replace(());
    stopping.closed().await;
}

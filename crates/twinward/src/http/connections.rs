//! Accepts connections, up to a number, and ends those of clients who stall.
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::ConnectInfo;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutStream;
use tower::ServiceExt;
use tower_http::normalize_path::NormalizePath;

/// The request line and the headers together. A URL and a token may have 64 KiB each.
const HEAD_BYTES: usize = 192 << 10;

/// Serves until `stop`, and returns once the requests under way are answered.
pub(crate) async fn serve(
    mut listener: impl Listener<Addr = SocketAddr>,
    service: NormalizePath<axum::Router>,
    (most, patience): (usize, Duration),
    stop: impl Future<Output = ()>,
) {
    let (places, graceful, mut http) =
        (Arc::new(Semaphore::new(most)), GracefulShutdown::new(), http1::Builder::new());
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
            let connection = graceful.watch(
                http.serve_connection(TokioIo::new(Box::pin(stream)), TowerToHyperService::new(service)),
            );
            tokio::spawn(async move { drop((connection.await, place)) });
        }
    };
    tokio::select! {
        () = accepting => {}
        () = stop => {}
    }
    drop(listener);
    graceful.shutdown().await;
}

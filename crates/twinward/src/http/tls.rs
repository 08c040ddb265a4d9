//! Serving over TLS.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use axum::serve::Listener;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::server::TlsStream;

use crate::cli::read_text;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// A certificate chain and its key, from two PEM files.
pub(crate) struct Certificate {
    files: [PathBuf; 2],
    config: ArcSwap<ServerConfig>,
}

impl Certificate {
    pub(crate) fn read(chain: PathBuf, key: PathBuf) -> anyhow::Result<Self> {
        let files = [chain, key];
        Ok(Self { config: ArcSwap::from_pointee(configure(&files)?), files })
    }

    /// Later connections get what the files hold now. If that is unfit, the old certificate stays.
    pub(crate) fn renew(&self) {
        match configure(&self.files) {
            Ok(config) => {
                self.config.store(Arc::new(config));
                tracing::info!("the TLS certificate was read again");
            }
            Err(error) => {
                tracing::error!(error = format!("{error:#}"), "the TLS certificate was not renewed")
            }
        }
    }
}

fn configure([chain, key]: &[PathBuf; 2]) -> anyhow::Result<ServerConfig> {
    let (chain_text, key_text) =
        (read_text(chain).context("--tls-cert")?, read_text(key).context("--tls-key")?);
    anyhow::ensure!(
        !key_text.contains("ENCRYPTED"),
        "--tls-key: {} has a passphrase; `openssl pkey` removes it",
        key.display()
    );
    let certificates = CertificateDer::pem_slice_iter(chain_text.as_bytes()).collect::<Result<Vec<_>, _>>();
    let certificates =
        certificates.with_context(|| format!("--tls-cert: cannot read {}", chain.display()))?;
    anyhow::ensure!(!certificates.is_empty(), "--tls-cert: {} holds no certificate in PEM", chain.display());
    let private = PrivateKeyDer::from_pem_slice(key_text.as_bytes());
    let private = private
        .with_context(|| format!("--tls-key: cannot read a private key in PEM from {}", key.display()))?;
    aws_lc_rs::sign::any_supported_type(&private)
        .context("--tls-key is not RSA of 2048 bits or more, ECDSA or Ed25519")?;
    let builder = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
    let config = builder
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(certificates, private);
    let mut config = config.context("--tls-key is not the key of the first certificate in --tls-cert")?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(config)
}

/// Shakes hands with many clients at once, so that one who stays silent holds up nobody.
pub(crate) struct TlsListener {
    tcp: TcpListener,
    certificate: Arc<Certificate>,
    handshakes: JoinSet<Option<(TlsStream<TcpStream>, SocketAddr)>>,
}

impl TlsListener {
    pub(crate) fn new(tcp: TcpListener, certificate: Arc<Certificate>) -> Self {
        Self { tcp, certificate, handshakes: JoinSet::new() }
    }
}

impl Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                (stream, peer) = Listener::accept(&mut self.tcp) => {
                    let handshake = TlsAcceptor::from(self.certificate.config.load_full()).accept(stream);
                    let limited = tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake);
                    self.handshakes.spawn(async move { Some((limited.await.ok()?.ok()?, peer)) });
                }
                Some(ended) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = ended {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}

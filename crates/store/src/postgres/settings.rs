//! From a `postgres://` URL to a way to connect. TLS is always verified, and off only on this machine or by request.
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls_platform_verifier::BuilderVerifierExt;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::Error;

/// A peer that has vanished is given up after about this long.
const SILENCE: Duration = Duration::from_secs(15);

/// It never quotes the URL, which may hold a password.
fn unfit(cause: impl std::fmt::Display) -> Error {
    Error::Database(format!("the URL is not usable: {cause}"))
}

pub(super) fn read(url: &str) -> Result<(Config, MakeRustlsConnect), Error> {
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        return Err(unfit("it must start with postgres://"));
    }
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let (own, others): (Vec<_>, Vec<_>) =
        query.split('&').partition(|it| it.starts_with("sslmode=") || it.starts_with("sslrootcert="));
    let parameter = |name| {
        own.iter()
            .find_map(|pair| pair.strip_prefix(name))
            .map(|it| percent_decode_str(it).decode_utf8_lossy())
    };
    let mut config: Config =
        format!("{base}?{}", others.join("&")).parse().map_err(|cause| unfit(super::root_cause(&cause)))?;
    let is_local = |host: &Host| match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse::<std::net::IpAddr>().is_ok_and(|it| it.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    };
    let roots = parameter("sslrootcert=").filter(|path| path != "system");
    let uses_tls = match parameter("sslmode=").as_deref() {
        Some("disable") => false,
        Some("require" | "verify-ca" | "verify-full") => true,
        None | Some("prefer") => {
            roots.is_some() || !config.get_hosts().iter().all(is_local) || !config.get_hostaddrs().is_empty()
        }
        Some(_) => return Err(unfit("sslmode must be disable or verify-full")),
    };
    config.ssl_mode(if uses_tls { SslMode::Require } else { SslMode::Disable }).application_name("twinward");
    config.tcp_user_timeout(SILENCE).keepalives_idle(SILENCE / 3).keepalives_interval(SILENCE / 3);
    let builder = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(unfit)?;
    let builder = match roots {
        None if uses_tls => builder.with_platform_verifier().map_err(unfit)?,
        None => builder.with_root_certificates(RootCertStore::empty()),
        Some(path) => builder.with_root_certificates(read_roots(&path)?),
    };
    Ok((config, MakeRustlsConnect::new(builder.with_no_client_auth())))
}

fn read_roots(path: &str) -> Result<RootCertStore, Error> {
    let bytes = std::fs::read(path).map_err(|cause| unfit(format!("sslrootcert: {cause}")))?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        CertificateDer::pem_slice_iter(twinward_model::decode_text(&bytes).as_bytes()).flatten(),
    );
    if roots.is_empty() { Err(unfit("sslrootcert holds no certificate in PEM")) } else { Ok(roots) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_local_server_is_spoken_to_in_the_clear_unasked() {
        let mode = |url| read(url).map(|(config, _)| config.get_ssl_mode()).ok();
        assert_eq!(mode("postgres://u@127.0.0.1/d"), Some(SslMode::Disable));
        assert_eq!(mode("postgres://u@db.test/d?sslmode=disable&connect_timeout=1"), Some(SslMode::Disable));
        for url in [
            "postgres://u@db.test/d",
            "postgres://u@localhost,db.test/d?sslmode=prefer",
            "postgres://u@localhost/d?sslmode=require",
        ] {
            assert_ne!(mode(url), Some(SslMode::Disable), "{url}");
        }
        assert!(!read("postgres://u:secret@h:port/d").err().unwrap().to_string().contains("secret"));
    }
}

//! The settings of the server.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use axum::http::HeaderValue;
use clap::Args;
use clap::builder::BoolishValueParser;
use ipnet::IpNet;
use twinward_hub::{Reachable, Settings};

use super::{Storage, duration};

#[derive(Debug, Args)]
pub(crate) struct Serve {
    /// A TOML file of settings, whose keys are the names of these flags
    #[arg(long, env = "TWINWARD_CONFIG", value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// The address to listen on
    #[arg(long, env = "TWINWARD_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDRESS")]
    pub(crate) listen: SocketAddr,
    /// Serve TLS with this chain of certificates in PEM, which SIGHUP reads again
    #[arg(long, env = "TWINWARD_TLS_CERT", value_name = "FILE")]
    pub(crate) tls_cert: Option<PathBuf>,
    /// The private key of --tls-cert, in PEM
    #[arg(long, env = "TWINWARD_TLS_KEY", value_name = "FILE")]
    pub(crate) tls_key: Option<PathBuf>,
    /// The sites whose pages may call the server: a comma list of origins, or *
    #[arg(long, env = "TWINWARD_CORS_ORIGINS", value_delimiter = ',', value_parser = crate::http::parse_origin, value_name = "LIST")]
    pub(crate) cors_origins: Vec<HeaderValue>,
    /// The proxies whose X-Forwarded-For is believed: a comma list of addresses and ranges
    #[arg(long, env = "TWINWARD_TRUSTED_PROXIES", value_delimiter = ',', value_parser = address_range, value_name = "LIST")]
    pub(crate) trusted_proxies: Vec<IpNet>,
    /// Requests a second that one caller may send [default: no limit]
    #[arg(long, env = "TWINWARD_RATE_LIMIT", value_name = "COUNT")]
    pub(crate) rate_limit: Option<NonZeroU32>,
    /// Requests that one caller may send at once under --rate-limit [default: a second's worth]
    #[arg(long, env = "TWINWARD_RATE_BURST", value_name = "COUNT")]
    pub(crate) rate_burst: Option<NonZeroU32>,
    /// Connections at once; further ones wait to be accepted
    #[arg(long, env = "TWINWARD_MAX_CONNECTIONS", default_value = "10000", value_name = "COUNT")]
    pub(crate) max_connections: NonZeroU32,
    /// Requests under way at once; further ones get 503
    #[arg(long, env = "TWINWARD_MAX_REQUESTS", default_value = "2048", value_name = "COUNT")]
    pub(crate) max_requests: NonZeroU32,
    /// How long a client may stall in sending a request or in taking its answer, or stay idle
    #[arg(long, env = "TWINWARD_CLIENT_TIMEOUT", default_value = "30s", value_parser = duration, value_name = "TIME")]
    pub(crate) client_timeout: Duration,
    #[command(flatten)]
    pub(crate) storage: Storage,
    /// With --database: how long a tenant's twins stay in this node's memory after they were last needed [default: 1h]
    #[arg(long, env = "TWINWARD_TENANT_IDLE", value_parser = duration, value_name = "TIME")]
    pub(crate) tenant_idle: Option<Duration>,
    /// With --database: how far a node may fall behind without having to reload [default: 10m]
    #[arg(long, env = "TWINWARD_LOG_RETENTION", value_parser = duration, value_name = "TIME")]
    pub(crate) log_retention: Option<Duration>,
    /// Fill a new data folder, by default a temporary one, with a small invented city, and print requests to try
    #[arg(long, env = "TWINWARD_DEMO", value_parser = BoolishValueParser::new())]
    pub(crate) demo: bool,
    /// A JSON file that maps JSON-LD context URLs to local files, relative to itself
    #[arg(long, env = "TWINWARD_CONTEXTS", value_name = "FILE")]
    pub(crate) contexts: Option<PathBuf>,
    /// What the server may call: a comma list of public, private, loopback and address ranges, or none
    #[arg(long, env = "TWINWARD_OUTBOUND", default_value = "public", value_name = "LIST")]
    pub(crate) outbound: Reachable,
    /// Give requests without a credential the public's permissions, instead of 401
    #[arg(long, env = "TWINWARD_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    pub(crate) allow_anonymous: bool,
    /// Answer 403 instead of 404 for a twin that exists but that the caller may not read
    #[arg(long, env = "TWINWARD_REVEAL_EXISTENCE", value_parser = BoolishValueParser::new())]
    pub(crate) reveal_existence: bool,
    /// Delete a user's twins with the user, instead of passing them to an heir
    #[arg(long, env = "TWINWARD_CASCADE_USER_DELETION", value_parser = BoolishValueParser::new())]
    pub(crate) cascade_user_deletion: bool,
    /// How long history is kept after it is written, such as 90d or 12h [default: for ever]
    #[arg(long, env = "TWINWARD_HISTORY_RETENTION", value_parser = duration, value_name = "TIME")]
    pub(crate) history_retention: Option<Duration>,
    /// Instances of one attribute in one answer, beyond which history is truncated
    #[arg(long, env = "TWINWARD_HISTORY_LIMIT", default_value_t = Settings::default().history_limit as u32, value_parser = clap::value_parser!(u32).range(1..), value_name = "COUNT")]
    pub(crate) history_limit: u32,
    /// Changes that may wait for one receiver; further ones are dropped, and counted on its subscription
    #[arg(long, env = "TWINWARD_BACKLOG_LIMIT", default_value_t = Settings::default().backlog_limit, value_parser = clap::value_parser!(u64).range(1..), value_name = "COUNT")]
    pub(crate) backlog_limit: u64,
    /// How long an entry of the audit log is kept
    #[arg(long, env = "TWINWARD_AUDIT_RETENTION", default_value = "90d", value_parser = duration, value_name = "TIME")]
    pub(crate) audit_retention: Duration,
    /// Put successful reads in the audit log too
    #[arg(long, env = "TWINWARD_AUDIT_READS", value_parser = BoolishValueParser::new())]
    pub(crate) audit_reads: bool,
    /// The least severe events to log: error, warn, info or debug; info logs every request
    #[arg(long, env = "TWINWARD_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    pub(crate) log_level: tracing::Level,
}

fn address_range(text: &str) -> Result<IpNet, &'static str> {
    let range = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
    range.map_err(|_| "give an address, or a range such as 10.1.0.0/16")
}

//! Where a request comes from, and how many one caller may send.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::extract::ConnectInfo;
use axum::http::request::Parts;
use governor::clock::Clock;
use governor::{DefaultKeyedRateLimiter, Quota};
use ipnet::IpNet;
use twinward_hub::{Error, network_of};
use twinward_model::UserId;

use super::Problem;

/// Callers who have gone quiet are forgotten once in this many requests.
const SWEEP_EVERY: usize = 1 << 16;

pub(crate) struct Admission {
    trusted_proxies: Vec<IpNet>,
    limiter: Option<DefaultKeyedRateLimiter<Sender>>,
    requests: AtomicUsize,
}

/// Who has an allowance of their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Sender {
    /// All of a user's keys and tokens together, so that minting more gains nothing.
    Bearer(UserId),
    /// Apart from those, so that a key that runs wild cannot keep its user from revoking it.
    Password(UserId),
    Stranger(IpAddr),
}

impl Sender {
    pub(super) fn at(address: IpAddr) -> Self {
        Self::Stranger(network_of(address))
    }
}

impl Admission {
    /// `rate` is requests a second, and `burst` how many may come at once.
    pub(crate) fn new(
        trusted_proxies: Vec<IpNet>,
        rate: Option<NonZeroU32>,
        burst: Option<NonZeroU32>,
    ) -> Self {
        let quota = rate.map(|rate| Quota::per_second(rate).allow_burst(burst.unwrap_or(rate)));
        Self {
            trusted_proxies,
            limiter: quota.map(DefaultKeyedRateLimiter::keyed),
            requests: AtomicUsize::new(0),
        }
    }

    pub(super) fn admit(&self, sender: Sender) -> Result<(), Error> {
        let Some(limiter) = &self.limiter else { return Ok(()) };
        if self.requests.fetch_add(1, Ordering::Relaxed).is_multiple_of(SWEEP_EVERY) {
            limiter.retain_recent();
        }
        limiter.check_key(&sender).map_err(|wait| Error::RateLimited {
            seconds: wait.wait_time_from(limiter.clock().now()).as_secs() + 1,
        })
    }

    /// The connection's peer or, behind trusted proxies, the last address before them in `X-Forwarded-For`.
    pub(super) fn address(&self, parts: &Parts) -> Result<IpAddr, Problem> {
        let peer = parts.extensions.get::<ConnectInfo<SocketAddr>>();
        let mut address = peer.ok_or_else(|| Problem::internal("the connection has no address"))?.ip();
        let lines = parts.headers.get_all("x-forwarded-for").iter();
        let mut hops = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b',')).rev();
        while self.trusted_proxies.iter().any(|range| range.contains(&address.to_canonical()))
            && let Some(hop) = hops.next().and_then(|hop| str::from_utf8(hop.trim_ascii()).ok())
            && let Ok(earlier) =
                hop.parse().or_else(|_| hop.parse().map(|with_port: SocketAddr| with_port.ip()))
        {
            address = earlier;
        }
        Ok(address)
    }
}

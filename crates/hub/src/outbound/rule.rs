//! Where the calls that users make the server place may go.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use twinward_model::{Invalid, quote};
use url::{Host, Url};

pub(super) const REDIRECTS: usize = 5;

fn ranges(list: &str) -> Vec<IpNet> {
    list.split_whitespace().filter_map(|range| range.parse().ok()).collect()
}

static PRIVATE: LazyLock<Vec<IpNet>> =
    LazyLock::new(|| ranges("10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 fc00::/7"));
/// Neither public nor private, so reached only by naming a range: link-local and cloud metadata
/// addresses, multicast, documentation ranges, and IPv6 ranges that embed an IPv4 address.
static SPECIAL: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    ranges(
        "0.0.0.0/8 169.254.0.0/16 100.100.100.200/32 168.63.129.16/32 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24
         198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 ::/3 4000::/2 8000::/2 c000::/3 e000::/4
         f000::/5 f800::/6 fe00::/7 fd00:ec2::/32 2001::/23 2001:db8::/32 2002::/16",
    )
});

/// Where outgoing calls may go: the `--outbound` setting.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Reachable {
    public: bool,
    private: bool,
    loopback: bool,
    ranges: Vec<IpNet>,
}

impl FromStr for Reachable {
    type Err = Invalid;

    /// Reads a comma list of `public`, `private`, `loopback`, `none`, addresses and ranges.
    fn from_str(list: &str) -> Result<Self, Invalid> {
        let mut reachable = Self::default();
        for item in list.split(',').map(str::trim) {
            match item {
                "public" => reachable.public = true,
                "private" => reachable.private = true,
                "loopback" => reachable.loopback = true,
                "none" => {}
                range => reachable.ranges.push(
                    range.parse().or_else(|_| range.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
                        Invalid::new(format!(
                            "{} is not public, private, loopback, none, an address or a range",
                            quote(range)
                        ))
                    })?,
                ),
            }
        }
        Ok(reachable)
    }
}

impl Reachable {
    pub(super) fn allows(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        let is_in = |ranges: &[IpNet]| ranges.iter().any(|range| range.contains(&address));
        match address {
            _ if is_in(&self.ranges) => true,
            _ if address.is_loopback() => self.loopback,
            _ if is_in(&SPECIAL) => false,
            _ if is_in(&PRIVATE) => self.private,
            _ => self.public,
        }
    }

    /// A look-up is itself a message to the outside, so none is made if no answer could be allowed.
    fn looks_up_names(&self) -> bool {
        self.public || self.private || !self.ranges.is_empty()
    }

    /// The allowed addresses of a host, of which there is at least one.
    pub(super) async fn resolve(
        &self,
        host: &str,
        port: u16,
    ) -> Result<Vec<SocketAddr>, Box<dyn std::error::Error + Send + Sync>> {
        let mut addresses: Vec<SocketAddr> = match (host, host.parse::<IpAddr>()) {
            (_, Ok(address)) => vec![(address, port).into()],
            ("localhost", _) => vec![(Ipv4Addr::LOCALHOST, port).into()],
            (name, _) if self.looks_up_names() => tokio::net::lookup_host((name, port)).await?.collect(),
            _ => Vec::new(),
        };
        addresses.retain(|address| self.allows(address.ip()));
        if addresses.is_empty() { Err(Forbidden::Address.into()) } else { Ok(addresses) }
    }

    /// Checks all that can be told from the URL. Names are checked as they resolve.
    pub(super) fn check(&self, url: &Url) -> Result<(), Forbidden> {
        match url.host() {
            _ if !matches!(url.scheme(), "http" | "https") => Err(Forbidden::Scheme),
            Some(Host::Ipv4(address)) if !self.allows(address.into()) => Err(Forbidden::Address),
            Some(Host::Ipv6(address)) if !self.allows(address.into()) => Err(Forbidden::Address),
            _ => Ok(()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Forbidden {
    #[error("only http and https URLs are called")]
    Scheme,
    #[error("the server's --outbound setting does not allow that address")]
    Address,
    #[error("more than {REDIRECTS} redirects")]
    Redirects,
}

/// Filters at the moment of connecting, so a name cannot pass the check and then point elsewhere.
pub(super) struct Resolver(pub(super) Arc<Reachable>);

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let reachable = Arc::clone(&self.0);
        Box::pin(async move { Ok(Box::new(reachable.resolve(name.as_str(), 0).await?.into_iter()) as Addrs) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only the rule is exercised: nothing here opens a socket.
    #[test]
    fn each_address_belongs_to_one_class() {
        for (address, class) in [
            ("93.184.216.34", "public"),
            ("2606:4700::1", "public"),
            ("10.1.2.3", "private"),
            ("172.31.0.1", "private"),
            ("fd12::1", "private"),
            ("::ffff:192.168.0.1", "private"),
            ("127.9.9.9", "loopback"),
            ("::1", "loopback"),
            ("::ffff:127.0.0.1", "loopback"),
            ("169.254.169.254", ""),
            ("100.100.100.200", ""),
            ("fd00:ec2::254", ""),
            ("0.0.0.0", ""),
            ("::", ""),
            ("255.255.255.255", ""),
            ("fe80::1", ""),
            ("64:ff9b::a00:1", ""),
            ("2002:a00:1::", ""),
        ] {
            for setting in ["public", "private", "loopback", "none"] {
                let allowed = setting.parse::<Reachable>().unwrap().allows(address.parse().unwrap());
                assert_eq!(allowed, setting == class, "{address} under {setting}");
            }
        }
    }

    #[test]
    fn a_range_opens_exactly_itself() {
        let reachable: Reachable = "10.1.0.0/16, 192.168.0.7".parse().unwrap();
        let allowed = ["10.1.9.9", "192.168.0.7", "10.2.0.1", "192.168.0.8"]
            .map(|it| reachable.allows(it.parse().unwrap()));
        assert_eq!(allowed, [true, true, false, false]);
        assert!("everything".parse::<Reachable>().is_err());
    }

    #[test]
    fn disguised_addresses_and_other_schemes_are_caught() {
        let reachable: Reachable = "public".parse().unwrap();
        for url in ["http://2130706433/", "http://0x7f.1/", "http://[::ffff:7f00:1]/", "file:///etc/hosts"] {
            assert!(reachable.check(&url.parse().unwrap()).is_err(), "{url}");
        }
        assert!(!"loopback".parse::<Reachable>().unwrap().looks_up_names());
    }
}

//! Sends messages to one receiver, over HTTP or MQTT.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use twinward_model::{Invalid, quote};
use url::Url;

use super::mqtt::{Broker, Connection};
use super::rule::Forbidden;
use super::{Outbound, root_cause};
use crate::{Endpoint, Message};

/// Asked once the receiver is connected, just before the first byte of a message's body leaves.
pub(crate) type LastCheck = Box<dyn Fn() -> Verdict + Send + Sync>;
type Verdict = Pin<Box<dyn Future<Output = bool> + Send>>;

/// The way to one receiver, for a few messages in a row.
pub(crate) struct Line<'a> {
    outbound: &'a Outbound,
    endpoint: &'a Endpoint,
    to_broker: Option<Connection>,
}

pub(crate) enum Undelivered {
    /// The last check said no.
    Withdrawn,
    Failed(String),
}

impl From<String> for Undelivered {
    fn from(reason: String) -> Self {
        Self::Failed(reason)
    }
}

impl Outbound {
    /// Checks all that can be told from a receiver's URI. A name is checked each time it is resolved.
    pub(crate) fn check_endpoint(&self, uri: &str) -> Result<(), Invalid> {
        let fault =
            |cause: &dyn std::fmt::Display| Invalid::new(format!("cannot send to {}: {cause}", quote(uri)));
        let url = Url::parse(uri).map_err(|cause| fault(&cause))?;
        match url.scheme() {
            "http" | "https" => self.reachable.check(&url).map_err(|cause| fault(&cause)),
            "mqtt" | "mqtts" => match Broker::at(&url).map_err(|cause| fault(&cause))?.host.parse() {
                Ok(address) if !self.reachable.allows(address) => Err(fault(&Forbidden::Address)),
                _ => Ok(()),
            },
            _ => Err(fault(&"the scheme is not http, https, mqtt or mqtts")),
        }
    }

    pub(crate) fn line<'a>(&'a self, endpoint: &'a Endpoint) -> Line<'a> {
        Line { outbound: self, endpoint, to_broker: None }
    }
}

impl Line<'_> {
    /// The host and port of a receiver.
    pub(crate) fn origin(endpoint: &Endpoint) -> String {
        let origin = |url: Url| format!("{:?} {:?}", url.host_str(), url.port_or_known_default());
        Url::parse(&endpoint.uri).map(origin).unwrap_or_default()
    }

    pub(crate) async fn send(&mut self, message: Message, may_leave: LastCheck) -> Result<(), Undelivered> {
        let (url, patience) =
            (Url::parse(&self.endpoint.uri).map_err(|cause| cause.to_string())?, self.endpoint.patience());
        let sending = async {
            if url.scheme().starts_with("mqtt") {
                self.publish(&url, &message, &may_leave).await
            } else {
                self.post(url, message, may_leave).await
            }
        };
        let timed_out = |_| format!("it did not answer within {} ms", patience.as_millis());
        tokio::time::timeout(patience, sending).await.map_err(timed_out)?
    }

    pub(crate) async fn close(self) {
        if let Some(connection) = self.to_broker {
            _ = tokio::time::timeout(self.endpoint.patience(), connection.close()).await;
        }
    }

    async fn publish(
        &mut self,
        url: &Url,
        message: &Message,
        may_leave: &LastCheck,
    ) -> Result<(), Undelivered> {
        let broker = Broker::at(url)?;
        // Taken out, so that a connection left in doubt by a failure or a timeout is dropped.
        let mut connection = match self.to_broker.take() {
            Some(connection) => connection,
            None => broker
                .connect(self.outbound, self.endpoint.mqtt)
                .await
                .map_err(|error| root_cause(&*error))?,
        };
        if !may_leave().await {
            return Err(Undelivered::Withdrawn);
        }
        connection.publish(&broker.topic, message).await.map_err(|error| root_cause(&*error))?;
        self.to_broker = Some(connection);
        Ok(())
    }

    async fn post(&self, url: Url, message: Message, may_leave: LastCheck) -> Result<(), Undelivered> {
        let client = self.outbound.direct(&url)?;
        let request = message
            .headers
            .into_iter()
            .fold(client.post(url), |request, (name, value)| request.header(name, value));
        // The client's own limit is for contexts; `send` has the endpoint's.
        match send_checked(request.timeout(2 * self.endpoint.patience()), message.body, may_leave).await? {
            status if status.is_success() => Ok(()),
            status => Err(format!("it answered {status}").into()),
        }
    }
}

pub(super) async fn send_checked(
    request: reqwest::RequestBuilder,
    body: Vec<u8>,
    may_leave: LastCheck,
) -> Result<reqwest::StatusCode, Undelivered> {
    let is_withdrawn = Arc::new(AtomicBool::new(false));
    let body = CheckedBody {
        bytes: body.into(),
        may_leave: Mutex::new(may_leave()),
        is_withdrawn: Arc::clone(&is_withdrawn),
    };
    match request.body(reqwest::Body::wrap(body)).send().await {
        _ if is_withdrawn.load(Ordering::SeqCst) => Err(Undelivered::Withdrawn),
        Ok(response) => Ok(response.status()),
        Err(error) => Err(root_cause(&error.without_url()).into()),
    }
}

/// A body of known length, which breaks the request off if the last check says no.
struct CheckedBody {
    bytes: Bytes,
    /// It starts at its first poll. The lock only makes the body `Sync`.
    may_leave: Mutex<Verdict>,
    is_withdrawn: Arc<AtomicBool>,
}

impl http_body::Body for CheckedBody {
    type Data = Bytes;
    type Error = std::io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<std::io::Result<Frame<Bytes>>>> {
        if self.bytes.is_empty() {
            return Poll::Ready(None);
        }
        let may_leave =
            ready!(self.may_leave.get_mut().unwrap_or_else(PoisonError::into_inner).as_mut().poll(context));
        self.is_withdrawn.store(!may_leave, Ordering::SeqCst);
        let bytes = std::mem::take(&mut self.bytes);
        Poll::Ready(Some(if may_leave {
            Ok(Frame::data(bytes))
        } else {
            Err(std::io::Error::other("withdrawn"))
        }))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.bytes.len() as u64)
    }
}

//! Publishes to an MQTT broker, in version 5.0 or 3.1.1.
//!
//! The packets are `rumqttc`'s. Its client is not used, because it resolves names out of the outbound rule's
//! sight, and sends from a queue of its own, where no last check could reach a message.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::BytesMut;
use percent_encoding::percent_decode_str;
use rumqttc::mqttbytes::{self as v4_bytes, v4};
use rumqttc::v5::mqttbytes::{self as v5_bytes, v5};
use rustls_platform_verifier::ConfigVerifierExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;
use url::{Host, Url};

use super::Outbound;
use crate::{Message, Mqtt};

/// A broker sends us only acknowledgements.
const INCOMING_BYTES: u16 = u16::MAX;
const KEEP_ALIVE_SECONDS: u16 = 120;
/// One message is under way at a time.
const PACKET_ID: u16 = 1;

type Fault = Box<dyn std::error::Error + Send + Sync>;

/// What `mqtt[s]://[user[:password]@]host[:port]/topic` says.
pub(super) struct Broker {
    pub(super) host: String,
    port: u16,
    is_tls: bool,
    login: Option<(String, String)>,
    pub(super) topic: String,
}

trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Transport for T {}

pub(super) struct Connection {
    transport: Box<dyn Transport>,
    received: BytesMut,
    options: Mqtt,
}

enum Request<'a> {
    Connect(Option<&'a (String, String)>),
    Publish(&'a str, Vec<u8>),
    Release,
    Disconnect,
}

#[derive(Debug, PartialEq, Eq)]
enum Reply {
    Connected,
    Acknowledged,
    Received,
    Completed,
}

impl Broker {
    pub(super) fn at(url: &Url) -> Result<Self, String> {
        let decode = |text| match percent_decode_str(text).decode_utf8() {
            Ok(text) if text.len() <= usize::from(u16::MAX) && !text.contains('\0') => Ok(text.into_owned()),
            _ => Err("a part of the URI is not text that MQTT can carry".to_owned()),
        };
        let (topic, is_tls) =
            (decode(url.path().strip_prefix('/').unwrap_or_default())?, url.scheme() == "mqtts");
        if topic.is_empty()
            || !v4_bytes::valid_topic(&topic)
            || url.fragment().is_some()
            || url.query().is_some()
        {
            return Err("the path must be a topic, without wildcards or a query".to_owned());
        }
        let host = match Host::parse(url.host_str().ok_or("it names no host")?)
            .map_err(|cause| cause.to_string())?
        {
            Host::Ipv6(address) => IpAddr::from(address).to_string(),
            other => other.to_string(),
        };
        let login = (decode(url.username())?, decode(url.password().unwrap_or_default())?);
        let port = url.port().unwrap_or(if is_tls { 8883 } else { 1883 });
        Ok(Self { host, port, is_tls, login: Some(login).filter(|(user, _)| !user.is_empty()), topic })
    }

    pub(super) async fn connect(&self, outbound: &Outbound, options: Mqtt) -> Result<Connection, Fault> {
        let socket = TcpStream::connect(&*outbound.reachable.resolve(&self.host, self.port).await?).await?;
        socket.set_nodelay(true)?;
        let transport: Box<dyn Transport> = if self.is_tls {
            let build =
                || ClientConfig::with_platform_verifier().map(Arc::new).map_err(|cause| cause.to_string());
            let connector = TlsConnector::from(outbound.tls.get_or_init(build).clone()?);
            Box::new(connector.connect(self.host.clone().try_into()?, socket).await?)
        } else {
            Box::new(socket)
        };
        let mut connection = Connection { transport, received: BytesMut::new(), options };
        connection.ask(Request::Connect(self.login.as_ref()), Some(Reply::Connected)).await?;
        Ok(connection)
    }
}

impl Connection {
    /// MQTT 3.1.1 has no headers, so NGSI-LD wraps them and the body in one document.
    pub(super) async fn publish(
        &mut self,
        topic: &str,
        Message { headers, body }: &Message,
    ) -> Result<(), Fault> {
        let metadata: serde_json::Value = headers.iter().cloned().collect();
        let publish = Request::Publish(
            topic,
            [format!(r#"{{"metadata":{metadata},"body":"#).as_bytes(), body, b"}"].concat(),
        );
        match self.options.qos {
            0 => self.ask(publish, None).await,
            1 => self.ask(publish, Some(Reply::Acknowledged)).await,
            _ => {
                self.ask(publish, Some(Reply::Received)).await?;
                self.ask(Request::Release, Some(Reply::Completed)).await
            }
        }
    }

    pub(super) async fn close(mut self) -> Result<(), Fault> {
        self.ask(Request::Disconnect, None).await?;
        Ok(self.transport.shutdown().await?)
    }

    async fn ask(&mut self, request: Request<'_>, expected: Option<Reply>) -> Result<(), Fault> {
        let Mqtt { qos, is_version_5 } = self.options;
        self.transport
            .write_all(&if is_version_5 { encode_v5(request, qos) } else { encode_v4(request, qos) }?)
            .await?;
        self.transport.flush().await?;
        let Some(expected) = expected else { return Ok(()) };
        loop {
            match if is_version_5 { decode_v5(&mut self.received) } else { decode_v4(&mut self.received) }? {
                Some(reply) if reply == expected => return Ok(()),
                Some(other) => return Err(format!("the broker answered out of turn: {other:?}").into()),
                None if self.transport.read_buf(&mut self.received).await? == 0 => {
                    return Err("the broker closed the connection".into());
                }
                None => {}
            }
        }
    }
}

/// Unique, since a broker ends the older of two connections with one id; and of the 23 characters that all accept.
fn client_id() -> String {
    format!("twinward{:015x}", uuid::Uuid::new_v4().as_u64_pair().1 & 0x0fff_ffff_ffff_ffff)
}

fn encode_v4(request: Request<'_>, qos: u8) -> Result<BytesMut, Fault> {
    let packet = match request {
        Request::Connect(login) => {
            let login = login.map(|(user, password)| v4::Login::new(user, password));
            v4::Packet::Connect(v4::Connect {
                keep_alive: KEEP_ALIVE_SECONDS,
                login,
                ..v4::Connect::new(client_id())
            })
        }
        Request::Publish(topic, payload) => v4::Packet::Publish(v4::Publish {
            pkid: if qos == 0 { 0 } else { PACKET_ID },
            ..v4::Publish::new(topic, v4_bytes::qos(qos)?, payload)
        }),
        Request::Release => v4::Packet::PubRel(v4::PubRel::new(PACKET_ID)),
        Request::Disconnect => v4::Packet::Disconnect,
    };
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, usize::MAX)?;
    Ok(bytes)
}

fn decode_v4(received: &mut BytesMut) -> Result<Option<Reply>, Fault> {
    Ok(Some(match v4::Packet::read(received, INCOMING_BYTES.into()) {
        Err(v4_bytes::Error::InsufficientBytes(_)) => return Ok(None),
        Ok(v4::Packet::ConnAck(v4::ConnAck { code: v4::ConnectReturnCode::Success, .. })) => Reply::Connected,
        Ok(v4::Packet::ConnAck(v4::ConnAck { code, .. })) => return Err(refused(code)),
        Ok(v4::Packet::PubAck(_)) => Reply::Acknowledged,
        Ok(v4::Packet::PubRec(_)) => Reply::Received,
        Ok(v4::Packet::PubComp(_)) => Reply::Completed,
        _ => return Err("it does not answer as an MQTT 3.1.1 broker".into()),
    }))
}

fn encode_v5(request: Request<'_>, qos: u8) -> Result<BytesMut, Fault> {
    let packet = match request {
        Request::Connect(login) => {
            let connect = v5::Connect {
                keep_alive: KEEP_ALIVE_SECONDS,
                client_id: client_id(),
                clean_start: true,
                properties: None,
            };
            v5::Packet::Connect(connect, None, login.map(|(user, password)| v5::Login::new(user, password)))
        }
        Request::Publish(topic, payload) => {
            let publish =
                v5::Publish::new(topic, v5_bytes::qos(qos).ok_or("there is no such QoS")?, payload, None);
            v5::Packet::Publish(v5::Publish { pkid: if qos == 0 { 0 } else { PACKET_ID }, ..publish })
        }
        Request::Release => v5::Packet::PubRel(v5::PubRel::new(PACKET_ID, None)),
        Request::Disconnect => {
            v5::Packet::Disconnect(v5::Disconnect::new(v5::DisconnectReasonCode::NormalDisconnection))
        }
    };
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, None)?;
    Ok(bytes)
}

fn decode_v5(received: &mut BytesMut) -> Result<Option<Reply>, Fault> {
    use v5::{PubAckReason as Ack, PubRecReason as Rec};
    Ok(Some(match v5::Packet::read(received, Some(INCOMING_BYTES.into())) {
        Err(v5_bytes::Error::InsufficientBytes(_)) => return Ok(None),
        Ok(v5::Packet::ConnAck(v5::ConnAck { code: v5::ConnectReturnCode::Success, .. })) => Reply::Connected,
        Ok(v5::Packet::PubAck(v5::PubAck { reason: Ack::Success | Ack::NoMatchingSubscribers, .. })) => {
            Reply::Acknowledged
        }
        Ok(v5::Packet::PubRec(v5::PubRec { reason: Rec::Success | Rec::NoMatchingSubscribers, .. })) => {
            Reply::Received
        }
        Ok(v5::Packet::PubComp(_)) => Reply::Completed,
        Ok(v5::Packet::ConnAck(refusal)) => return Err(refused(refusal.code)),
        Ok(v5::Packet::PubAck(refusal)) => return Err(refused(refusal.reason)),
        Ok(v5::Packet::PubRec(refusal)) => return Err(refused(refusal.reason)),
        Ok(v5::Packet::Disconnect(refusal)) => return Err(refused(refusal.reason_code)),
        _ => return Err("it does not answer as an MQTT 5.0 broker".into()),
    }))
}

fn refused(reason: impl std::fmt::Debug) -> Fault {
    format!("the broker refused: {reason:?}").into()
}

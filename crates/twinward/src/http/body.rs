use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, timeout_at};
use twinward_model::json::{self, Json, decode};
use twinward_model::quote;

use super::observe::Observed;
use super::{App, JSON, Problem, heavy};

pub(crate) const BODY_BYTES: usize = 16 << 20;
const ANSWER_BYTES: usize = 256 << 20;
/// Parsing more than this takes long enough to hold up other requests.
const LIGHT_BYTES: usize = 64 << 10;
/// A client gains a second of patience for each this many bytes, so that a trickle runs out of it.
const BYTES_PER_SECOND: usize = 4 << 10;

/// A request's body, with its media type in lower case and without parameters.
pub(crate) struct Body {
    pub(crate) media_type: String,
    pub(crate) bytes: Vec<u8>,
}

impl FromRequest<Arc<App>> for Body {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let (parts, mut body) = request.into_parts();
        let header = |name| parts.headers.get(name).and_then(|value| value.to_str().ok());
        if header(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
            return Err(unsupported("Content-Encoding: compressed bodies are not supported"));
        }
        let media_type = header(CONTENT_TYPE).and_then(|value| value.split(';').next()).unwrap_or_default();
        let declared: usize = header(CONTENT_LENGTH).and_then(|length| length.parse().ok()).unwrap_or(0);
        let (mut bytes, mut share, started) = (Vec::new(), Vec::new(), Instant::now());
        loop {
            if declared.max(bytes.len()) > BODY_BYTES {
                return Err(Problem::too_large(format!("the body is larger than {BODY_BYTES} bytes")));
            }
            let earned = Duration::from_secs((bytes.len() / BYTES_PER_SECOND) as u64);
            let frame =
                timeout_at(Instant::now().min(started + earned) + app.capacity.patience, body.frame()).await;
            let late =
                |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "RequestTimeout", "the body came too slowly");
            let Some(frame) = frame.map_err(late)? else {
                if let Some(observed) = parts.extensions.get::<Arc<Observed>>() {
                    _ = (observed.body_bytes.set(bytes.len() as u64), observed.body_share.set(share));
                }
                return Ok(Self { media_type: media_type.trim().to_ascii_lowercase(), bytes });
            };
            let data = frame
                .map_err(|_| Problem::invalid_request("the body is cut short"))?
                .into_data()
                .unwrap_or_default();
            bytes.extend_from_slice(&data);
            if bytes.len() > LIGHT_BYTES {
                share.push(app.capacity.take_bytes(data.len())?);
            }
        }
    }
}

impl Body {
    pub(crate) fn require(&self, accepted: &[&str]) -> Result<(), Problem> {
        if accepted.contains(&self.media_type.as_str()) {
            return Ok(());
        }
        let (given, accepted) = (quote(&self.media_type), accepted.join(" or "));
        Err(unsupported(&format!("Content-Type: {given} is not supported here; send {accepted}")))
    }

    /// Parses the body, which must have one of the `accepted` media types.
    pub(crate) fn json(&self, accepted: &[&str]) -> Result<Json, Problem> {
        self.require(accepted)?;
        let parse = || json::parse(&self.bytes);
        let parsed = if self.bytes.len() > LIGHT_BYTES { heavy(parse) } else { parse() };
        parsed.map_err(|error| match str::from_utf8(&self.bytes) {
            Ok("") => Problem::invalid_request("the body is empty"),
            Ok(text) if !text.contains('\0') => {
                Problem::invalid_request(format!("the body is not valid JSON: {error}"))
            }
            _ => Problem::invalid_request("the body is not UTF-8 text"),
        })
    }
}

fn unsupported(detail: &str) -> Problem {
    Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "UnsupportedMediaType", detail)
}

/// A JSON body of a known shape. No body at all reads as `{}`.
pub(crate) struct Typed<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for Typed<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &Arc<App>) -> Result<Self, Problem> {
        let body = Body::from_request(request, state).await?;
        match if body.bytes.is_empty() { Json::Object(json::Object::new()) } else { body.json(&[JSON])? } {
            object @ Json::Object(_) => Ok(Self(decode(object)?)),
            other => Err(json::expected("an object", &other).into()),
        }
    }
}

/// The body of an answer, which fails rather than outgrow its limit.
pub(crate) struct Bounded(pub(crate) Vec<u8>);

impl Default for Bounded {
    fn default() -> Self {
        Self(Vec::with_capacity(1024))
    }
}

#[cold]
fn too_large() -> io::Error {
    io::Error::other(format!("the answer is larger than {ANSWER_BYTES} bytes; ask for less at once"))
}

impl io::Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.0.len() + bytes.len() > ANSWER_BYTES {
            return Err(too_large());
        }
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

//! Every error, as an RFC 9457 problem document. Errors are mapped to HTTP here and nowhere else.

use axum::Json;
use axum::http::header::{CONTENT_TYPE, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use twinward_hub::Error;
use twinward_model::Invalid;
use utoipa::ToSchema;

use super::encode;

pub(super) const PROBLEM_JSON: &str = "application/problem+json";

/// Why a request failed.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// An NGSI-LD error type, such as `https://uri.etsi.org/ngsi-ld/errors/BadRequestData`.
    #[serde(rename = "type")]
    kind: String,
    /// The reason phrase of the status.
    title: &'static str,
    /// The HTTP status.
    status: u16,
    /// The field at fault, and the cause.
    detail: String,
    #[serde(skip)]
    header: Option<Box<(HeaderName, String)>>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, name: &str, detail: impl ToString) -> Self {
        Self {
            kind: format!("https://uri.etsi.org/ngsi-ld/errors/{name}"),
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: detail.to_string(),
            header: None,
        }
    }

    /// The request is not even well formed.
    pub(crate) fn invalid_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "InvalidRequest", detail)
    }

    /// The request parses, but breaks a rule.
    pub(crate) fn bad_data(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "BadRequestData", detail)
    }

    pub(crate) fn unauthenticated(detail: impl ToString) -> Self {
        let challenges = r#"Bearer realm="Twinward", Basic realm="Twinward", charset="UTF-8""#;
        Self::new(StatusCode::UNAUTHORIZED, "Unauthorized", detail).with(WWW_AUTHENTICATE, challenges)
    }

    pub(crate) fn not_found(detail: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, "ResourceNotFound", detail)
    }

    pub(crate) fn too_many_results(detail: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, "TooManyResults", detail)
    }

    pub(crate) fn too_large(detail: impl ToString) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "RequestEntityTooLarge", detail)
    }

    /// The cause goes to the log, not to the caller.
    pub(crate) fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!(%cause, "internal error");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "InternalError", "the server's log has the cause")
    }

    /// What the caller is told.
    pub(crate) fn detail(&self) -> &str {
        &self.detail
    }

    pub(crate) fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// For clients that know a denial as 401, with no challenge.
    pub(crate) fn without_403(self) -> Self {
        match self.status {
            403 if self.kind.ends_with("TooComplexQuery") => {
                Self::new(StatusCode::BAD_REQUEST, "TooComplexQuery", self.detail)
            }
            401 | 403 => Self::new(StatusCode::UNAUTHORIZED, "Unauthorized", self.detail),
            _ => self,
        }
    }

    fn with(self, name: HeaderName, value: impl ToString) -> Self {
        Self { header: Some(Box::new((name, value.to_string()))), ..self }
    }
}

impl From<Invalid> for Problem {
    fn from(fault: Invalid) -> Self {
        match fault {
            Invalid::Data { .. } => Self::bad_data(fault),
            Invalid::TooComplex(_) => Self::new(StatusCode::FORBIDDEN, "TooComplexQuery", fault),
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let named = |status, name| Self::new(status, name, &error);
        match &error {
            Error::Invalid(fault) => fault.clone().into(),
            Error::Unauthenticated(_) => Self::unauthenticated(error),
            Error::Throttled { seconds } | Error::RateLimited { seconds } => {
                named(StatusCode::TOO_MANY_REQUESTS, "TooManyRequests").with(RETRY_AFTER, seconds)
            }
            Error::Refused(_) => named(StatusCode::FORBIDDEN, "AccessDenied"),
            Error::NotFound(_) => Self::not_found(error),
            Error::NoSuchTenant(_) => named(StatusCode::NOT_FOUND, "NonexistentTenant"),
            Error::AlreadyExists(_) => named(StatusCode::CONFLICT, "AlreadyExists"),
            Error::Conflict(_) => named(StatusCode::CONFLICT, "Conflict"),
            Error::Redundant(id) => named(StatusCode::SEE_OTHER, "Conflict")
                .with(LOCATION, format!("/ngsi-ld/v1/auth/permissions/{}", encode(id.as_str()))),
            Error::ContextUnavailable(_) => named(StatusCode::SERVICE_UNAVAILABLE, "LdContextNotAvailable"),
            Error::Unavailable(_) => {
                named(StatusCode::SERVICE_UNAVAILABLE, "ServiceUnavailable").with(RETRY_AFTER, 1)
            }
            Error::Internal(cause) => Self::internal(cause),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.status(), [(CONTENT_TYPE, PROBLEM_JSON)], Json(&self)).into_response();
        if let Some((name, value)) = self.header.clone().map(|header| *header) {
            response.headers_mut().extend(HeaderValue::try_from(value).map(|value| (name, value)));
        }
        response.extensions_mut().insert(self);
        response
    }
}

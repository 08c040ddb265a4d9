use twinward_model::{EditError, Invalid, Iri, TenantName};
use twinward_policy::{Refusal, Rejection};

/// Why a request failed. The text is safe to show to its caller.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The input is at fault.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The credential is missing, wrong, expired or revoked.
    #[error("{0}")]
    Unauthenticated(&'static str),
    /// There were too many failed sign-ins.
    #[error("too many failed sign-ins; try again in {seconds} seconds")]
    Throttled {
        /// How long until the next attempt is allowed.
        seconds: u64,
    },
    /// The caller has sent more than their share of requests.
    #[error("too many requests; try again in {seconds} seconds")]
    RateLimited {
        /// How long until the next one is allowed.
        seconds: u64,
    },
    /// The decision said no.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The thing named does not exist, as far as the caller can tell.
    #[error("{0}")]
    NotFound(String),
    /// The tenant addressed does not exist.
    #[error("there is no tenant {0}")]
    NoSuchTenant(TenantName),
    /// The id or name is taken.
    #[error("{0}")]
    AlreadyExists(String),
    /// The state of the thing named does not allow that.
    #[error("{0}")]
    Conflict(&'static str),
    /// The permission with this id already gives what was asked.
    #[error("the permission {0} already gives this")]
    Redundant(Iri),
    /// A remote context cannot be loaded.
    #[error("{0}")]
    ContextUnavailable(String),
    /// The request could not be served, through no fault of the caller.
    #[error("{0}")]
    Unavailable(String),
    /// A defect, or a failure of the system below.
    #[error("internal error: {0}")]
    Internal(String),
}

impl Error {
    pub(crate) fn not_found(kind: &str, id: impl std::fmt::Display) -> Self {
        Self::NotFound(format!("there is no {kind} {id}"))
    }

    pub(crate) fn internal(cause: impl std::fmt::Display) -> Self {
        Self::Internal(cause.to_string())
    }
}

impl From<EditError> for Error {
    fn from(error: EditError) -> Self {
        match error {
            EditError::Invalid(fault) => Self::Invalid(fault),
            missing @ EditError::NoSuchAttribute(_) => Self::NotFound(missing.to_string()),
        }
    }
}

impl From<twinward_store::Error> for Error {
    fn from(error: twinward_store::Error) -> Self {
        match error {
            twinward_store::Error::Unreachable(cause) => {
                tracing::warn!(cause, "the database cannot be reached");
                Self::Unavailable("the database cannot be reached; try again soon".to_owned())
            }
            full @ twinward_store::Error::Full => Self::Unavailable(full.to_string()),
            other => Self::internal(other),
        }
    }
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Refused(refusal) => refusal.into(),
            Rejection::Inapplicable(error) => error.into(),
        }
    }
}

/// Why the data cannot be opened, saved or restored.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// The data cannot be opened.
    #[error(transparent)]
    Store(#[from] twinward_store::Error),
    /// The key to the database's secrets cannot be had.
    #[error("cannot use {0}: {1}")]
    SecretKey(String, String),
    /// Setting up failed; most likely the first password is unfit.
    #[error(transparent)]
    Setup(#[from] Error),
}

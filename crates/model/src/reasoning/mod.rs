//! Observations, and the observers and reasoners that act on them.

mod action;
mod observation;
mod observer;
mod reasoner;
mod template;

use std::ops::Deref;
use std::sync::Arc;

pub use action::{Action, Effect};
pub use observation::{Message, Observations, parse_topic, root_of};
pub use observer::Observer;
pub use reasoner::{Reasoner, Security};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
pub use template::Facts;

use crate::Invalid;
use crate::context::{Context, Phrase};
use crate::json::Json;

const DOCUMENT_BYTES: usize = 64 << 10;

/// What can be read from a JSON document.
pub trait Parse: Sized {
    /// Reads the document, with its names in this context.
    fn parse(document: Json, context: &Arc<Context>) -> Result<Self, Invalid>;
}

/// A document together with what it says. It is stored, compared and shown as it was written.
#[derive(Debug)]
pub struct Written<T>(Arc<(Phrase, T)>);

impl<T: Parse> Written<T> {
    /// Reads a document, and keeps what its terms mean now.
    pub fn new(document: &Json, context: &Context) -> Result<Self, Invalid> {
        let source = Phrase::of_json(document, context);
        if source.text().len() > DOCUMENT_BYTES {
            return Err(Invalid::new(format!("is larger than {DOCUMENT_BYTES} bytes")));
        }
        Self::of(source)
    }

    fn of(source: Phrase) -> Result<Self, Invalid> {
        let meaning = T::parse(source.json()?, &source.context())?;
        Ok(Self(Arc::new((source, meaning))))
    }
}

impl<T> Written<T> {
    /// The document and its terms.
    pub fn source(&self) -> &Phrase {
        &self.0.0
    }
}

impl<T> Deref for Written<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.1
    }
}

impl<T> Clone for Written<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> PartialEq for Written<T> {
    fn eq(&self, other: &Self) -> bool {
        self.source() == other.source()
    }
}

impl<T> Serialize for Written<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.source().serialize(serializer)
    }
}

impl<'de, T: Parse> Deserialize<'de> for Written<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::of(Phrase::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

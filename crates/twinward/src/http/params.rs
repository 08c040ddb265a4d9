//! Query parameters. Each route declares its own once, for both the check and the OpenAPI document.

use std::marker::PhantomData;
use std::ops::Deref;

use axum::extract::{FromRequestParts, OriginalUri};
use axum::http::request::Parts;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use twinward_model::{Invalid, quote};

use super::Problem;

/// A name and its description.
pub(crate) type Parameter = (&'static str, &'static str);

/// The parameters that a route takes. Declare one with [`parameters`].
pub(crate) trait Parameters {
    const GROUPS: &[&[Parameter]];

    fn all() -> impl Iterator<Item = &'static Parameter> {
        Self::GROUPS.iter().copied().flatten()
    }

    fn documented() -> Vec<utoipa::openapi::path::Parameter> {
        use utoipa::openapi::path::{ParameterBuilder, ParameterIn};
        let describe = |(name, description): &Parameter| {
            let parameter = ParameterBuilder::new().name(*name).parameter_in(ParameterIn::Query);
            let text = <String as utoipa::PartialSchema>::schema();
            parameter
                .required(utoipa::openapi::Required::False)
                .description(Some(*description))
                .schema(Some(text))
                .build()
        };
        Self::all().map(describe).collect()
    }
}

macro_rules! parameters {
    ($visibility:vis $name:ident = $($group:expr),*) => {
        $visibility struct $name;

        impl $crate::http::Parameters for $name {
            const GROUPS: &[&[$crate::http::Parameter]] = &[$($group),*];
        }

        impl utoipa::IntoParams for $name {
            fn into_params(
                _: impl Fn() -> Option<utoipa::openapi::path::ParameterIn>,
            ) -> Vec<utoipa::openapi::path::Parameter> {
                <Self as $crate::http::Parameters>::documented()
            }
        }
    };
}
pub(crate) use parameters;

parameters!(pub(crate) NoParameters =);

/// A request's parameters, all of which are among those of `P`.
pub(crate) struct Params<P>(Values, PhantomData<P>);

/// Decoded parameters, in the order sent.
#[derive(Debug, Clone, Default)]
pub(crate) struct Values {
    path: String,
    pairs: Vec<(&'static str, String)>,
}

impl<P> Deref for Params<P> {
    type Target = Values;

    fn deref(&self) -> &Values {
        &self.0
    }
}

impl<S: Sync, P: Parameters> FromRequestParts<S> for Params<P> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let decode = |text: &str| {
            let decoded = percent_decode_str(&text.replace('+', " ")).decode_utf8().map(String::from);
            decoded.map_err(|_| Problem::invalid_request("the query string is not UTF-8"))
        };
        // A nested router has cut its prefix off `parts.uri`.
        let path = parts.extensions.get::<OriginalUri>().map_or(parts.uri.path(), |uri| uri.path());
        let mut values = Values { path: path.to_owned(), pairs: Vec::new() };
        for pair in parts.uri.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = decode(name)?;
            let Some((known, _)) = P::all().find(|(known, _)| *known == name) else {
                let known: Vec<_> = P::all().map(|(name, _)| *name).collect();
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                return Err(Problem::invalid_request(format!(
                    "unknown parameter {}; this route takes {known}",
                    quote(&name)
                )));
            };
            values.add(known, decode(value)?)?;
        }
        Ok(Self(values, PhantomData))
    }
}

impl Values {
    pub(crate) fn add(&mut self, name: &'static str, value: String) -> Result<(), Problem> {
        if self.get(name).is_some() {
            return Err(Problem::invalid_request(format!("{name}: is given more than once")));
        }
        self.pairs.push((name, value));
        Ok(())
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.pairs.iter().find(|(known, _)| *known == name).map(|(_, value)| value.as_str())
    }

    pub(crate) fn parse<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, Invalid>,
    ) -> Result<Option<T>, Invalid> {
        self.get(name).map(parse).transpose().map_err(|fault| fault.at(name))
    }

    /// A comma list; empty if the parameter is absent.
    pub(crate) fn list<T>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Result<Vec<T>, Invalid> {
        Ok(self
            .parse(name, |list| list.split(',').map(|item| parse(item.trim())).collect())?
            .unwrap_or_default())
    }

    pub(crate) fn flag(&self, name: &str) -> Result<bool, Invalid> {
        let parse =
            |text: &str| text.to_ascii_lowercase().parse().map_err(|_| Invalid::new("must be true or false"));
        Ok(self.parse(name, parse)?.unwrap_or(false))
    }

    pub(crate) fn number(&self, name: &str) -> Result<Option<usize>, Invalid> {
        self.parse(name, |text| {
            text.parse().map_err(|_| Invalid::new(format!("{} is not a whole number from 0", quote(text))))
        })
    }

    /// A comma list of words, each of which must be `allowed`.
    pub(crate) fn words(&self, name: &str, allowed: &[&'static str]) -> Result<Vec<&'static str>, Problem> {
        let known = |word: &str| {
            let fault = || Invalid::new(format!("{} is not one of {}", quote(word), allowed.join(", ")));
            allowed.iter().copied().find(|known| *known == word).ok_or_else(fault)
        };
        self.list(name, known).map_err(Problem::invalid_request)
    }

    /// This request's path and query, with the `changed` parameters last.
    pub(crate) fn link(&self, changed: &[(&str, usize)]) -> String {
        let kept = self.pairs.iter().filter(|(name, _)| changed.iter().all(|(other, _)| other != name));
        let kept = kept.map(|(name, value)| format!("{name}={}", encode(value)));
        let query: Vec<_> =
            kept.chain(changed.iter().map(|(name, value)| format!("{name}={value}"))).collect();
        format!("{}?{}", self.path, query.join("&"))
    }
}

/// Makes text safe as one path segment or one parameter value.
pub(crate) fn encode(text: &str) -> String {
    const ENCODED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b':');
    utf8_percent_encode(text, ENCODED).to_string()
}

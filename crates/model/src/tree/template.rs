//! Text with `{xpath}` in it. `{{` and `}}` stand for the braces themselves.
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Found, XPath};
use crate::json::Json;
use crate::{Invalid, limits};

#[derive(Debug, Clone, Default)]
pub(super) struct Template(Vec<Part>);

#[derive(Debug, Clone)]
enum Part {
    Text(String),
    Value(XPath),
}

/// Where a template's values land, which says how they are kept from being read as more than text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Setting {
    Text,
    Json,
    Xml,
    Form,
    RemoteUrl,
    LocalUrl,
}

impl Template {
    pub(super) fn parse(mut rest: &str) -> Result<Self, Invalid> {
        let (mut parts, text) = (Vec::new(), |text: &str| Part::Text(text.replace("}}", "}")));
        while let Some((before, after)) = rest.split_once('{') {
            let part;
            (part, rest) = match (after.strip_prefix('{'), after.split_once('}')) {
                (Some(after), _) => (text("{"), after),
                (None, Some((xpath, after))) => (Part::Value(XPath::parse(xpath).map_err(with_hint)?), after),
                (None, None) => return Err(with_hint(Invalid::new("a { is not closed"))),
            };
            parts.extend([text(before), part]);
        }
        parts.push(text(rest));
        Ok(Self(parts))
    }

    pub(super) fn expressions(&self) -> impl Iterator<Item = &XPath> {
        self.0.iter().filter_map(|part| if let Part::Value(xpath) = part { Some(xpath) } else { None })
    }

    pub(super) fn fill(
        &self,
        setting: Setting,
        evaluate: &dyn Fn(&XPath) -> Result<Found, Invalid>,
    ) -> Result<String, Invalid> {
        let mut filled = String::new();
        for part in &self.0 {
            filled += &match part {
                Part::Text(text) => text.clone(),
                Part::Value(xpath) => match evaluate(xpath)? {
                    Found { is_boolean: true, is_true: false, .. } if setting != Setting::Json => {
                        String::new()
                    }
                    Found { text, .. } => setting.escape(&text, filled.contains('?'))?,
                },
            };
            if filled.len() > limits::FILLED_BYTES {
                return Err(Invalid::new(format!("comes to more than {} bytes", limits::FILLED_BYTES)));
            }
        }
        Ok(filled)
    }
}

fn with_hint(fault: Invalid) -> Invalid {
    Invalid::new(format!("{fault}; write {{{{ and }}}} for the braces themselves"))
}

impl Setting {
    fn escape(self, value: &str, is_in_query: bool) -> Result<String, Invalid> {
        const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
        // A local path is decoded before it is read as an XPath, so encoding would not help.
        let is_xpath =
            || value.is_empty() || value.contains(|it| "[]()*|=@$'\"".contains(it)) || value.contains("::");
        let steers = [".", ".."].contains(&value) || self == Self::LocalUrl && is_xpath();
        Ok(match self {
            Self::RemoteUrl | Self::LocalUrl if steers && !is_in_query => {
                return Err(Invalid::new("a value would be read as part of the path, and not as a name"));
            }
            Self::Form | Self::RemoteUrl | Self::LocalUrl => utf8_percent_encode(value, ENCODED).to_string(),
            Self::Json => {
                let quoted = Json::from(value).to_string();
                quoted.get(1..quoted.len() - 1).unwrap_or_default().to_owned()
            }
            Self::Xml => {
                let entities =
                    [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&apos;")];
                entities.into_iter().fold(value.to_owned(), |text, (mark, entity)| text.replace(mark, entity))
            }
            Self::Text => value.to_owned(),
        })
    }
}

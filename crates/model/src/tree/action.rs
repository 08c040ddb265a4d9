//! What an `action` element says: when to make which request.
use std::time::Duration;

use super::template::{Setting, Template};
use super::{Element, Found, Path, XPath};
use crate::{Invalid, Timestamp, limits, quote};

const METHODS: [&str; 4] = ["GET", "PUT", "POST", "DELETE"];
const ACTION_BYTES: usize = 64 << 10;

/// An action, compiled.
#[derive(Debug, Clone)]
pub struct ActionPlan {
    /// The name by which a request starts it.
    pub name: Option<String>,
    /// It starts when an element that one of these selects is touched.
    pub triggers: Vec<XPath>,
    /// It starts this often.
    pub interval: Option<Duration>,
    /// It does not start again within this time.
    pub least_gap: Option<Duration>,
    /// It does not start before this.
    pub not_before: Option<Timestamp>,
    /// Whether it starts once for each touched element.
    pub is_multiple: bool,
    /// Whether a request that was already waiting is made only once.
    pub is_aggregated: bool,
    /// The names below `/data/status` where its outcome is written.
    pub representing: Option<Path>,
    /// Whether its request is to this server.
    pub is_local: bool,
    condition: Option<XPath>,
    method: &'static str,
    url: Template,
    data: Template,
    media_type: String,
}

/// The request that an action makes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Call {
    /// `GET`, `PUT`, `POST` or `DELETE`.
    pub method: &'static str,
    /// A path, if it is for this server.
    pub url: String,
    /// The type of the body.
    pub media_type: String,
    /// The body.
    pub body: String,
}

impl ActionPlan {
    /// Reads the children that it knows, and leaves the others to people.
    pub fn parse(action: &Element) -> Result<Self, Invalid> {
        let field = |name| action.child(name).map(|it| it.text.trim()).filter(|text| !text.is_empty());
        let seconds = |name| {
            let number =
                |text: &str| text.parse::<u32>().map_err(|_| Invalid::new("must be whole seconds").at(name));
            field(name).map(number).transpose().map(|it| it.filter(|it| *it > 0))
        };
        let duration = |name| seconds(name).map(|it| it.map(|seconds| Duration::from_secs(seconds.into())));
        let flag = |name| field(name).is_some_and(|text| !["false", "0"].contains(&text));
        let url = field("url").ok_or_else(|| Invalid::new("is missing").at("url"))?;
        if !["/data/", "/action/", "http://", "https://"].iter().any(|start| url.starts_with(start)) {
            return Err(Invalid::new("must start with /data/, /action/, http:// or https://").at("url"));
        }
        if action.child("data").is_some_and(|data| !data.children.is_empty()) {
            return Err(Invalid::new("must be text").at("data"));
        }
        let method = field("method").unwrap_or("GET");
        let triggers = action.children.iter().filter(|child| child.name == "xpath");
        let plan = Self {
            name: field("name").map(str::to_owned),
            triggers: triggers
                .map(|it| trigger(it.text.trim()))
                .collect::<Result<_, _>>()
                .map_err(|it| it.at("xpath"))?,
            interval: duration("interval")?,
            least_gap: duration("minInterval")?,
            not_before: seconds("notBefore")?.map(|time| Timestamp::from_seconds(time.into())),
            is_multiple: flag("multiple"),
            is_aggregated: flag("aggregate"),
            representing: field("representing")
                .map(|it| Path::parse(&format!("/data/status/{it}")))
                .transpose()
                .map_err(|it| it.at("representing"))?,
            condition: field("condition").map(XPath::parse).transpose().map_err(|it| it.at("condition"))?,
            method: METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(method)).ok_or_else(
                || {
                    Invalid::new(format!("{} is not one of {}", quote(method), METHODS.join(", ")))
                        .at("method")
                },
            )?,
            is_local: url.starts_with('/'),
            url: Template::parse(url).map_err(|it| it.at("url"))?,
            data: Template::parse(action.child("data").map_or("", |it| &it.text))
                .map_err(|it| it.at("data"))?,
            media_type: field("mimetype").unwrap_or("text/plain").to_ascii_lowercase(),
        };
        if plan.triggers.len() + plan.expressions().count() > limits::ACTION_XPATHS
            || action.weight() > ACTION_BYTES
        {
            return Err(Invalid::new(format!(
                "may have at most {} XPaths and {ACTION_BYTES} bytes",
                limits::ACTION_XPATHS
            )));
        }
        Ok(plan)
    }

    /// The condition and all that is substituted.
    pub fn expressions(&self) -> impl Iterator<Item = &XPath> {
        self.condition.iter().chain(self.url.expressions()).chain(self.data.expressions())
    }

    /// The request, unless the condition is false.
    pub fn call(&self, evaluate: &dyn Fn(&XPath) -> Result<Found, Invalid>) -> Result<Option<Call>, Invalid> {
        if let Some(condition) = &self.condition
            && !evaluate(condition).map_err(|it| it.at("condition"))?.is_true
        {
            return Ok(None);
        }
        let media_type = self.media_type.split(';').next().unwrap_or_default().trim();
        let of_body = [("json", Setting::Json), ("xml", Setting::Xml), ("urlencoded", Setting::Form)];
        let of_body = of_body
            .into_iter()
            .find(|(end, _)| media_type.ends_with(end))
            .map_or(Setting::Text, |(_, it)| it);
        let of_url = if self.is_local { Setting::LocalUrl } else { Setting::RemoteUrl };
        Ok(Some(Call {
            method: self.method,
            url: self.url.fill(of_url, evaluate).map_err(|it| it.at("url"))?,
            media_type: if self.is_local { media_type } else { &self.media_type }.to_owned(),
            body: self.data.fill(of_body, evaluate).map_err(|it| it.at("data"))?,
        }))
    }
}

fn trigger(text: &str) -> Result<XPath, Invalid> {
    let xpath = XPath::parse(text)?;
    super::Queryable::new(&Element::named(super::DATA)).select(&xpath).map(|_| xpath)
}

//! What a reaction does, in the form that is stored.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use twinward_model::json::Json;
use twinward_model::query::Interest;
use twinward_model::{DateTime, Invalid, Timestamp};

const PLAN_BYTES: usize = 1 << 20;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(60);

/// What a reaction does.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Plan {
    /// Which changes it reacts to.
    pub interest: Interest,
    /// When it sends.
    pub timing: Timing,
    /// Where it sends.
    pub endpoint: Endpoint,
    /// The JSON-LD context of its messages.
    pub context: Json,
    /// When it ceases to react.
    pub expires_at: Option<DateTime>,
    /// Whether it is paused.
    pub is_paused: bool,
    /// What else its API needs to write a message, or to show the reaction.
    pub style: Json,
}

/// When a reaction sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Timing {
    /// One message for each change.
    Immediate,
    /// At most one message in this time, with the changes of each twin as one.
    Throttled(Duration),
    /// All the twins watched, this often.
    Periodic(Duration),
    /// When a watched relationship has kept a target for this long.
    Lasting(Duration),
}

/// A receiver.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Endpoint {
    /// An `http`, `https`, `mqtt` or `mqtts` URI.
    pub uri: String,
    /// How long it may take to answer.
    pub timeout: Option<Duration>,
    /// The least wait after a failure.
    pub cooldown: Option<Duration>,
    /// How to publish, if it is a broker.
    pub mqtt: Mqtt,
}

/// How to publish to an MQTT broker.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Mqtt {
    /// The quality of service: 0, 1 or 2.
    pub qos: u8,
    /// Version 5.0, as opposed to 3.1.1.
    pub is_version_5: bool,
}

impl Default for Mqtt {
    /// The least quality with which delivery is at least once.
    fn default() -> Self {
        Self { qos: 1, is_version_5: true }
    }
}

impl Endpoint {
    pub(crate) fn patience(&self) -> Duration {
        self.timeout.unwrap_or(DEFAULT_TIMEOUT)
    }
}

impl Plan {
    pub(super) fn expiry(&self) -> Option<Timestamp> {
        self.expires_at.map(DateTime::at)
    }

    pub(super) fn check(&self, old: Option<&Self>, now: Timestamp) -> Result<(), Invalid> {
        if old.is_none_or(|old| old.expires_at != self.expires_at)
            && self.expiry().is_some_and(|expiry| expiry <= now)
        {
            return Err(Invalid::new("is in the past").at("expiresAt"));
        }
        if self.endpoint.patience() > LONGEST_TIMEOUT {
            return Err(Invalid::new(format!("is above {} ms", LONGEST_TIMEOUT.as_millis())).at("timeout"));
        }
        if serde_json::to_vec(self).map_or(true, |stored| stored.len() > PLAN_BYTES) {
            return Err(Invalid::new(format!(
                "a subscription or a trigger may take at most {PLAN_BYTES} bytes"
            )));
        }
        Ok(())
    }
}

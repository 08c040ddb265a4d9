//! The spy's subscriptions, trigger and stream, aimed at what is hidden.

use serde_json::json;

use super::world::{CELL, TWINS, World};
use crate::support::{Events, Receiver};

pub(super) struct Listening {
    receiver: Receiver,
    stream: Events,
    calls_seen: usize,
}

impl Listening {
    pub(super) fn start(world: &World) -> Self {
        let (receiver, triggers) = (Receiver::start(), ["entityCreated", "entityUpdated", "entityDeleted"]);
        let near = json!({"georel": "near;maxDistance==400", "geometry": "Point", "coordinates": [CELL * 0.3, CELL]});
        let subscriptions = [
            json!({"notificationTrigger": triggers, "notification": {"showChanges": true, "sysAttrs": true, "join": "inline"}}),
            json!({"watchedAttributes": ["secret", "driver", "speed", "location", "plate"]}),
            json!({"q": "secret>50|pinCode~=[0-4]|driver{fuel}|unique"}),
            json!({"q": "speed>20"}),
            json!({"q": "speed==20,40;speed.gear"}),
            json!({"entities": [{"type": "Secret"}], "notificationTrigger": triggers}),
            json!({"geoQ": near}),
        ];
        for (number, mut members) in subscriptions.into_iter().enumerate() {
            members["id"] = json!(format!("urn:subscription:{number}"));
            world.spy.subscribe(&receiver.at(&number.to_string()), members);
        }
        let trigger = json!({"trigger_type": "AnyEvent", "target": {"domain": "/"}, "webhook": {"url": receiver.url}, "response": {"with_data": true}});
        world.spy.post("/triggers", trigger).is(201);
        Self { receiver, stream: world.spy.follow("type=*&options=sysAttrs"), calls_seen: 0 }
    }

    /// Touches each seen twin, so that every filter is put to it. Returns all that the spy was told since the last time.
    pub(super) fn heard(&mut self, world: &World, round: usize) -> Vec<String> {
        for number in 0..TWINS {
            world.owner.post(&format!("entities/urn:seen:{number}/attrs"), json!({"brand": round})).is(204);
            // A join reads the linked twin as it is when the message is written.
            world.spy.settle();
        }
        let end = format!("urn:end:{round}");
        world.spy.create(json!({"id": end, "type": "End"}));
        world.spy.settle();
        let mut calls = self.receiver.calls().split_off(self.calls_seen);
        self.calls_seen += calls.len();
        calls.sort_by_key(|call| call.path.clone());
        let streamed = self.stream.by_ref().take_while(|(_, data)| data["id"] != end);
        let bookkeeping = world.spy.get("subscriptions").text.replace(&self.receiver.url, "");
        calls
            .iter()
            .map(|call| call.body.to_string())
            .chain(streamed.map(|event| json!(event).to_string()))
            .chain([bookkeeping])
            .collect()
    }
}

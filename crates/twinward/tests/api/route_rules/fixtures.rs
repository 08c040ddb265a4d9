//! The things that requests name, made afresh for each request.

use std::collections::HashMap;

use serde_json::{Value, json};
use twinward_hub::Federator;

use crate::support::{Client, PASSWORD, PUBLIC, Signer, encode, eventually, rule};

pub(super) struct Fixtures<'a> {
    operator: &'a Client,
    owner: &'a Client,
    made: HashMap<String, String>,
}

impl<'a> Fixtures<'a> {
    pub(super) fn new(operator: &'a Client, owner: &'a Client) -> Self {
        Self { operator, owner, made: HashMap::new() }
    }

    /// The text with each `<name>` replaced by that fixture.
    pub(super) fn fill(&mut self, text: &str) -> String {
        let mut parts = text.split('<');
        let start = parts.next().unwrap().to_owned();
        parts
            .map(|part| part.split_once('>').unwrap())
            .fold(start, |done, (name, rest)| done + &self.get(name) + rest)
    }

    /// The types of the twins that the request names or makes.
    pub(super) fn types(&mut self) -> Vec<String> {
        vec!["T".to_owned(), "urn:T".to_owned(), "Probe".to_owned(), self.get("type")]
    }

    fn get(&mut self, name: &str) -> String {
        if !self.made.contains_key(name) {
            let made = self.make(name);
            self.made.insert(name.to_owned(), made);
        }
        self.made[name].clone()
    }

    /// The id at the end of the new thing's `Location`.
    fn post(&mut self, client: &Client, path: &str, body: Value) -> String {
        let reply = client.send("POST", path, self.fill(&body.to_string()));
        assert!(reply.status < 300, "{path}: {}", reply.text);
        reply.header("Location").rsplit('/').next().unwrap().to_owned()
    }

    fn make(&mut self, name: &str) -> String {
        let (operator, owner, fresh) = (self.operator, self.owner, format!("n{}", fastrand::u64(..)));
        match name {
            "new" => fresh,
            "me" => owner.uuid.clone(),
            "password" => PASSWORD.to_owned(),
            "attribute" => "a".to_owned(),
            "resource" => "LABEL".to_owned(),
            "action" => "Read".to_owned(),
            "held-role" => "NOTHING".to_owned(),
            "jwk" => Signer::new().jwk().to_string(),
            "type" => format!("T{}", self.get("twin").replace(':', "")),
            "twin" => {
                let attribute = json!({"type": "Property", "value": 1, "observedAt": "2024-01-01T00:00:00Z"});
                owner.create(
                    json!({"id": format!("urn:{fresh}:1"), "type": format!("Turn{fresh}1"), "a": attribute}),
                );
                format!("urn:{fresh}:1")
            }
            "avatar" => twinward_model::Iri::uuid_of(&self.get("twin")).to_string(),
            "instance" => {
                let history = owner.get(&self.fill("temporal/entities/<twin>")).ok();
                encode(history["a"][0]["instanceId"].as_str().unwrap())
            }
            "permission" => self.post(
                owner,
                "auth/permissions",
                json!({"assignee": PUBLIC, "action": "read", "target": {"id": "<twin>"}}),
            ),
            "subscription" => {
                let endpoint = json!({"endpoint": {"uri": "http://127.0.0.1:9/"}});
                self.post(
                    owner,
                    "subscriptions",
                    json!({"type": "Subscription", "entities": [{"type": fresh}], "notification": endpoint}),
                )
            }
            "trigger" => {
                let (target, webhook) =
                    (json!({"domain": "urn:none:"}), json!({"url": "http://127.0.0.1:9/"}));
                self.post(
                    owner,
                    "/triggers",
                    json!({"trigger_type": "AnyEvent", "target": target, "webhook": webhook}),
                )
            }
            "task" => {
                let task =
                    json!({"find": {"query": {"$classes": fresh}}, "action": "set", "avatar": {"a": 1}});
                let id = self.post(owner, "/tasks", task);
                eventually("the task ends", || owner.get(&format!("/tasks/{id}")).ok()["state"] == "done");
                id
            }
            "context" => self.post(owner, "jsonldContexts", json!({"@context": {fresh: "urn:a"}})),
            "acl" => owner.acl(json!([{"condition": {}, "rules": [rule("Deny", "Read", ".b")]}])),
            "group" => owner.group("crew", &[]),
            "label" => self.post(owner, "/labels", json!({"name": fresh})),
            "aspect" => self.post(owner, "/aspects", json!({"attribute": fresh, "type": "range"})),
            "turtle" => format!("<urn:{fresh}> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:b> ."),
            "ontology" => owner
                .header("Content-Type", "text/turtle")
                .send("POST", "/ontologies", self.get("turtle"))
                .uuid(),
            "key" => owner.get("/auth").is(200).text,
            "jti" => owner.with_key(json!({})).key_id(),
            "role" => self.post(owner, "/accesscontrol/roles", json!({"name": fresh})),
            "ruled-role" => {
                let role = self.get("role");
                owner
                    .put(&crate::support::rule_path(&role, "LABEL:Read"), json!({"condition": "allowed"}))
                    .is(204);
                role
            }
            "user" => self.post(
                owner,
                "/users",
                json!({"login": fresh, "password": PASSWORD, "roles": ["NOTHING", "<role>"]}),
            ),
            "invitation" => {
                self.post(owner, "/invitations", json!({"email": "ann@town.test", "roles": ["NOTHING"]}))
            }
            "invitation-token" => owner.invite(json!({"email": format!("{fresh}@town.test")})),
            "signer" => {
                self.post(owner, "/context-signers", json!({"name": fresh, "publicKey": Signer::new().jwk()}))
            }
            "issuer-and-subject" => {
                let issuer = crate::support::Issuer::start();
                issuer.register(operator, json!({}));
                owner.bearer(&issuer.token(json!({"realm_access": {"roles": ["NOTHING"]}}))).me();
                format!("issuer={}&subject=ann", encode(issuer.url()))
            }
            "provider" => self.post(
                operator,
                "/providers",
                json!({"name": "P", "issuer": format!("http://127.0.0.1:9/{fresh}"), "audience": "a"}),
            ),
            "retired-key" => {
                self.post(operator, "/auth/signing-keys", json!({}));
                operator.get("/auth/signing-keys").each("kid").remove(1)
            }
            "defined-type" => self.post(owner, "/types", json!({"kind": "thing", "name": fresh})),
            "topic" => self.post(owner, "/topics", json!({"name": format!("/{fresh}")})),
            "topic-name" => {
                owner.post("/topics", json!({"name": format!("/{fresh}")})).is(201);
                format!("/{fresh}")
            }
            "actor" => owner.actor("A", &[]),
            "follower" => self.post(
                owner,
                "/users",
                json!({"login": fresh, "password": PASSWORD, "roles": ["FOLLOWER"]}),
            ),
            "activity" => self.post(
                owner,
                "/activities",
                json!({"name": "A", "observers": {"a": {"type": "T"}}, "guestTenants": ["_ALL"]}),
            ),
            "service" => {
                owner.post(&self.fill("/activities/<activity>/publication"), json!({})).is(200);
                self.get("activity")
            }
            "subscribed" => {
                owner.put(&self.fill("/services/<service>/subscription"), json!({"version": 1})).is(204);
                self.get("activity")
            }
            "simulation" => self.post(
                owner,
                "/simulations",
                json!({"name": "S", "observations": [{"type": "Reading", "topic": "<topic-name>"}]}),
            ),
            "capability" => {
                owner.capability(json!({"obj": "/data/people/tester/a", "put": "self", "delegate": true}))
            }
            "exported" => {
                owner.export(&self.get("capability"), &fresh);
                owner.get(&format!("/capabilities?subject={fresh}")).each("cid").remove(0)
            }
            "subject" => {
                owner.post("/shared-keys", json!({"subject": fresh})).is(201);
                fresh
            }
            "free-sensor" => {
                operator.capability(
                    json!({"obj": format!("/data/sensors/{fresh}"), "post": "self", "holder": owner.uuid}),
                );
                fresh
            }
            "device" => self.post(owner, "/devices", json!({"name": fresh, "isSensor": true})),
            "plugin" => {
                let (files, actions) =
                    (json!({&fresh: "text"}), json!([{"name": "a", "url": "/action/none"}]));
                self.post(
                    owner,
                    "/plugins",
                    json!({"name": fresh, "pages": files, "static": files, "actions": actions}),
                )
            }
            "file" => self.get("plugin"),
            "page" => self.fill("<plugin>/page/<plugin>"),
            "named-action" => self.fill("<plugin>/a"),
            "command" => "version".to_owned(),
            "access-command" => "accessControl/getTokenDescription".to_owned(),
            "in-sandbox" | "in-devices" => {
                let path = format!("{}/{fresh}", name.trim_start_matches("in-"));
                owner.put(&format!("/data/{path}"), json!({})).is(200);
                path
            }
            "root" => Federator::generate("Region", 10).unwrap().certificate,
            "federator" => operator.send("POST", "/federation/federators", self.get("root")).uuid(),
            "certificate" => {
                let key = operator.post("/federation/public-key", json!({})).is(200).text;
                Federator::generate("Region", 10).unwrap().certify("here.test", &key, 1).unwrap()
            }
            _ => panic!("there is no fixture {name}"),
        }
    }
}

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::header::{HeaderMap, HeaderName};
use serde_json::{Value, json};

use super::{Events, PASSWORD, Server, encode, eventually, rule_path};

/// Paths that do not start with `/` are relative to `/ngsi-ld/v1/`.
#[derive(Clone)]
pub(crate) struct Client {
    /// The user's, if the client came from [`Client::enrol`].
    pub(crate) uuid: String,
    url: String,
    http: reqwest::blocking::Client,
    headers: HeaderMap,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) text: String,
}

impl Client {
    pub(crate) fn new(url: &str) -> Self {
        Self::trusting(url, "")
    }

    /// `roots` are certificates in PEM.
    pub(crate) fn trusting(url: &str, roots: &str) -> Self {
        let http = reqwest::blocking::Client::builder()
            .no_proxy()
            .tls_certs_only(reqwest::Certificate::from_pem_bundle(roots.as_bytes()).unwrap())
            .timeout(std::time::Duration::from_secs(120));
        let http = http.redirect(reqwest::redirect::Policy::none()).build().unwrap();
        Self { uuid: String::new(), url: url.to_owned(), http, headers: HeaderMap::new() }
    }

    pub(crate) fn at(&self, server: &Server) -> Self {
        Self { url: server.url.clone(), ..self.clone() }
    }

    pub(crate) fn header(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.insert(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        client
    }

    /// With no header at all.
    pub(crate) fn signed_out(&self) -> Self {
        Self { headers: HeaderMap::new(), ..self.clone() }
    }

    pub(crate) fn known_as(self, uuid: &str) -> Self {
        Self { uuid: uuid.to_owned(), ..self }
    }

    pub(crate) fn basic(&self, login: &str, password: &str) -> Self {
        self.header(
            "Authorization",
            &format!("Basic {}", BASE64_STANDARD.encode(format!("{login}:{password}"))),
        )
    }

    pub(crate) fn bearer(&self, key: &str) -> Self {
        self.header("Authorization", &format!("Bearer {key}"))
    }

    /// With its key in the console's cookie too.
    pub(crate) fn in_browser(&self) -> Self {
        let key = self.headers["Authorization"].to_str().unwrap().trim_start_matches("Bearer ");
        self.header("Cookie", &format!("twinward-console={key}"))
    }

    pub(crate) fn tenant(&self, name: &str) -> Self {
        self.header("NGSILD-Tenant", name)
    }

    pub(crate) fn linking(&self, context: &str) -> Self {
        self.header(
            "Link",
            &format!(
                r#"<{context}>; rel="http://www.w3.org/ns/json-ld#context"; type="application/ld+json""#
            ),
        )
    }

    pub(crate) fn json_ld(&self) -> Self {
        self.header("Content-Type", "application/ld+json")
    }

    pub(crate) fn try_send(&self, method: &str, path: &str, body: Option<Vec<u8>>) -> reqwest::Result<Reply> {
        let prefix = if path.starts_with('/') { "" } else { "/ngsi-ld/v1/" };
        let mut request = self.http.request(method.parse().unwrap(), format!("{}{prefix}{path}", self.url));
        if let Some(body) = body {
            request = request.header("Content-Type", "application/json").body(body);
        }
        let response = request.headers(self.headers.clone()).send()?;
        let is_endless = response.headers().get("Content-Type").is_some_and(|it| it == "text/event-stream");
        Ok(Reply {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: if is_endless { String::new() } else { response.text()? },
        })
    }

    pub(crate) fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        self.try_send(method, path, Some(body.into())).unwrap()
    }

    pub(crate) fn get(&self, path: &str) -> Reply {
        self.try_send("GET", path, None).unwrap()
    }

    pub(crate) fn delete(&self, path: &str) -> Reply {
        self.try_send("DELETE", path, None).unwrap()
    }

    pub(crate) fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body.to_string())
    }

    pub(crate) fn put(&self, path: &str, body: Value) -> Reply {
        self.send("PUT", path, body.to_string())
    }

    pub(crate) fn patch(&self, path: &str, body: Value) -> Reply {
        self.send("PATCH", path, body.to_string())
    }

    /// Creates a user, and returns a client that signs in as them and names no tenant.
    #[track_caller]
    pub(crate) fn enrol(&self, mut user: Value) -> Self {
        user["password"] = json!(PASSWORD);
        let uuid = self.post("/users", user.clone()).uuid();
        self.signed_out().known_as(&uuid).basic(user["login"].as_str().unwrap(), PASSWORD)
    }

    /// The caller's id.
    #[track_caller]
    pub(crate) fn me(&self) -> String {
        self.get("/auth/me").ok()["uuid"].as_str().unwrap().to_owned()
    }

    /// Returns the token of the new invitation.
    #[track_caller]
    pub(crate) fn invite(&self, offer: Value) -> String {
        self.post("/invitations", offer).is(201).json()["token"].as_str().unwrap().to_owned()
    }

    /// Creates a role in which these cells, such as `AVATAR:Read`, are `allowed`.
    #[track_caller]
    pub(crate) fn role(&self, name: &str, cells: &[&str]) {
        self.post("/accesscontrol/roles", json!({"name": name})).is(201);
        cells
            .iter()
            .for_each(|cell| _ = self.put(&rule_path(name, cell), json!({"condition": "allowed"})).is(204));
    }

    /// Creates an actor from policies such as `Pump read update own`, where `own` checks the user.
    #[track_caller]
    pub(crate) fn actor(&self, name: &str, policies: &[&str]) -> String {
        self.post("/actors", super::actor(name, policies)).uuid()
    }

    pub(crate) fn set_actors(&self, member: &Self, actors: &[&str]) -> Reply {
        self.put(&format!("/users/{}/actors", member.uuid), json!(actors))
    }

    /// Returns the `cid` of the new capability.
    #[track_caller]
    pub(crate) fn capability(&self, members: Value) -> String {
        self.post("/capabilities", members).is(201).json()["cid"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub(crate) fn export(&self, cid: &str, subject: &str) -> String {
        self.post(&format!("/capabilities/{cid}/export"), json!({"subject": subject})).is(200).text
    }

    /// A client that has nothing but the token of a new capability.
    #[track_caller]
    pub(crate) fn sensor(&self, members: Value) -> Self {
        self.signed_out().bearer(&self.export(&self.capability(members), &format!("sensor{}", self.uuid)))
    }

    /// The same user, with a new access key.
    #[track_caller]
    pub(crate) fn with_key(&self, limits: Value) -> Self {
        self.bearer(&self.post("/auth/ak", limits).is(200).text)
    }

    #[track_caller]
    pub(crate) fn create(&self, entity: Value) {
        self.post("entities", entity).is(201);
    }

    #[track_caller]
    pub(crate) fn entity(&self, id: &str) -> Value {
        self.get(&format!("entities/{}", encode(id))).ok()
    }

    /// The ids that `GET /entities` finds.
    #[track_caller]
    pub(crate) fn find(&self, query: &str) -> Vec<String> {
        self.get(&format!("entities?{query}")).each("id")
    }

    /// The values in the history of one attribute.
    #[track_caller]
    pub(crate) fn history(&self, id: &str, name: &str, query: &str) -> Value {
        let history = self.get(&format!("temporal/entities/{}?{query}", encode(id))).ok();
        history[name].as_array().into_iter().flatten().map(|instance| instance["value"].clone()).collect()
    }

    /// Subscribes `uri` to every type, unless `members` say otherwise.
    pub(crate) fn try_subscribe(&self, uri: &str, members: Value) -> Reply {
        let mut subscription = json!({"type": "Subscription", "entities": [{"type": "*"}]});
        subscription.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
        subscription["notification"]["endpoint"]["uri"] = json!(uri);
        self.post("subscriptions", subscription)
    }

    /// Returns the path of the new subscription.
    #[track_caller]
    pub(crate) fn subscribe(&self, uri: &str, members: Value) -> String {
        self.try_subscribe(uri, members).is(201).header("Location")
    }

    /// The bookkeeping of a subscription.
    #[track_caller]
    pub(crate) fn deliveries(&self, subscription: &str) -> Value {
        self.get(subscription).ok()["notification"].take()
    }

    /// Waits until the caller's subscriptions and triggers have nothing queued, after which silence proves something.
    #[track_caller]
    pub(crate) fn settle(&self) {
        let is_idle = |path, backlog: &str| {
            self.get(path)
                .ok()
                .as_array()
                .unwrap()
                .iter()
                .all(|it| it.pointer(backlog).is_none_or(|length| length == 0))
        };
        eventually("the queues empty", || {
            is_idle("subscriptions?limit=1000", "/notification/backlog")
                && is_idle("/triggers?limit=1000", "/backlog")
        });
    }

    /// Opens a stream, and waits until it is ready.
    #[track_caller]
    pub(crate) fn follow(&self, query: &str) -> Events {
        Events::of(
            self.http
                .get(format!("{}/events?{query}", self.url))
                .headers(self.headers.clone())
                .send()
                .unwrap(),
        )
    }

    /// The id of the key in use.
    pub(crate) fn key_id(&self) -> String {
        self.get("/auth/me").ok()["key"]["jti"].as_str().unwrap().to_owned()
    }

    pub(crate) fn try_grant(&self, assignee: &str, action: &str, target: Value) -> Reply {
        self.post("auth/permissions", json!({"assignee": assignee, "action": action, "target": target}))
    }

    /// Returns the path of the new permission.
    #[track_caller]
    pub(crate) fn grant(&self, assignee: &str, action: &str, target: Value) -> String {
        self.try_grant(assignee, action, target).is(201).header("Location")
    }

    #[track_caller]
    pub(crate) fn acl(&self, statements: Value) -> String {
        self.post("/acl", json!({"statements": statements})).uuid()
    }

    pub(crate) fn set_access(&self, id: &str, fields: Value) -> Reply {
        self.patch(&format!("/twins/{}/access", encode(id)), fields)
    }

    /// The attributes of an entity as key-value pairs.
    #[track_caller]
    pub(crate) fn values(&self, id: &str) -> Value {
        self.get(&format!("entities/{}?format=keyValues&omit=id,type,scope", encode(id))).ok()
    }

    /// The IRIs that a find query returns.
    #[track_caller]
    pub(crate) fn found(&self, query: Value) -> Vec<String> {
        let page = self.post("/avatars/find", query).ok();
        page["items"]
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item["_iri"].as_str().unwrap().to_owned())
            .collect()
    }

    #[track_caller]
    pub(crate) fn group(&self, name: &str, members: &[&Self]) -> String {
        let users: Vec<_> = members.iter().map(|member| &member.uuid).collect();
        self.post("/securitygroup", json!({"name": name, "users": users})).uuid()
    }
}

impl Reply {
    #[track_caller]
    pub(crate) fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Asserts the status, and that the problem's type or detail mentions `cause`.
    #[track_caller]
    pub(crate) fn fails(self, status: u16, cause: &str) -> Self {
        let problem = self.json();
        let said = format!(
            "{} {}",
            problem["type"].as_str().unwrap_or_default(),
            problem["detail"].as_str().unwrap_or_default()
        );
        assert!(said.contains(cause), "{} does not mention {cause:?}: {}", self.status, self.text);
        self.is(status)
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.text)
            .unwrap_or_else(|_| panic!("{} is not JSON: {:?}", self.status, self.text))
    }

    #[track_caller]
    pub(crate) fn ok(self) -> Value {
        self.is(200).json()
    }

    #[track_caller]
    pub(crate) fn uuid(self) -> String {
        self.is(201).json()["uuid"].as_str().unwrap().to_owned()
    }

    /// One string member of each item of a listing.
    #[track_caller]
    pub(crate) fn each(self, member: &str) -> Vec<String> {
        self.ok().as_array().unwrap().iter().map(|item| item[member].as_str().unwrap().to_owned()).collect()
    }

    /// All values of a header, joined; empty if it is absent.
    pub(crate) fn header(&self, name: &str) -> String {
        self.headers.get_all(name).iter().map(|value| value.to_str().unwrap()).collect::<Vec<_>>().join(", ")
    }
}

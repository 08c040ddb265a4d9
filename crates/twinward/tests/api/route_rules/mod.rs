//! Every route has a rule in `rules.txt`, and that rule is what the server enforces.

mod fixtures;

use std::collections::BTreeSet;

use fixtures::Fixtures;
use regex::Regex;
use serde_json::json;

use crate::support::{Client, Reply, Server, actor, rule_path};

struct Route {
    method: &'static str,
    /// With any query. Here and in the body, `<name>` stands for a fixture.
    target: &'static str,
    rule: Vec<&'static str>,
    body: &'static str,
}

fn routes() -> impl Iterator<Item = Route> {
    include_str!("rules.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(|line| {
        let mut columns = line.split(" | ").map(str::trim);
        let (method, target) = columns.next().unwrap().split_once(' ').unwrap();
        let rule = columns.next().unwrap().split(' ').collect();
        Route { method, target, rule, body: columns.next().unwrap_or_default() }
    })
}

impl Route {
    fn is_igors(&self) -> bool {
        ["data", "action", "internal", "plugin"].contains(&self.target.split('/').nth(1).unwrap_or_default())
    }

    /// Whether a follower needs an actor for it.
    fn is_about_a_twin(&self) -> bool {
        let named = ["<twin>", "<avatar>", "<permission>", "types/<type>", "attributes/<attribute>"];
        self.rule == ["actor"]
            || self.rule.contains(&"AVATAR:Create")
            || named.iter().any(|name| self.target.contains(name) || self.body.contains(name))
    }
}

/// Beside the built-in roles: a follower whose actor covers the request's twins, and one who also leads the team.
const ACTING: &str = "FOLLOWER with an actor";
const LEADING: &str = "FOLLOWER as team admin";

/// One user who makes the fixtures as an ADMIN, so as to own them, and then sends the request with another role.
struct Stage {
    operator: Client,
    tester: Client,
    actor: String,
    faults: Vec<String>,
}

impl Stage {
    fn cast(&self, part: &str) {
        let role = part.split(' ').next().unwrap();
        let standing = json!({"roles": [role, "NOTHING"], "teamAdmin": part == LEADING});
        self.operator.patch(&format!("/users/{}", self.tester.uuid), standing).is(204);
    }

    fn send(&self, route: &Route, role: &str, sender: &Client) -> Reply {
        self.cast("ADMIN");
        let mut fixtures = Fixtures::new(&self.operator, &self.tester);
        let (target, body) = (fixtures.fill(route.target), fixtures.fill(route.body));
        let is_acting = [ACTING, LEADING].contains(&role);
        if is_acting {
            let policies: Vec<_> =
                fixtures.types().iter().map(|name| format!("{name} create read update delete")).collect();
            let policies = Vec::from_iter(policies.iter().map(String::as_str));
            self.operator.put(&format!("/actors/{}", self.actor), actor("All", &policies)).is(204);
            self.operator.set_actors(&self.tester, &[&self.actor]).is(204);
        }
        self.cast(role);
        let sender =
            if route.body == "<turtle>" { &sender.header("Content-Type", "text/turtle") } else { sender };
        let reply = sender.try_send(route.method, &target, (!body.is_empty()).then(|| body.into_bytes()));
        if is_acting {
            self.operator.set_actors(&self.tester, &[]).is(204);
        }
        reply.unwrap()
    }

    fn expect(&mut self, route: &Route, who: &str, reply: &Reply, statuses: &[u16]) {
        if !statuses.contains(&reply.status) {
            self.faults
                .push(format!("{} {} as {who}: {} {}", route.method, route.target, reply.status, reply.text));
        }
    }

    fn try_as(&mut self, route: &Route, role: &str, is_allowed: bool, note: &str) {
        let reply = self.send(route, role, &self.tester);
        // A batch refuses item by item, and what cannot be read is not found.
        let refusals: &[u16] = if route.is_igors() { &[401] } else { &[207, 403, 404] };
        let statuses = if is_allowed { &[200, 201, 202, 204] } else { refusals };
        self.expect(route, &format!("{role} {note}"), &reply, statuses);
    }

    /// The cells suffice, and each of them is needed.
    fn try_exactly(&mut self, route: &Route, cells: &[&str]) {
        let operator = self.operator.clone();
        let set = |cell, condition| {
            operator.put(&rule_path("EXACT", cell), json!({"condition": condition})).is(204)
        };
        cells.iter().for_each(|cell| _ = set(cell, "allowed"));
        self.try_as(route, "EXACT", true, "with the cells");
        for cell in cells {
            set(cell, "denied");
            self.try_as(route, "EXACT", false, &format!("without {cell}"));
            set(cell, "allowed");
        }
        cells.iter().for_each(|cell| _ = set(cell, "denied"));
    }
}

#[test]
fn every_documented_route_has_a_stated_rule() {
    let parameter = Regex::new(r"\{\w+\}|<[\w-]+>").unwrap();
    let name = |method: &str, target: &str| {
        let path = target.split('?').next().unwrap();
        let path = if path.starts_with('/') { path.to_owned() } else { format!("/ngsi-ld/v1/{path}") };
        format!("{} {}", method.to_uppercase(), parameter.replace_all(&path, "*"))
    };
    let document = Server::start().anonymous().get("/openapi.json").ok();
    let mut documented = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap().iter().filter(|(key, _)| *key != "parameters") {
            documented.insert((name(method, path), operation.get("security").is_some()));
        }
    }
    let stated: BTreeSet<_> = routes().map(|it| (name(it.method, it.target), it.rule[0] == "open")).collect();
    assert_eq!(&documented - &stated, BTreeSet::new(), "these routes have no rule");
    assert_eq!(&stated - &documented, BTreeSet::new(), "these rules have no route");
}

#[test]
fn every_route_serves_exactly_those_whom_its_rule_names() {
    let server = Server::start();
    let (operator, anonymous) = (server.admin(), server.anonymous());
    let table = operator.get("/accesscontrol/policies/default").ok()["rules"].take();
    let table = table
        .as_array()
        .unwrap()
        .iter()
        .map(|it| ["role", "resource", "action"].map(|name| it[name].as_str().unwrap()));
    let given: Vec<_> =
        table.map(|[role, resource, action]| (role, format!("{resource}:{action}"))).collect();
    let built_in = operator.get("/accesscontrol/roles").each("name");
    let every_cell: Vec<_> =
        given.iter().filter(|(role, _)| *role == "ADMIN").map(|(_, cell)| cell.as_str()).collect();
    operator.post("/types", json!({"kind": "observation", "name": "Reading"})).is(201);
    operator.post("/types", json!({"kind": "thing", "name": "Probe", "produces": ["Reading"]})).is(201);
    let mut stage = Stage {
        tester: server.user("tester", "ADMIN"),
        actor: operator.actor("All", &[]),
        operator: operator.clone(),
        faults: Vec::new(),
    };
    for (role, cells) in [("NOTHING", &[][..]), ("EXACT", &[]), ("EVERYTHING", &every_cell)] {
        operator.role(role, cells);
    }

    for route in routes() {
        let unsigned = stage.send(&route, "ADMIN", &anonymous);
        if let ["open", status] = route.rule[..] {
            stage.expect(&route, "nobody", &unsigned, &[status.parse().unwrap()]);
            continue;
        }
        stage.expect(&route, "nobody", &unsigned, &[401]);
        let cells: Vec<_> = route.rule.iter().copied().filter(|word| word.contains(':')).collect();
        for part in built_in.iter().map(String::as_str).chain(["EVERYTHING", ACTING]) {
            let role = part.split(' ').next().unwrap();
            let holds = |cell: &&str| role == "EVERYTHING" || given.contains(&(role, (*cell).to_owned()));
            let is_allowed = match route.rule[0] {
                _ if part == "FOLLOWER" && route.is_about_a_twin() => false,
                "operator" => false,
                "admin" | "team-admin" => role == "ADMIN",
                "creator" => ["ADMIN", "ACTIVITY-CREATOR"].contains(&role),
                "follower" | "actor" => ["ADMIN", "FOLLOWER"].contains(&role),
                "gateway" => role == "FOLLOWER",
                _ => cells.iter().all(holds),
            };
            stage.try_as(&route, part, is_allowed, "");
        }
        match route.rule[0] {
            "operator" => stage.expect(
                &route,
                "the operator",
                &stage.send(&route, "ADMIN", &operator),
                &[200, 201, 204],
            ),
            "team-admin" => stage.try_as(&route, LEADING, true, ""),
            "admin" | "gateway" => stage.try_as(&route, LEADING, false, ""),
            "creator" | "follower" | "actor" => {}
            _ => stage.try_exactly(&route, &cells),
        }
    }
    assert!(stage.faults.is_empty(), "{}", stage.faults.join("\n"));
}

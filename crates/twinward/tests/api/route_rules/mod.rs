//! Every route has a rule in `rules.txt`, and that rule is what the server enforces.

mod fixtures;

use std::collections::BTreeSet;

use fixtures::Fixtures;
use regex::Regex;
use serde_json::json;

use crate::support::{Client, Reply, Server, rule_path};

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

/// One user who makes the fixtures as an ADMIN, so as to own them, and then sends the request with another role.
struct Stage {
    operator: Client,
    tester: Client,
    faults: Vec<String>,
}

impl Stage {
    fn cast(&self, role: &str) {
        self.operator
            .patch(&format!("/users/{}", self.tester.uuid), json!({"roles": [role, "NOTHING"]}))
            .is(204);
    }

    fn send(&self, route: &Route, role: &str, sender: &Client) -> Reply {
        self.cast("ADMIN");
        let mut fixtures = Fixtures::new(&self.operator, &self.tester);
        let (target, body) = (fixtures.fill(route.target), fixtures.fill(route.body));
        self.cast(role);
        let sender =
            if route.body == "<turtle>" { &sender.header("Content-Type", "text/turtle") } else { sender };
        sender.try_send(route.method, &target, (!body.is_empty()).then(|| body.into_bytes())).unwrap()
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
        let statuses: &[u16] = if is_allowed { &[200, 201, 202, 204] } else { &[207, 403, 404] };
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
    let mut stage =
        Stage { tester: server.user("tester", "ADMIN"), operator: operator.clone(), faults: Vec::new() };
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
        for role in built_in.iter().map(String::as_str).chain(["EVERYTHING"]) {
            let holds = |cell: &&str| role == "EVERYTHING" || given.contains(&(role, (*cell).to_owned()));
            let is_allowed = match route.rule[0] {
                "operator" => false,
                "admin" => role == "ADMIN",
                _ => cells.iter().all(holds),
            };
            stage.try_as(&route, role, is_allowed, "");
        }
        match route.rule[0] {
            "operator" => stage.expect(
                &route,
                "the operator",
                &stage.send(&route, "ADMIN", &operator),
                &[200, 201, 204],
            ),
            "admin" => {}
            _ => stage.try_exactly(&route, &cells),
        }
    }
    assert!(stage.faults.is_empty(), "{}", stage.faults.join("\n"));
}

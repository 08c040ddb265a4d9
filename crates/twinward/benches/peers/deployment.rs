//! A server that holds the city, and what it costs to grow tenfold.

use std::ops::Range;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::city::{self, City, GROUPS, Permission, TWINS_PER_PERMISSION};
use crate::memory::memory;
use crate::report::{self, Target};
use crate::support::{Client, PASSWORD, Server};
use crate::wire::{rate, request};

const BATCH: usize = 1000;
const MOST_MEGABYTES: f64 = 1500.0;
const MOST_GROWTH: f64 = 12.0;

pub(crate) struct Deployment {
    pub(crate) server: Server,
    pub(crate) admin: Account,
    /// Of every twin.
    pub(crate) owner: Account,
    pub(crate) users: Vec<Account>,
    pub(crate) groups: Vec<String>,
}

pub(crate) struct Account {
    pub(crate) uuid: String,
    pub(crate) key: String,
}

impl Account {
    fn of(client: &Client) -> Self {
        Self { uuid: client.me(), key: client.get("/auth").is(200).text }
    }
}

impl Deployment {
    pub(crate) fn of(city: &City) -> Self {
        // The peers log no requests either.
        let server = Server::with(&["--log-level", "warn"]);
        let (admin, owner) = (server.admin(), Account::of(&server.user("owner", "PROVIDER")));
        let enrol = |user| {
            let login = format!("user{user}");
            admin.post("/users", json!({"login": login, "password": PASSWORD, "roles": ["USER"]})).is(201);
            Account::of(&admin.basic(&login, PASSWORD))
        };
        let (enrol, count) = (&enrol, city.users.len());
        let users: Vec<_> = std::thread::scope(|scope| {
            let halves =
                [0..count / 2, count / 2..count].map(|it| scope.spawn(|| Vec::from_iter(it.map(enrol))));
            halves.into_iter().flat_map(|half| half.join().unwrap()).collect()
        });
        let group = |number| {
            let members: Vec<_> = city.members(number).map(|user| &users[user].uuid).collect();
            admin.post("/securitygroup", json!({"name": format!("group{number}"), "users": members})).uuid()
        };
        let groups = (0..GROUPS).map(group).collect();
        let mut deployment = Self { admin: Account::of(&admin), server, owner, users, groups };
        deployment.fill(city);
        // As PostgreSQL's sessions are signed in before they are timed.
        deployment.users.iter().for_each(|user| _ = deployment.client(user).me());
        deployment
    }

    pub(crate) fn client(&self, account: &Account) -> Client {
        self.server.anonymous().bearer(&account.key)
    }

    pub(crate) fn report_memory(&self, when: &str) {
        let peak = self.megabytes("VmHWM:");
        let texts = [format!("{peak:.0} MB"), format!("The limit: {MOST_MEGABYTES} MB")];
        report::row(&format!("Resident at most, {when}"), texts, peak / MOST_MEGABYTES, Target::AtMost(1.0));
    }

    fn megabytes(&self, field: &str) -> f64 {
        memory(&self.server, field) as f64 / 1e6
    }

    fn fill(&mut self, city: &City) {
        let (all, tenth) = (city.twins.len(), city.twins.len() / 10);
        let (first_import, (first_restart, first_memory)) = (self.import(city, 0..tenth), self.restart());
        let import = first_import + self.import(city, tenth..all);
        self.report_memory("while importing");
        let (restart, memory) = self.restart();

        let grows = |work: &str, [large, small]: [String; 2], ratio| {
            let (work, small) = (format!("{work}, {all} twins"), format!("At {tenth}: {small}"));
            report::row(&work, [large, small], ratio, Target::AtMost(MOST_GROWTH));
        };
        for (work, times) in [("Import", [import, first_import]), ("Restart", [restart, first_restart])] {
            grows(work, times.map(report::time), times[0].div_duration_f64(times[1]));
        }
        let sizes = [memory, first_memory].map(|it| format!("{it:.0} MB"));
        grows("Resident after a restart", sizes, memory / first_memory);
    }

    /// Adds the twins and their permissions, and returns how long the server took.
    fn import(&self, city: &City, twins: Range<usize>) -> Duration {
        let send = |connections, requests: Vec<Vec<u8>>| {
            Duration::from_secs_f64(
                requests.len() as f64 / rate(&self.server.url, connections, &requests, |_, _| {}),
            )
        };
        let batch = |first: usize| {
            let entities: Value = (first..twins.end.min(first + BATCH)).map(|it| city.entity(it)).collect();
            request("POST /ngsi-ld/v1/entityOperations/create", &self.owner.key, &entities.to_string())
        };
        let permissions =
            &city.permissions[twins.start / TWINS_PER_PERMISSION..twins.end / TWINS_PER_PERMISSION];
        // One connection, so that the order of creation is that of the numbers.
        let time = send(1, twins.clone().step_by(BATCH).map(batch).collect())
            + send(32, permissions.iter().map(|it| self.granting(it)).collect());
        let listing = self.client(&self.owner).get("entities?local=true&limit=0&count=true").is(200);
        assert_eq!(listing.header("NGSILD-Results-Count"), twins.end.to_string());
        time
    }

    fn granting(&self, permission: &Permission) -> Vec<u8> {
        let (assignee, target) = match *permission {
            Permission::One { user, twin } => (&self.users[user].uuid, json!({"id": city::id(twin)})),
            Permission::KindInBlock { group, kind, block } => {
                (&self.groups[group], json!({"types": city::kind_name(kind), "scopes": city::scope(block)}))
            }
            Permission::Half { group } => (&self.groups[group], json!({"scopes": city::half_scope(group)})),
        };
        let body = json!({"assignee": assignee, "action": "read", "target": target});
        request("POST /ngsi-ld/v1/auth/permissions", &self.admin.key, &body.to_string())
    }

    /// The time from SIGKILL until it serves, and its megabytes then.
    fn restart(&mut self) -> (Duration, f64) {
        let started = Instant::now();
        self.server.restart();
        (started.elapsed(), self.megabytes("VmRSS:"))
    }
}

//! AuthZEN evaluations beside Cerbos. It stores no data, so each request brings it the grants, found at no cost.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use crate::city::{self, City, Permission};
use crate::deployment::Deployment;
use crate::peer::{Peer, free_port};
use crate::report;
use crate::support::success;
use crate::wire::{rate, request};

const PACKAGE: &str = "@cerbos/cerbos-linux-x64";
const VERSION: &str = "0.55.0";
const CONNECTIONS: usize = 32;
const QUESTIONS: usize = 30_000;
const ROUNDS: usize = 5;

fn installed() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("cerbos-{VERSION}"));
    let program = folder.join("node_modules").join(PACKAGE).join("cerbos-linux-x64");
    if !program.exists() {
        let flags = ["install", "--ignore-scripts", "--no-audit", "--prefix"];
        success(Command::new("npm").args(flags).arg(folder).arg(format!("{PACKAGE}@{VERSION}")));
    }
    program
}

fn start(folder: &Path) -> Peer {
    let condition = json!({"match": {"expr": "hasIntersection(P.attr.subjects, R.attr.readers)"}});
    let rule =
        json!({"actions": ["read"], "effect": "EFFECT_ALLOW", "roles": ["user"], "condition": condition});
    let policy = json!({"resource": "twin", "version": "default", "rules": [rule]});
    let policy = json!({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": policy});
    let (port, policies) = (free_port(), folder.join("policies"));
    let settings = json!({
        "server": {
            "httpListenAddr": format!("127.0.0.1:{port}"),
            "grpcListenAddr": format!("unix:{}", folder.join("grpc").display()),
            "metricsEnabled": false,
        },
        "storage": {"driver": "disk", "disk": {"directory": policies, "watchForChanges": false}},
        "telemetry": {"disabled": true},
    });
    std::fs::create_dir(&policies).unwrap();
    std::fs::write(policies.join("twin.json"), policy.to_string()).unwrap();
    std::fs::write(folder.join("settings.yaml"), settings.to_string()).unwrap();
    let mut command = Command::new(installed());
    command.args(["server", "--log-level=error", "--config"]).arg(folder.join("settings.yaml"));
    // Its collector runs a quarter as often, which is memory traded for speed.
    Peer::start(command.env("CERBOS_NO_TELEMETRY", "1").env("GOGC", "400"), port)
}

fn for_cerbos(city: &City, questions: &[(usize, usize)]) -> Vec<Vec<u8>> {
    let (mut of_twin, mut of_cell) = (HashMap::new(), HashMap::new());
    for permission in &city.permissions {
        match *permission {
            Permission::One { user, twin } => _ = of_twin.insert(twin, format!("u{user}")),
            Permission::KindInBlock { group, kind, block } => {
                _ = of_cell.insert((kind, block), format!("g{group}"))
            }
            Permission::Half { .. } => {}
        }
    }
    let ask = |(user, number): &(usize, usize)| {
        let (twin, id) = (&city.twins[*number], format!("u{user}"));
        let half = format!("g{}", city::half_of(twin.block));
        let readers = [of_twin.get(number), of_cell.get(&(twin.kind, twin.block)), Some(&half)];
        let subjects: Vec<_> =
            city.users[*user].iter().map(|group| format!("g{group}")).chain([id.clone()]).collect();
        let body = json!({
            "subject": {"type": "user", "id": id, "properties": {"cerbos.roles": ["user"], "subjects": subjects}},
            "action": {"name": "read"},
            "resource": {"type": "twin", "id": city::id(*number), "properties": {"readers": Vec::from_iter(readers.into_iter().flatten())}},
        });
        request("POST /access/v1/evaluation", "", &body.to_string())
    };
    questions.iter().map(ask).collect()
}

pub(crate) fn run(deployment: &Deployment, city: &City) {
    let (folder, questions) = (tempfile::tempdir().unwrap(), city.questions(QUESTIONS * ROUNDS));
    let ask = |(user, twin): &(usize, usize)| {
        let body = json!({
            "subject": {"type": "user", "id": deployment.users[*user].uuid},
            "action": {"name": "read"},
            "resource": {"type": "twin", "id": city::id(*twin)},
        });
        request("POST /access/v1/evaluation", &deployment.admin.key, &body.to_string())
    };
    let cerbos = start(folder.path());
    let sides = [
        (&deployment.server.url, questions.iter().map(ask).collect()),
        (&cerbos.url, for_cerbos(city, &questions)),
    ];
    let mut answers = [(); 2].map(|()| vec![Vec::new(); questions.len()]);
    let rates = report::in_turns(ROUNDS, |side, round| {
        let ((url, requests), first) = (&sides[side], round * QUESTIONS);
        rate(url, CONNECTIONS, &requests[first..][..QUESTIONS], |it, body| {
            answers[side][first + it] = body.to_vec()
        })
    });
    let is_permit = |body: &Vec<u8>| serde_json::from_slice::<Value>(body).unwrap()["decision"] == true;
    let [own, theirs] = answers.map(|bodies| Vec::from_iter(bodies.iter().map(is_permit)));
    assert!(own == theirs, "Cerbos decides otherwise");
    assert!(own.contains(&true) && own.contains(&false));
    report::rates("AuthZEN evaluations, 32 connections", "Cerbos", rates, 8.0);
}

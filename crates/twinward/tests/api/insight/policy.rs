//! `twinward policy`.

use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::support::{PASSWORD, Server, failure, success, twinward, utf16};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

fn policy(server: &Server, verb: &str) -> Command {
    let mut command = twinward();
    command.args(["policy", verb, "--url", &server.url, "--user", "admin", "--password", PASSWORD]);
    command
}

fn fleet() -> String {
    std::fs::read_to_string(format!("{ROOT}/examples/fleet.yaml")).unwrap()
}

#[test]
fn the_examples_hold_and_a_wrong_expectation_fails_with_its_explanation() {
    let examples = Vec::from_iter(
        std::fs::read_dir(Path::new(ROOT).join("examples")).unwrap().map(|it| it.unwrap().path()),
    );
    assert_eq!(
        success(twinward().args(["policy", "test"]).args(&examples)).matches("expectations hold").count(),
        3
    );

    let file = tempfile::NamedTempFile::new().unwrap();
    let test = |text: Vec<u8>| {
        std::fs::write(&file, text).unwrap();
        let output = twinward().args(["policy", "test"]).arg(file.path()).output().unwrap();
        (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    };
    assert!(test(utf16(&fleet())).0);
    for (old, new, said) in [
        (
            "hidden: [location]",
            "readable: [location]",
            "Statement 1 of the ACL \"Where vehicles are\" says: Deny Read .location",
        ),
        ("hidden: [location]", "hidden: [locaton]", "has no attribute \"locaton\""),
        ("hidden: [location]", "hiden: [location]", "at line"),
        ("members: [user:mechanic]", "members: [user:mechanic", "at line"),
        ("", "```yaml\n", ":1: found character"),
        ("acls:", "groups: []\nacls:", "duplicate entry"),
        ("assignee: group:Crew", "assignee: Crew", "permissions[0].assignee: \"Crew\" names nobody"),
        ("effect: Deny", "effect: Hide", "acls[0].statements[0].rules[0].effect"),
    ] {
        let (has_passed, report) = test(fleet().replacen(old, new, 1).into());
        assert!(!has_passed && report.contains(said), "{report}");
    }
}

#[test]
fn a_file_is_planned_applied_whole_or_not_at_all_and_exported_as_it_was() {
    let (server, file) = (Server::start(), tempfile::NamedTempFile::new().unwrap());
    let (admin, mechanic, owner) =
        (server.admin(), server.user("mechanic", "USER"), server.user("owner", "PROVIDER"));
    owner.create(json!({"id": "urn:van", "type": "Vehicle", "scope": "/City/North", "fuel": 18, "location": {"type": "Point", "coordinates": [4, 47]}}));
    owner.create(json!({"id": "urn:own", "type": "Shed", "size": 1}));
    owner.grant(&mechanic.uuid, "read", json!({"id": "urn:own"}));
    admin.grant("USER", "read", json!({"types": ["Obsolete"]}));
    let run = |verb, text: &str| {
        std::fs::write(&file, text).unwrap();
        let mut command = policy(&server, verb);
        command.arg(file.path());
        command
    };
    let (before, text) = (
        success(&mut policy(&server, "export")),
        fleet()
            + "roles:\n  GUARD: {desc: Watches, rules: {AVATAR:Read: allowed}}\nactors:\n  - {name: Hand, policies: [{type: Pump, operations: [read]}]}\n",
    );
    let plan = success(&mut run("plan", &text));
    assert!(
        ["add the group \"Crew\"", "remove `read` for role:USER", "mechanic gains update fuel on 1: urn:van"]
            .iter()
            .all(|it| plan.contains(it)),
        "{plan}"
    );
    assert!(
        failure(&mut run("apply", &text.replace("public, action: read", "public, action: write")))
            .contains("the public can only be given `read`")
    );
    assert_eq!(success(&mut policy(&server, "export")), before);

    assert!(success(&mut run("apply", &text)).ends_with("Applied.\n"));
    assert_eq!(
        [mechanic.values("urn:van"), mechanic.values("urn:own")],
        [json!({"fuel": 18}), json!({"size": 1})]
    );
    let exported = success(&mut policy(&server, "export"));
    assert!(exported.contains("$group:Crew") && !exported.contains("Obsolete"), "{exported}");
    for same in [&text, &exported, "{}"] {
        assert_eq!(success(&mut run("apply", same)), "The rules are as the file says.\n");
    }
    success(&mut run("apply", "{roles: {}, permissions: [], acls: [], actors: []}"));
    assert_eq!(
        (mechanic.find("type=*"), admin.get("/acl").ok(), admin.get("/actors").ok()),
        (vec!["urn:own".to_owned()], json!([]), json!([]))
    );
    success(&mut run("apply", &exported));
    assert_eq!(mechanic.values("urn:van"), json!({"fuel": 18}));
}

#[test]
#[ignore = "needs curl"]
fn the_tutorial_prints_what_it_says() {
    let tutorial = std::fs::read_to_string(format!("{ROOT}/docs/tutorial.md")).unwrap();
    let blocks =
        |language| Vec::from_iter(tutorial.split("```").filter_map(|block| block.strip_prefix(language)));
    let (start, steps) =
        blocks("sh\n").split_first().map(|(first, rest)| (first.to_string(), rest.concat())).unwrap();
    let password = start.split('\'').nth(1).unwrap();
    assert!(start.ends_with("twinward serve --demo\n"));
    let server =
        Server::custom(|command, _| _ = command.arg("--demo").env("TWINWARD_ADMIN_PASSWORD", password));
    let (folder, binaries) =
        (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_BIN_EXE_twinward")).parent().unwrap());
    let mut shell = Command::new("bash");
    shell
        .args(["-ec", &steps.replace("http://127.0.0.1:8080", &server.url)])
        .current_dir(&folder)
        .env("no_proxy", "127.0.0.1");
    let printed =
        success(shell.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap())));
    let mut rest = printed.as_str();
    assert!(blocks("text\n").len() >= 5);
    for piece in blocks("text\n").into_iter().flat_map(str::lines).flat_map(|line| line.split('…')) {
        rest = rest.split_once(piece).unwrap_or_else(|| panic!("{piece:?} is not in {rest:?}")).1;
    }
}

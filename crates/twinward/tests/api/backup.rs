//! `twinward backup` and `twinward restore`.

use serde_json::json;

use crate::support::{
    PASSWORD, PostgresServer, Receiver, Server, chosen_database, failure, success, twinward, utf16,
};

/// Every user of the demo gets the same answers from each server in the chain, with a key from the first.
fn assert_copies_answer_alike(targets: &[Option<String>]) {
    let demo =
        Server::on(None, |command, _| _ = command.arg("--demo").env("TWINWARD_ADMIN_PASSWORD", PASSWORD));
    let logins = demo.greeting.split("curl -u ").skip(1).take(3);
    let logins = logins.map(|rest| rest.split(' ').next().unwrap().split_once(':').unwrap());
    let users = logins.map(|(login, password)| demo.anonymous().basic(login, password)).chain([demo.admin()]);
    let users: Vec<_> = users.flat_map(|user| [user.with_key(json!({})), user]).collect();
    let revoked = demo.admin().with_key(json!({}));
    demo.admin().delete(&format!("/auth/ak/{}", revoked.key_id())).is(204);
    let answers = |server: &Server| {
        let paths = [
            "entities?type=*&options=sysAttrs",
            "temporal/entities?type=*&options=sysAttrs&timerel=after&timeAt=2000-01-01T00:00:00Z&timeproperty=modifiedAt",
            "types?details=true",
            "auth/permissions/assigned",
            "/auth/me",
            "/acl",
            "/securitygroup",
            "/data/twins",
        ];
        let pairs = users.iter().flat_map(|user| paths.map(|path| user.at(server).get(path)));
        pairs.map(|reply| (reply.status, reply.text)).collect::<Vec<_>>()
    };
    let original = answers(&demo);
    assert!(original.len() == 64 && original.iter().all(|(status, _)| *status != 400));
    assert!(original[0] != original[16] && original[1].1.contains("Vehicle:van"));
    targets.iter().fold(demo, |source, target| {
        let copy = source.copy_to(target.clone());
        assert_eq!(answers(&copy), original);
        revoked.at(&copy).get("/auth/me").is(401);
        copy
    });
}

#[test]
fn a_restored_demo_gives_each_user_the_same_answers() {
    assert_copies_answer_alike(&[None]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_backup_moves_a_deployment_to_postgresql_and_back() {
    let postgres = PostgresServer::with("", &[]);
    assert_copies_answer_alike(&[Some(postgres.new_schema()), None]);
}

#[test]
fn a_backup_taken_during_writes_is_of_one_moment_with_its_due_notifications() {
    let (mut server, receiver) = (Server::start(), Receiver::answering(503));
    let admin = server.admin();
    admin.subscribe(&receiver.url, json!({}));
    admin.create(json!({"id": "urn:a", "type": "T", "n": 0}));
    let copy = std::thread::scope(|scope| {
        let copying = scope.spawn(|| server.copy_to(chosen_database()));
        (1..900)
            .take_while(|_| !copying.is_finished())
            .for_each(|n| _ = admin.patch("entities/urn:a", json!({"n": n})).is(204));
        copying.join().unwrap()
    });
    server.kill();
    receiver.answer(204);
    copy.admin().settle();
    let numbers = json!(Vec::from_iter(0..=copy.admin().values("urn:a")["n"].as_u64().unwrap()));
    assert_eq!(copy.admin().history("urn:a", "n", ""), numbers);
    assert_eq!(receiver.got("", "/data/0/n/value"), numbers);
}

#[test]
fn a_damaged_backup_is_refused_before_anything_changes() {
    let (server, folder) = (Server::start(), tempfile::tempdir().unwrap());
    server.admin().create(json!({"id": "urn:a", "type": "T", "colour": "green"}));
    let (good, file, target) =
        (success(server.command("backup").arg("-")), folder.path().join("backup"), folder.path().join("new"));
    let refusal = |bytes: &[u8], key| {
        std::fs::write(&file, bytes).unwrap();
        let said = failure(
            twinward().arg("restore").arg(&file).arg("--data").arg(&target).env("TWINWARD_SECRET_KEY", key),
        );
        assert!(!target.exists(), "{said}");
        said
    };
    let (key, lines) = (
        std::fs::read_to_string(server.data().join("twinward.key")).unwrap(),
        Vec::from_iter(good.split_inclusive('\n')),
    );
    for (bytes, cause) in [
        (good.as_bytes()[..good.len() / 2].to_vec(), "cut short"),
        (lines[..lines.len() - 1].concat().into(), "cut short"),
        ([&lines[..1], &lines[2..]].concat().concat().into(), "altered"),
        (good.replace("green", "greed").into(), "altered"),
        (good.repeat(2).into(), "altered"),
        (good.replacen(":5}", ":99}", 1).into(), "format 99"),
        (utf16(&good), "does not start like one"),
        (Vec::new(), "does not start like one"),
    ] {
        let said = refusal(&bytes, key.clone());
        assert!(said.contains(cause), "{said}");
    }
    assert!(refusal(good.as_bytes(), "A".repeat(43) + "=").contains("another secret key"));
    assert!(failure(server.command("backup").arg(&file)).contains("exists already"));
    let mut server = server;
    server.kill();
    assert!(failure(server.command("restore").arg(&file)).contains("not empty"));
}

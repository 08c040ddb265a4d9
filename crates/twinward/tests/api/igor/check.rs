//! `twinward check`, on a database that was damaged from outside.
use serde_json::json;

use super::SUBTREE;
use crate::support::{Server, twinward};

#[test]
fn each_kind_of_damage_grants_nothing_is_found_and_is_repaired_without_reviving_a_right() {
    let mut server = Server::embedded();
    let (admin, ann) = (server.admin(), server.user("ann", "USER"));
    admin.put_data("vault", json!({"a": 1, "b": 2})).is(200);
    admin.action(json!({"name": "ring", "url": "/data/sandbox/rang", "method": "PUT"}));
    let on = |path: &str, parent: &str| {
        admin.capability(
            json!({"parent": parent, "obj": path, "get": SUBTREE, "delegate": true, "holder": "admins"}),
        )
    };
    let lost = on("/data/vault", "admin-data");
    let orphan = on("/data/vault", &lost);
    let below_orphan = admin.bearer(&admin.export(&orphan, "s"));
    let [widened, misplaced, shadow, copy] =
        [(); 4].map(|()| on("/data/vault/a", &on("/data/vault/a", "admin-data")));
    let sound = admin.sensor(json!({"obj": "/data/vault/b", "get": "self"}));
    server.kill();

    let data = server.data();
    let check = |flags: &[&str]| {
        let output = twinward().arg("check").arg("--data").arg(&data).args(flags).output().unwrap();
        (output.status.success(), String::from_utf8(output.stdout).unwrap())
    };
    assert_eq!(check(&[]), (true, "Nothing is wrong.\n".to_owned()));
    let to_ann = format!("'$.holder', json('{{\"user\": \"{}\"}}')", ann.uuid);
    let damage = format!(
        r#"DELETE FROM records WHERE id IN ('{lost}', 'vault') OR kind = 'action';
        UPDATE records SET body = json_set(body, '$.grant.object', '/data', {to_ann}) WHERE id = '{widened}';
        UPDATE records SET body = json_set(body, '$.holder', json('{{"plugin": "gone"}}')) WHERE id = '{misplaced}';
        UPDATE records SET id = 'default-status', body = json_set(body, '$.id', 'default-status', {to_ann}) WHERE id = '{shadow}';
        UPDATE records SET body = json_set(body, '$.id', '{misplaced}', {to_ann}) WHERE id = '{copy}';"#
    );
    rusqlite::Connection::open(data.join("twinward.db")).unwrap().execute_batch(&damage).unwrap();
    let grants_only_what_is_sound = |server: &mut Server| {
        server.restart();
        [&ann, &below_orphan].into_iter().for_each(|it| _ = it.at(server).get("/data/vault/a").is(401));
        assert_eq!(sound.at(server).text("vault/b"), "2");
    };
    grants_only_what_is_sound(&mut server);
    server.kill();

    let (is_sound, report) = check(&[]);
    let found = [
        "structure: the section \"vault\"",
        "index: an action",
        "standard capabilities:",
        "its parent does not exist",
        "its id is not its own",
        "child within parent:",
        "holders:",
    ];
    assert!(
        !is_sound && found.iter().all(|fault| report.contains(fault)) && !report.contains("repaired"),
        "{report}"
    );
    assert!(check(&["--fix"]).0);
    assert_eq!(check(&[]), (true, "Nothing is wrong.\n".to_owned()));

    grants_only_what_is_sound(&mut server);
    let repaired = server.admin().get(&format!("/capabilities/{orphan}")).ok();
    assert_eq!((&repaired["parent"], &repaired["holder"]), (&json!("root"), &json!("unused")));
    server.admin().get("/action/ring").is(200);
}

"""Gets, puts, posts and deletes through Igor's own client. Arguments: the URL, admin's password, and a token."""

import json
import sys

import igorVar

url, password, token = sys.argv[1:]


def is_refused(call, *arguments):
    try:
        call(*arguments)
    except igorVar.IgorError:
        return True
    return False


def exercise(server, path):
    assert server.put(f"{path}/state", "open", "text/plain").strip() == f"/data/{path}/state"
    assert server.get(f"{path}/state").strip() == "<state>open</state>"
    server.put(f"{path}/state", '{"state": {"angle": 45}}', "application/json")
    assert json.loads(server.get(f"{path}/state", format="application/json")) == {"state": {"angle": 45}}

    server.post(f"{path}/event", "<event>1</event>", "application/xml")
    assert server.post(f"{path}/event", "2", "text/plain").strip() == f"/data/{path}/event[2]"
    events = json.loads(server.get(f"{path}/event", format="application/json", variant="multi"))
    assert [item["event"] for item in events] == [1, 2]
    assert server.get(f"{path}/event[.>1]", format="text/plain").strip() == "2"

    server.delete(f"{path}/event")
    server.delete(f"{path}/state")
    assert is_refused(server.get, f"{path}/state")
    server.put(f"{path}/last", "é <&>", "text/plain")


exercise(igorVar.IgorServer(f"{url}/data/", credentials=f"admin:{password}"), "sandbox/ann")
sensor = igorVar.IgorServer(f"{url}/data/", bearer_token=token)
exercise(sensor, "sensors/door")
assert is_refused(sensor.get, "sandbox/ann")
assert is_refused(sensor.put, "sensors/window", "open", "text/plain")

"""Entities, batches, queries, history, subscriptions and contexts, through ngsildclient."""

import sys
import time
from urllib.parse import urlsplit

from ngsildclient import Client, Entity, SubscriptionBuilder
from ngsildclient.api.helper.temporal import TemporalQuery

url, key, tenant, receiver = sys.argv[1:]


def bearer(request):
    request.headers["Authorization"] = f"Bearer {key}"
    return request


def room(name, temperature, minute=0):
    entity = Entity("Room", name)
    entity.prop("temperature", temperature, observedat=f"2024-01-01T10:{minute:02}:00Z")
    entity.gprop("location", (48.85, 2.35))
    entity.rel("building", "Building:1")
    return entity


address = urlsplit(url)
client = Client(address.hostname, address.port, tenant=tenant or None, custom_auth=bearer, verbose=False)

assert client.create(room("a", 20))
assert client.create([room(f"n{number}", number) for number in range(120)]).ok
assert client.get("Room:a")["temperature"].value == 20
assert not client.exists("Room:private")
assert client.count(type="Room") == 121
assert len(client.query(type="Room", q="temperature>=10")) == 111
assert client.types.list() == ["Room"]

builder = SubscriptionBuilder(receiver).name("warm").select_id("urn:ngsi-ld:Room:a")
subscription = client.subscriptions.create(builder.watch(["temperature"]).query("temperature>30").build())
client.upsert(room("a", 25, minute=1))
client.upsert([room("a", 31, minute=2)])
for _ in range(300):
    if "timesSent" in client.subscriptions.get(subscription)["notification"]:
        break
    time.sleep(0.1)
assert client.subscriptions.delete("warm")
assert client.subscriptions.list() == []

since = TemporalQuery().after("2024-01-01T10:01:00Z")
[history] = client.temporal.query(type="Room", attrs=["temperature"], tq=since)
assert [value for value, _ in history["temperature"]["values"]] == [25, 31]
assert client.temporal.get("Room:a", verbose=True)["temperature"][0]["value"] == 20

client.contexts.add({"@context": {"Room": "http://example.org/Room"}})
[hosted] = client.contexts.list()
assert client.contexts.get(hosted.rsplit("/", 1)[1])["@context"] == {"Room": "http://example.org/Room"}

assert client.delete(client.query(type="Room")).ok
assert client.count(type="Room") == 0

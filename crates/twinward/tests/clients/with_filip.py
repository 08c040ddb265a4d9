"""Entities, attributes, batches, queries and subscriptions, through FiLiP."""

import sys
import time

import requests
from filip.clients.ngsi_ld.cb import ContextBrokerLDClient
from filip.models.base import FiwareLDHeader
from filip.models.ngsi_ld.context import ActionTypeLD, ContextLDEntity, ContextProperty
from filip.models.ngsi_ld.subscriptions import SubscriptionLD

url, key, tenant, receiver = sys.argv[1:]


def room(name, **values):
    attributes = {attribute: {"type": "Property", "value": value} for attribute, value in values.items()}
    return ContextLDEntity(id=f"urn:ngsi-ld:Room:{name}", type="Room", **attributes)


def temperature():
    return client.get_entity(first, options="keyValues").temperature


session = requests.Session()
session.headers["Authorization"] = f"Bearer {key}"
header = FiwareLDHeader(ngsild_tenant=tenant) if tenant else FiwareLDHeader()
client = ContextBrokerLDClient(url, session=session, fiware_header=header)
first = "urn:ngsi-ld:Room:a"

client.post_entity(room("a", temperature=20))
others = [room(f"n{number}", temperature=number % 30) for number in range(1050)]
client.entity_batch_operation(entities=others, action_type=ActionTypeLD.CREATE)
assert len(client.get_entity_list(entity_type="Room", limit=2000)) == 1051
assert len(client.get_entity_list(entity_type="Room", q="temperature>28")) == 35

client.append_entity_attributes(room("a", humidity=40))
assert client.get_entity(first).humidity.value == 40
client.delete_attribute(first, "humidity")
client.replace_existing_attributes_of_entity(room("a", temperature=21))
assert temperature() == 21

subscription_id = client.post_subscription(
    SubscriptionLD(
        entities=[{"type": "Room"}], q="temperature>40", notification={"endpoint": {"uri": receiver}}
    )
)
subscription = client.get_subscription(subscription_id)
subscription.q = "temperature>30"
client.update_subscription(subscription)
for value in (25, 31):
    client.update_entity_attribute(first, ContextProperty(value=value), "temperature")
for _ in range(300):
    if client.get_subscription(subscription_id).notification.timesSent:
        break
    time.sleep(0.1)
client.delete_subscription(subscription_id)
assert client.get_subscription_list() == []

client.entity_batch_operation(entities=others, action_type=ActionTypeLD.DELETE)
client.delete_entity_by_id(first)
assert client.get_entity_list(entity_type="Room") == []

# A city's vehicles. The crew maintains them without knowing where they are; the public sees only roughly that.
# Try it with: twinward policy test examples/fleet.yaml

users:
  mechanic: {roles: [USER]}
  resident: {roles: [USER]}

twins:
  - id: urn:city:van
    type: Vehicle
    scope: /City/North
    fuel: 18
    location: {type: Point, coordinates: [4.29655, 47.21718]}

expect:
  - {user: mechanic, can: update, twin: "urn:city:van", writable: [fuel], hidden: [location]}
  - {user: mechanic, cannot: delete, twin: "urn:city:van"}
  - {user: resident, can: read, twin: "urn:city:van", hidden: [fuel], blurred: [location]}
  - {user: public, cannot: update, twin: "urn:city:van", blurred: [location]}

groups:
  - name: Crew
    members: [user:mechanic]

permissions:
  - {assignee: group:Crew, action: write, target: {types: [Vehicle], scopes: ["/City/#"]}}
  - {assignee: public, action: read, target: {types: [Vehicle]}}

acls:
  - desc: Where vehicles are
    target: {types: [Vehicle]}
    statements:
      - condition: {$in: [$group:Crew, $user.groups]}
        rules:
          - {effect: Deny, action: Read, resources: .location}
      - condition: {}
        rules:
          - {effect: Deny, action: Read, resources: [".*", "-*->"]}
          - {effect: Blur, action: Read, resources: .location, params: {meters: 1000}}

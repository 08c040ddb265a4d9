# Flats. A tenant reads their own meter and sets their own heating. An inspector reads every meter, but only on site.

users:
  landlord: {roles: [PROVIDER]}
  tenant: {roles: [USER]}
  inspector: {roles: [INSPECTOR]}

twins:
  - {id: "urn:flat:1", type: Flat, _owner: landlord, energy: 2140, setpoint: 20, rent: 900}
  - {id: "urn:flat:2", type: Flat, _owner: landlord, energy: 2875, setpoint: 22, rent: 1100}

expect:
  - {user: tenant, can: update, twin: "urn:flat:1", writable: [setpoint], readOnly: [energy, rent]}
  - {user: tenant, cannot: read, twin: "urn:flat:2"}
  - {user: landlord, can: delete, twin: "urn:flat:2", writable: [rent]}
  - {user: inspector, cannot: read, twin: "urn:flat:2"}
  - user: inspector
    can: read
    twin: urn:flat:2
    context: {position: {type: Point, coordinates: [4.3001, 47.2]}}
    readable: [energy]
    hidden: [rent, setpoint]

roles:
  INSPECTOR:
    desc: Reads meters
    rules: {"AVATAR:Read": allowed, "AVATAR:Find": allowed}

permissions:
  - {assignee: user:tenant, action: write, target: {id: "urn:flat:1"}}
  - {assignee: role:INSPECTOR, action: read, target: {types: [Flat]}}

acls:
  - desc: Flats
    target: {types: [Flat]}
    statements:
      # A position is the caller's own claim. Add $context.trusted to require that a service has signed it.
      - condition: {$and: [{$in: [INSPECTOR, $user.roles]}, {$near: [{type: Point, coordinates: [4.3, 47.2]}, 100]}]}
        rules:
          - {effect: Deny, action: Read, resources: ".*"}
          - {effect: Allow, action: Read, resources: .energy}
      - condition: {$in: [INSPECTOR, $user.roles]}
        rules:
          - {effect: Deny, action: Read, resources: "."}
      - condition: {}
        rules:
          - {effect: Deny, action: Update, resources: ".*"}
          - {effect: Allow, action: Update, resources: .setpoint}

# A factory whose followers can do only what their actors allow, even with what is visible or their own.

users:
  fitter: {roles: [FOLLOWER], actors: [Fitter]}
  gateway: {roles: [FOLLOWER], actors: [Gateway]}

twins:
  - {id: "urn:pump:1", type: Pump, _owner: gateway, flow: 12}
  - {id: "urn:pump:2", type: Pump, flow: 7}
  - {id: "urn:safe:1", type: Safe, _visibility: 0, code: 4711}

expect:
  - {user: fitter, can: update, twin: "urn:pump:2", writable: [flow]}
  - {user: fitter, cannot: read, twin: "urn:safe:1"}
  - {user: gateway, can: update, twin: "urn:pump:1"}
  - {user: gateway, cannot: delete, twin: "urn:pump:1"}
  - {user: gateway, cannot: read, twin: "urn:pump:2"}

actors:
  - name: Fitter
    policies: [{type: Pump, operations: [read, update]}]
  - name: Gateway
    policies: [{type: Pump, operations: [create, read, update], checkUser: true}]

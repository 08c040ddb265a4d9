// Serves an OpenID provider on loopback whose tokens are shaped like Keycloak's. `POST /rotate` replaces its key.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const port = Number(process.argv[2]);

const clients = [
  {
    client_id: "importer",
    client_secret: "importer-secret",
    grant_types: ["client_credentials"],
    response_types: [],
    redirect_uris: [],
  },
  // A native client may come back to any port of a loopback address.
  {
    client_id: "console",
    client_secret: "console: secret",
    application_type: "native",
    redirect_uris: ["http://127.0.0.1/auth/callback"],
  },
];

function withNewKey() {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  return new Provider(`http://127.0.0.1:${port}`, {
    clients,
    jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid: randomUUID() }] },
    cookies: { keys: [randomUUID()] },
    pkce: { required: () => true },
    claims: { profile: ["preferred_username"], email: ["email"] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, preferred_username: sub }) }),
    extraTokenClaims: (_, token) =>
      token.accountId ? { groups: ["crew"] } : { realm_access: { roles: ["stellio-creator"] } },
    features: {
      clientCredentials: { enabled: true },
      resourceIndicators: {
        enabled: true,
        defaultResource: () => "urn:twinward",
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({ audience: "twinward", scope: "", accessTokenFormat: "jwt" }),
      },
    },
  }).callback();
}

let provider = withNewKey();
createServer((request, response) => {
  if (request.method === "POST" && request.url === "/rotate") {
    provider = withNewKey();
    response.writeHead(204).end();
  } else {
    provider(request, response);
  }
}).listen(port, "127.0.0.1");

// A token issuer as CI services have them: a discovery document with two fields, and a set of keys.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { CompactSign } from "jose";

export const SUBJECT = "repo:acme/app:ref:refs/heads/main";

export function newKey(alg: "RS256" | "ES256" = "ES256") {
  const pair =
    alg === "RS256"
      ? generateKeyPairSync("rsa", { modulusLength: 2048 })
      : generateKeyPairSync("ec", { namedCurve: "P-256" });
  return { ...pair, alg, kid: randomUUID() };
}

/** The caller stops it. */
export async function startIssuer(key = newKey()) {
  const server = createServer((request, response) => {
    const isForKeys = request.url === "/keys";
    if (!isForKeys) issuer.fetches++;
    const keys = issuer.keys.map(({ publicKey, kid }) => ({ ...publicKey.export({ format: "jwk" }), kid }));
    response.writeHead(issuer.status).end(JSON.stringify(isForKeys ? { keys } : issuer.discovery));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const issuer = {
    url,
    keys: [key],
    discovery: { issuer: url, jwks_uri: `${url}/keys` },
    status: 200,
    /** How often its discovery document was asked for. */
    fetches: 0,
    /** What a role needs to take its tokens. */
    trust: { issuer: url, audience: "varve", claims: { sub: "repo:acme/app:*" } },
    token(claims: object = {}, { privateKey, alg, kid } = issuer.keys[0]): Promise<string> {
      const now = Math.floor(Date.now() / 1000);
      const payload = { iss: url, aud: "varve", sub: SUBJECT, iat: now, nbf: now, exp: now + 300, ...claims };
      return new CompactSign(Buffer.from(JSON.stringify(payload)))
        .setProtectedHeader({ alg, kid })
        .sign(privateKey);
    },
    async stop() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
  return issuer;
}

export type Issuer = Awaited<ReturnType<typeof startIssuer>>;

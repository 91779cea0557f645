// Checks a token that an OpenID Connect issuer signed, such as a CI job's, and holds it against a role.

import * as jose from "jose";
import * as v from "valibot";
import type { RoleSettings } from "../../../contract/roles.ts";
import { VarveError } from "../../../shared/errors.ts";
import { MINUTE, SECOND } from "../../../shared/time.ts";
import { Glob } from "../../access/index.ts";
import type { Database } from "../../core/database.ts";
import { claimValues } from "../oidc/mapping.ts";
import { FRESH_MS, type IssuerKeys, isSameIssuer, refreshKeys, USABLE_MS } from "./issuer-keys.ts";

/** Only public keys can verify these. With HS256, the published key would do to sign. */
const ALGORITHMS = [
  ...["RS", "PS", "ES"].flatMap((family) => ["256", "384", "512"].map((bits) => family + bits)),
  ...["EdDSA", "Ed25519"],
];

/** How far the issuer's clock may be ahead. */
const SKEW_MS = MINUTE;

const Claims = v.looseObject({
  iss: v.string(),
  sub: v.pipe(v.string(), v.nonEmpty(), v.maxLength(512)),
  aud: v.union([v.string(), v.array(v.string())]),
  exp: v.number(),
  nbf: v.optional(v.number()),
  iat: v.optional(v.number()),
});
type Claims = v.InferOutput<typeof Claims>;

/** What a token showed, as far as the role asked. A session keeps it, to be held against the role again. */
export interface WebIdentity {
  issuer: string;
  audience: string;
  subject: string;
  /** For each claim that the role names, the value that matched. */
  claims: Record<string, string>;
}

function invalid(problem: string): VarveError {
  return new VarveError("InvalidIdentityToken", `The token ${problem}.`);
}

function decode(token: string): { header: jose.ProtectedHeaderParameters; payload: unknown } {
  try {
    return { header: jose.decodeProtectedHeader(token), payload: jose.decodeJwt(token) };
  } catch {
    throw invalid("is not a signed JWT");
  }
}

/** All that can be refused without the issuer's keys, so that it causes no fetch. */
function readClaims(token: string, issuer: string): Claims {
  const { header, payload } = decode(token);
  if (!ALGORITHMS.includes(header.alg ?? "")) throw invalid(`must be signed with ${ALGORITHMS.join(", ")}`);
  const parsed = v.safeParse(Claims, payload);
  if (!parsed.success) throw invalid(`has no valid claim ${v.getDotPath(parsed.issues[0])}`);
  const { iss, exp, nbf = 0, iat = 0 } = parsed.output;
  if (!isSameIssuer(iss, issuer)) throw invalid("is from another issuer than the role's");
  if (exp * SECOND <= Date.now()) {
    throw new VarveError("ExpiredTokenException", "The token has expired. Ask its issuer for a new one.");
  }
  if (Math.max(nbf, iat) * SECOND > Date.now() + SKEW_MS) throw invalid("is not valid yet");
  return parsed.output;
}

async function isSignedWith(
  token: string,
  { iss }: Claims,
  keys: IssuerKeys,
  maxAge: number,
): Promise<boolean> {
  const { published, fetchedAt } = keys;
  if (published?.issuer !== iss || Date.now() - fetchedAt >= maxAge) return false;
  // One at a time, since a token need not name its key. jose passes over those of another id, type or use.
  for (const key of published.keys) {
    const check = jose.compactVerify(token, jose.createLocalJWKSet({ keys: [key] }), {
      algorithms: ALGORITHMS,
    });
    if (await check.catch(() => null)) return true;
  }
  return false;
}

/** The claims of a token that `issuer` signed and that holds now. `known` is what D1 has of its keys. */
export async function verifyToken(
  db: Database,
  token: string,
  issuer: string,
  known: IssuerKeys,
): Promise<Claims> {
  const claims = readClaims(token, issuer);
  if (await isSignedWith(token, claims, known, FRESH_MS)) return claims;
  const latest = await refreshKeys(db, issuer, known);
  if (await isSignedWith(token, claims, latest, USABLE_MS)) return claims;
  if (latest.published && latest.failure === null) throw invalid("is not signed by a key of its issuer");
  const cause = latest.failure ?? "no answer came in time";
  throw new VarveError("IDPCommunicationError", `The issuer's keys could not be fetched: ${cause}.`);
}

/** Refuses a verified token that the role does not take. It is told its own values, never the role's. */
export function webIdentityOf(token: Claims, { audience, claims }: RoleSettings): WebIdentity {
  const audiences = [token.aud].flat();
  if (audience === null || !audiences.includes(audience)) {
    throw invalid(`is for the audience ${audiences.join(", ")}, which is not the role's`);
  }
  const matched = Object.entries(claims).map(([claim, pattern]): [string, string] => {
    const values = claimValues(token, claim);
    const glob = Glob.parse(pattern);
    const value = values.find((candidate) => glob.matches(candidate));
    if (value !== undefined) return [claim, value];
    const found = values.length > 0 ? `whose ${claim} is ${values.join(", ")}` : `without the claim ${claim}`;
    throw new VarveError("AccessDenied", `The role does not take a token ${found}.`);
  });
  return { issuer: token.iss, audience, subject: token.sub, claims: Object.fromEntries(matched) };
}

/** Whether the role as it is now would have taken the token. A claim that it did not ask for then is not known. */
export function isStillTaken(identity: WebIdentity, { issuer, audience, claims }: RoleSettings): boolean {
  const shown = new Map(Object.entries({ sub: identity.subject, ...identity.claims }));
  const holds = ([claim, pattern]: [string, string]): boolean => {
    const value = shown.get(claim);
    return value !== undefined && Glob.parse(pattern).matches(value);
  };
  const isSameTrust =
    issuer !== null && isSameIssuer(issuer, identity.issuer) && audience === identity.audience;
  return isSameTrust && Object.entries(claims).every(holds);
}

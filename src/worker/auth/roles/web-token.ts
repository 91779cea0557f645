// Verifies a token from an OpenID Connect issuer, such as a CI job's, and checks that a role trusts it.

import * as jose from "jose";
import * as v from "valibot";
import type { RoleSettings } from "../../../contract/roles.ts";
import { VarveError } from "../../../shared/errors.ts";
import { MINUTE, SECOND } from "../../../shared/time.ts";
import { Glob } from "../../access/index.ts";
import type { Database } from "../../core/database.ts";
import { claimValues } from "../oidc/mapping.ts";
import { FRESH_MS, type IssuerKeys, isSameIssuer, refreshKeys, USABLE_MS } from "./issuer-keys.ts";

/** Asymmetric algorithms only. With HS256, anyone could sign a token with the published key. */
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

/** The parts of a token that the role tested. The session keeps them, so that each request can test them again. */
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

/** Runs every check that needs no keys, so that a token which fails one causes no fetch. */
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
  // Keys are tried one by one, since a token need not name its key. jose refuses those of another id, type or use.
  for (const key of published.keys) {
    const check = jose.compactVerify(token, jose.createLocalJWKSet({ keys: [key] }), {
      algorithms: ALGORITHMS,
    });
    if (await check.catch(() => null)) return true;
  }
  return false;
}

/** Returns the claims of a token that `issuer` signed and that is valid now. `known` are its keys as cached in D1. */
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

/** Throws unless the role trusts this verified token. Errors show the token's values, never the role's patterns. */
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

/**
 * Whether the role's current settings still trust the identity. False if they test a claim that the session did not
 * keep.
 */
export function isStillTrusted(identity: WebIdentity, { issuer, audience, claims }: RoleSettings): boolean {
  const shown = new Map(Object.entries({ sub: identity.subject, ...identity.claims }));
  const holds = ([claim, pattern]: [string, string]): boolean => {
    const value = shown.get(claim);
    return value !== undefined && Glob.parse(pattern).matches(value);
  };
  const isSameTrust =
    issuer !== null && isSameIssuer(issuer, identity.issuer) && audience === identity.audience;
  return isSameTrust && Object.entries(claims).every(holds);
}

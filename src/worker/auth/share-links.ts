// A share link is an ordinary presigned URL, which the server signs with the credential that its maker came with. So
// it has the maker's current permissions, and stops working with that credential. Its key id has two special forms:
//
// - `share-LINK-KEY` wraps the signing key's id with the link's id. The signature covers both, so the link's id
//   cannot be removed, and the link works only while its row in `share_links` exists.
// - `link-MASTERKEY-IDENTITY` is the signing key of someone who signed in through a provider, and may have no access
//   key. Its secret is derived from the master key and the identity's id.

import { createHmac } from "node:crypto";
import { AwsV4Signer } from "aws4fetch";
import type { LinkRequest, ShareLink } from "../../contract/sign-in.ts";
import { visibleText } from "../../contract/visible-text.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Settings } from "../../shared/settings.ts";
import { isoTime, SECOND } from "../../shared/time.ts";
import { type Credential, callerQuery, credentialQuery, type LapsedCredential } from "../access/index.ts";
import { masterKeyId, requireMasterKey } from "../access/sealing.ts";
import { combine, constant, mapQuery, type Query, sql } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { newId } from "../core/ids.ts";
import { originOf } from "./cookies.ts";
import { isRecordedQuery, recordLink } from "./link-records.ts";
import { isTemporary, temporaryQuery } from "./roles/temporary.ts";
import type { CredentialIds } from "./sessions.ts";
import { canonicalPath, canonicalQuery, type Pair, timestampOf, uriEncode } from "./signing/v4.ts";

const IDENTITY_KEY_ID = /^link-([0-9a-f]{8})-([0-9a-f]{28})$/;
const RECORDED_KEY_ID = /^share-([0-9a-f]{28})-(.+)$/;

type SigningKey = Credential | LapsedCredential | null;

/** As `credentialQuery`, but also for the two forms of key id in links. Reading it throws for a revoked link. */
export function signerQuery(settings: Settings, accessKeyId: string): Query<SigningKey> {
  const [, linkId, signer] = RECORDED_KEY_ID.exec(accessKeyId) ?? [];
  if (!linkId || !signer) return keyOrIdentityQuery(settings, accessKeyId);
  const both = combine({
    recorded: isRecordedQuery(linkId, signer),
    credential: keyOrIdentityQuery(settings, signer),
  });
  return mapQuery(both, ({ recorded, credential }) => {
    // Throw instead of returning null, which would count opening an old link as a guess and could lock the address
    // out.
    if (!recorded || !credential) throw new VarveError("AccessDenied", "This link has been revoked.");
    return credential;
  });
}

function keyOrIdentityQuery(settings: Settings, accessKeyId: string): Query<SigningKey> {
  const [, keyId, identityId] = IDENTITY_KEY_ID.exec(accessKeyId) ?? [];
  if (!identityId) return credentialQuery(settings, accessKeyId);
  const masterKey = [settings.masterKey, ...settings.oldMasterKeys].find(
    (key) => key && masterKeyId(key) === keyId,
  );
  if (!masterKey) return constant(null);
  const secret = createHmac("sha256", masterKey).update(`varve share link: ${identityId}`).digest("hex");
  const owner = callerQuery(sql`(SELECT user_id FROM identities JOIN providers ON providers.id = provider_id
    WHERE identities.id = ${identityId} AND enabled)`);
  return mapQuery(owner, (caller) => {
    // A current `lastUsedAt` keeps `noteKeyUse` from updating a row that does not exist.
    if (caller) return { caller, accessKeyId, secret, lastUsedAt: Date.now(), expiresAt: null };
    const lapse = new VarveError("InvalidAccessKeyId", "The maker of this link can no longer sign in.");
    return { accessKeyId, secret, holder: null, lapse };
  });
}

function signingKeyId(settings: Settings, { accessKeyId, identityId }: CredentialIds): string {
  if (identityId) return `link-${masterKeyId(requireMasterKey(settings))}-${identityId}`;
  return accessKeyId ?? settings.root?.accessKeyId ?? "";
}

function objectUrl(exchange: Exchange, wanted: LinkRequest, signatureParameters: Pair[]): string {
  const segments = wanted.key.split("/");
  if (!wanted.key.isWellFormed() || segments.includes(".") || segments.includes("..")) {
    throw new VarveError(
      "InvalidArgument",
      "A link cannot name a key that has . or .. between its slashes, or is not Unicode.",
    );
  }
  const query = [...signatureParameters];
  if (wanted.version_id) query.push(["versionId", wanted.version_id.toWellFormed()]);
  if (wanted.download) {
    query.push([
      "response-content-disposition",
      `attachment; filename*=UTF-8''${uriEncode(visibleText(segments.at(-1) ?? ""))}`,
    ]);
  }
  const path = canonicalPath(`/${wanted.bucket}/${wanted.key}`);
  return originOf(exchange) + (query.length > 0 ? `${path}?${canonicalQuery(query)}` : path);
}

async function signingCredential(exchange: Exchange, credentialIds: CredentialIds): Promise<Credential> {
  const { db, settings } = exchange.runtime;
  const accessKeyId = signingKeyId(settings, credentialIds);
  const credential = await db.read(
    isTemporary(settings, accessKeyId)
      ? temporaryQuery(exchange, accessKeyId, credentialIds.sessionToken)
      : keyOrIdentityQuery(settings, accessKeyId),
  );
  if (credential && "caller" in credential) return credential;
  throw new VarveError("Unauthenticated", "The credential has just been revoked.");
}

export async function makeShareLink(
  exchange: Exchange,
  credentialIds: CredentialIds,
  wanted: LinkRequest,
): Promise<ShareLink> {
  const { db, settings } = exchange.runtime;
  const now = Date.now() - (Date.now() % SECOND);
  const expiresAt = now + wanted.expires_in * SECOND;
  const expires_at = isoTime(expiresAt);
  if (!settings.authentication) return { id: null, url: objectUrl(exchange, wanted, []), expires_at };
  const url = objectUrl(exchange, wanted, [["X-Amz-Expires", String(wanted.expires_in)]]);
  const credential = await signingCredential(exchange, credentialIds);
  const { caller, accessKeyId, secret, sessionToken } = credential;
  const sign = async (keyId: string): Promise<string> => {
    const signer = new AwsV4Signer({
      method: wanted.method,
      url,
      accessKeyId: keyId,
      secretAccessKey: secret,
      sessionToken,
      service: "s3",
      region: "auto",
      datetime: timestampOf(now),
      signQuery: true,
    });
    return (await signer.sign()).url.href;
  };
  // A temporary key's link ends with its session, so it needs no record.
  if (sessionToken) {
    const endsAt = Math.min(expiresAt, credential.expiresAt ?? expiresAt);
    return { id: null, url: await sign(accessKeyId), expires_at: isoTime(endsAt) };
  }
  const id = await recordLink(db, {
    ...wanted,
    id: newId(),
    userId: caller.id,
    signer: accessKeyId,
    expiresAt,
  });
  return { id, url: await sign(`share-${id}-${accessKeyId}`), expires_at };
}

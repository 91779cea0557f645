// The table `providers`: the OIDC providers that people can sign in with. Client secrets are sealed with the master
// key.
//
// Disabling a provider ends its sessions (trigger `provider_disabled_ends_sessions`). Deleting one deletes its
// identities and mapping rules (`provider_deleted`), and so its sessions (`identity_deleted_ends_sessions`).

import type { Provider, ProviderKind, ProviderSettings } from "../../../contract/sign-in.ts";
import { VarveError } from "../../../shared/errors.ts";
import type { Settings } from "../../../shared/settings.ts";
import { isoTime } from "../../../shared/time.ts";
import { openSecret, sealSecret } from "../../access/index.ts";
import {
  firstRow,
  guard,
  json,
  mapQuery,
  type Query,
  rows,
  type Sql,
  type Step,
  sql,
} from "../../core/database.ts";
import { isLoopback } from "../../core/outbound.ts";
import { GOOGLE_ISSUER } from "./mapping.ts";

const MAX_PROVIDERS = 20;
const DEFAULT_NAMES: Partial<Record<ProviderKind, string>> = {
  google: "Google",
  okta: "Okta",
  entra: "Microsoft",
};

export interface StoredProvider extends Omit<Provider, "has_client_secret"> {
  sealed_secret: string | null;
}

type ProviderRow = Omit<StoredProvider, "scopes" | "allowed_domains" | "enabled" | "created_at"> &
  Record<"scopes" | "allowed_domains", string> &
  Record<"enabled" | "created_at", number>;

function fromRow(row: ProviderRow): StoredProvider {
  return {
    ...row,
    scopes: JSON.parse(row.scopes),
    allowed_domains: JSON.parse(row.allowed_domains),
    enabled: row.enabled === 1,
    created_at: isoTime(row.created_at),
  };
}

export function toProvider({ sealed_secret, ...provider }: StoredProvider): Provider {
  return { ...provider, has_client_secret: sealed_secret !== null };
}

export function settingsOf({ sealed_secret, created_at, ...settings }: StoredProvider): ProviderSettings {
  return settings;
}

export function providersQuery(): Query<StoredProvider[]> {
  return mapQuery(rows<ProviderRow>(sql`SELECT * FROM providers ORDER BY id`), (found) => found.map(fromRow));
}

function noSuchProvider(id: string): VarveError {
  return new VarveError("NoSuchEntity", `There is no provider named ${id}.`);
}

/** Reading it throws `NoSuchEntity`. */
export function providerQuery(id: string): Query<StoredProvider> {
  return mapQuery(firstRow<ProviderRow>(sql`SELECT * FROM providers WHERE id = lower(${id})`), (row) => {
    if (!row) throw noSuchProvider(id);
    return fromRow(row);
  });
}

export function providerExists(id: string): Step {
  return guard(sql`EXISTS (SELECT 1 FROM providers WHERE id = ${id})`, () => noSuchProvider(id));
}

export function providerIsNew(id: string): Step {
  return guard(
    sql`NOT EXISTS (SELECT 1 FROM providers WHERE id = ${id})`,
    () => new VarveError("EntityAlreadyExists", `There is already a provider named ${id}.`),
  );
}

/** What a sealed client secret is bound to, so that it cannot be opened as another provider's. */
export function secretBinding(id: string): string {
  return `provider ${id}`;
}

export function clientSecretOf(settings: Settings, { id, sealed_secret }: StoredProvider): string | null {
  return sealed_secret && openSecret(settings, sealed_secret, secretBinding(id));
}

export function setSecretStep(settings: Settings, id: string, secret: string | null): Sql {
  const sealed = secret && sealSecret(settings, secret, secretBinding(id));
  return sql`UPDATE providers SET sealed_secret = ${sealed} WHERE id = ${id}`;
}

/** Returns the issuer's URL. The URL of its discovery document is accepted too, since people paste that. */
export function checkIssuerUrl(written: string, refuse: (problem: string) => VarveError): string {
  const text = written.replace(/\/\.well-known\/openid-configuration$/, "");
  const url = URL.parse(text);
  if (!url || !(url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url)))) {
    throw refuse("must be a URL that starts with https://");
  }
  if (url.search || url.hash || url.username || url.password)
    throw refuse("cannot have a query, a fragment or a password");
  return text;
}

function checkedIssuer({ id, kind, issuer }: ProviderSettings): string {
  const refuse = (reason: string): VarveError =>
    new VarveError("InvalidArgument", `The issuer of provider ${id} ${reason}.`);
  const text = checkIssuerUrl(issuer ?? (kind === "google" ? GOOGLE_ISSUER : ""), refuse);
  if (kind === "entra" && /^\/(common|organizations|consumers)\b/i.test(new URL(text).pathname)) {
    throw refuse("must name one tenant: https://login.microsoftonline.com/TENANT_ID/v2.0");
  }
  return text;
}

/**
 * Creates or changes a provider. The client secret is kept, unless the issuer changes: it must not be sent to
 * another.
 */
export function saveProviderSteps(provider: ProviderSettings): Step[] {
  const { id, kind, client_id, allowed_domains, enabled } = provider;
  const issuer = checkedIssuer(provider);
  const scopes = [...new Set(["openid", ...provider.scopes])];
  return [
    guard(
      sql`(SELECT count(*) FROM providers WHERE id <> ${id}) < ${MAX_PROVIDERS}`,
      () => new VarveError("InvalidRequest", `A deployment holds at most ${MAX_PROVIDERS} providers.`),
    ),
    // Subjects are unique only within an issuer, so people at a new issuer could be mistaken for the linked users.
    guard(
      sql`NOT EXISTS (SELECT 1 FROM providers JOIN identities ON provider_id = providers.id
                      WHERE providers.id = ${id} AND issuer <> ${issuer})`,
      () =>
        new VarveError(
          "InvalidRequest",
          `Provider ${id} has linked identities, so its issuer cannot change. Add a new provider.`,
        ),
    ),
    sql`INSERT INTO providers (id, kind, name, issuer, client_id, scopes, allowed_domains, enabled, created_at)
        VALUES (${id}, ${kind}, ${provider.name ?? DEFAULT_NAMES[kind] ?? id}, ${issuer}, ${client_id},
          ${json(scopes)}, ${json(allowed_domains)}, ${enabled}, ${Date.now()})
        ON CONFLICT (id) DO UPDATE SET
          kind = excluded.kind, name = excluded.name, issuer = excluded.issuer, client_id = excluded.client_id,
          scopes = excluded.scopes, allowed_domains = excluded.allowed_domains, enabled = excluded.enabled,
          sealed_secret = iif(issuer = excluded.issuer, sealed_secret, NULL)`,
  ];
}

/** Its identities, their sessions and its mapping rules go with it. The users stay. */
export function deleteProviderSteps(id: string): Step[] {
  return [providerExists(id), sql`DELETE FROM providers WHERE id = ${id}`];
}

// Tests a provider's settings, as far as that is possible without a person signing in.

import * as v from "valibot";
import type { ProviderCheck, ProviderTest } from "../../../contract/sign-in.ts";
import { httpOptions, ProviderClient, reasonOf } from "./client.ts";
import type { StoredProvider } from "./providers.ts";

type Finding = Omit<ProviderCheck, "name">;

const KeySet = v.object({ keys: v.pipe(v.array(v.object({ kty: v.string() })), v.nonEmpty()) });

function checkFlow(client: ProviderClient): Finding {
  const { response_types_supported: types, code_challenge_methods_supported: methods } = client.metadata;
  const { origin } = client.endpoint("authorization_endpoint");
  client.endpoint("token_endpoint");
  if (!types?.includes("code"))
    return { status: "failed", detail: "It does not offer the authorization code flow." };
  // Entra does PKCE without saying so.
  return methods?.includes("S256") || client.provider.kind === "entra"
    ? { status: "ok", detail: `People sign in at ${origin}, with PKCE.` }
    : { status: "warning", detail: "It does not say that it supports PKCE with S256." };
}

async function checkKeys(client: ProviderClient): Promise<Finding> {
  const url = client.endpoint("jwks_uri");
  const response = await fetch(url, { signal: httpOptions(client.provider).signal, redirect: "manual" });
  const set = v.safeParse(KeySet, await response.json().catch(() => null));
  return set.success
    ? { status: "ok", detail: `Keys published: ${set.output.keys.length}.` }
    : { status: "failed", detail: `${url} holds no keys to verify ID tokens with.` };
}

async function checkClient(client: ProviderClient, secret: string | null): Promise<Finding> {
  const { code, reason } = await client.probe(secret);
  // Some providers extend the standard codes, as in `invalid_client_id`.
  if (code?.startsWith("invalid_client") || code?.startsWith("unauthorized_client")) {
    return { status: "failed", detail: `The client ID or secret was refused: ${reason}.` };
  }
  return code?.startsWith("invalid_grant")
    ? { status: "ok", detail: "The provider did not object to the client ID or secret." }
    : { status: "warning", detail: `The client could not be confirmed: ${reason}.` };
}

function checkAudience({ kind, allowed_domains }: StoredProvider): Finding {
  if (allowed_domains.length > 0) {
    return { status: "ok", detail: `Only verified addresses at ${allowed_domains.join(", ")} may sign in.` };
  }
  return kind === "google"
    ? {
        status: "warning",
        detail: "Unless the OAuth app is internal, any Google account can sign in. Set allowed_domains.",
      }
    : { status: "ok", detail: "Everyone whom the provider lets through may sign in." };
}

async function run(
  name: ProviderCheck["name"],
  check: () => Finding | Promise<Finding>,
): Promise<ProviderCheck> {
  try {
    return { name, ...(await check()) };
  } catch (error) {
    return { name, status: "failed", detail: `${reasonOf(error)}.` };
  }
}

export async function checkProvider(
  provider: StoredProvider,
  secret: string | null,
  redirectUri: string,
): Promise<ProviderTest> {
  let client: ProviderClient;
  try {
    client = await ProviderClient.discover(provider, redirectUri);
  } catch (error) {
    return { ok: false, checks: [{ name: "discovery", status: "failed", detail: `${reasonOf(error)}.` }] };
  }
  const checks = await Promise.all([
    run("discovery", () => ({ status: "ok", detail: `The issuer is ${client.metadata.issuer}.` })),
    run("flow", () => checkFlow(client)),
    run("signing keys", () => checkKeys(client)),
    run("client", () => checkClient(client, secret)),
    run("audience", () => checkAudience(provider)),
  ]);
  return { ok: checks.every(({ status }) => status !== "failed"), checks };
}

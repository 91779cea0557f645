// Routes for identity providers. Disabling one fires `provider_disabled_ends_sessions`. Deleting one fires
// `provider_deleted`, which removes its identities and mapping rules.

import {
  NewProvider,
  type Provider,
  ProviderChange,
  type ProviderList,
  type ProviderTest,
} from "../../../contract/sign-in.ts";
import { auditStep } from "../../access/index.ts";
import { checkProvider } from "../../auth/oidc/check.ts";
import { redirectUriOf } from "../../auth/oidc/flow.ts";
import {
  clientSecretOf,
  deleteProviderSteps,
  providerExists,
  providerIsNew,
  providerQuery,
  providersQuery,
  saveProviderSteps,
  setSecretStep,
  settingsOf,
  toProvider,
} from "../../auth/oidc/providers.ts";
import type { Exchange } from "../../core/exchange.ts";
import { asAdmin } from "../admin/admin.ts";
import { type PathParameters, parseBody, route } from "../http.ts";

async function read({ runtime }: Exchange, id: string): Promise<Provider> {
  return toProvider(await runtime.db.read(providerQuery(id)));
}

async function list(exchange: Exchange): Promise<ProviderList> {
  const { found } = await asAdmin(exchange, providersQuery());
  return { providers: found.map(toProvider), redirect_uri: redirectUriOf(exchange) };
}

async function get(exchange: Exchange, { id = "" }: PathParameters): Promise<Provider> {
  await asAdmin(exchange);
  return read(exchange, id);
}

async function create(exchange: Exchange): Promise<Provider> {
  const { db, settings } = exchange.runtime;
  const { caller, body } = await asAdmin(exchange);
  const { client_secret = null, ...provider } = parseBody(NewProvider, body);
  await db.commit([
    providerIsNew(provider.id),
    ...saveProviderSteps(provider),
    setSecretStep(settings, provider.id, client_secret),
    auditStep(exchange, caller, {
      kind: "admin",
      action: "provider.create",
      target: provider.id,
      detail: provider,
    }),
  ]);
  return read(exchange, provider.id);
}

async function change(exchange: Exchange, parameters: PathParameters): Promise<Provider> {
  const { db, settings } = exchange.runtime;
  const { caller, body } = await asAdmin(exchange);
  const { client_secret, ...changes } = parseBody(ProviderChange, body);
  const provider = Object.assign(settingsOf(await db.read(providerQuery(parameters.id ?? ""))), changes);
  const { id } = provider;
  const detail = { ...changes, secret_changed: client_secret !== undefined };
  await db.commit([
    providerExists(id),
    ...saveProviderSteps(provider),
    ...(client_secret === undefined ? [] : [setSecretStep(settings, id, client_secret)]),
    auditStep(exchange, caller, { kind: "admin", action: "provider.update", target: id, detail }),
  ]);
  return read(exchange, id);
}

async function remove(exchange: Exchange, { id = "" }: PathParameters): Promise<void> {
  const { caller } = await asAdmin(exchange);
  await exchange.runtime.db.commit([
    ...deleteProviderSteps(id.toLowerCase()),
    auditStep(exchange, caller, { kind: "admin", action: "provider.delete", target: id }),
  ]);
}

async function test(exchange: Exchange, { id = "" }: PathParameters): Promise<ProviderTest> {
  const { db, settings } = exchange.runtime;
  await asAdmin(exchange);
  const provider = await db.read(providerQuery(id));
  return checkProvider(provider, clientSecretOf(settings, provider), redirectUriOf(exchange));
}

export const providerRoutes = [
  route("GET", "/admin/providers", list),
  route("POST", "/admin/providers", create),
  route("GET", "/admin/providers/:id", get),
  route("PATCH", "/admin/providers/:id", change),
  route("DELETE", "/admin/providers/:id", remove),
  route("POST", "/admin/providers/:id/test", test),
];

// Finds the Cloudflare account that a deploy goes to. It uses wrangler's credentials, and chooses among
// several accounts in the same order as wrangler.

import path from "node:path";
import { createInterface } from "node:readline";
import * as v from "valibot";
import type { Environment } from "../../local/data-folder.ts";
import { readTextFile } from "../../local/files.ts";
import { messageOf, VarveError } from "../../shared/errors.ts";
import type { Context } from "../context.ts";
import { type Api, listAll } from "./api.ts";
import { type Deployment, findUpwards, inherited } from "./configuration.ts";
import { runWrangler, type Wrangler } from "./wrangler.ts";

/** An `Api` whose paths are relative to `/accounts/<id>`. */
export interface Account extends Api {
  id: string;
  warn(...lines: string[]): void;
}

/**
 * For a check that a deploy can do without. If the call fails, this warns and returns null: the token may
 * lack a permission or the API may have changed, and plain wrangler would still deploy.
 */
export function nullWithWarning<T>(account: Account, question: string, call: Promise<T>): Promise<T | null> {
  return call.catch((error: unknown) => {
    account.signal?.throwIfAborted();
    account.warn(`Could not check ${question}. ${messageOf(error)}`);
    return null;
  });
}

const Credentials = v.pipe(
  v.string(),
  // Notices, such as that a proxy is in use, may come first.
  v.transform((output) => output.slice(output.search(/^\{/m))),
  v.parseJson(),
  v.union([v.object({ token: v.string() }), v.object({ key: v.string(), email: v.string() })]),
);
const Named = v.object({ id: v.string(), name: v.string() });
const Remembered = v.pipe(v.string(), v.parseJson(), v.object({ account: Named }));

async function savedCredentials(wrangler: Wrangler, args: string[]): Promise<Api["headers"] | null> {
  // Wrangler would copy the token into its log file.
  const quiet = { ...wrangler, environment: { WRANGLER_WRITE_LOGS: "false", WRANGLER_LOG: "log" } };
  const { output } = await runWrangler(quiet, ["auth", "token", "--json", ...args], { capture: true });
  const parsed = v.safeParse(Credentials, output);
  if (!parsed.success) return null;
  const found = parsed.output;
  return "token" in found
    ? { authorization: `Bearer ${found.token}` }
    : { "x-auth-key": found.key, "x-auth-email": found.email };
}

async function signIn(
  wrangler: Wrangler,
  args: string[],
  environment: Environment,
): Promise<Api["headers"] | null> {
  // Using the token directly saves a run of wrangler. A token in a .env file is left to wrangler, which
  // expands variables in it.
  const token = wrangler.context.terminal.environment.CLOUDFLARE_API_TOKEN?.trim();
  if (token && !environment.CLOUDFLARE_API_KEY) return { authorization: `Bearer ${token}` };
  const saved = await savedCredentials(wrangler, args);
  if (saved || !wrangler.context.terminal.stderr.isTTY || environment.CI) return saved;
  await runWrangler(wrangler, ["login"]);
  return savedCredentials(wrangler, args);
}

/** The account that the user once chose in this folder, when wrangler asked. */
async function rememberedAccount(environment: Environment): Promise<string | undefined> {
  const modules = findUpwards("node_modules");
  const folders = [
    environment.WRANGLER_CACHE_DIR,
    modules && `${modules}/.cache/wrangler`,
    ".wrangler/cache",
  ];
  for (const folder of folders) {
    const text = folder && (await readTextFile(path.join(folder, "wrangler-account.json")));
    const parsed = v.safeParse(Remembered, text);
    if (parsed.success) return parsed.output.account.id;
  }
  return undefined;
}

/** A login may see accounts that it is no member of. An API token often may not ask for memberships. */
async function usableAccounts(api: Api): Promise<v.InferOutput<typeof Named>[]> {
  const accounts = await listAll(api, "/accounts", Named);
  if (accounts.length < 2) return accounts;
  const memberships = await listAll(api, "/memberships", v.object({ account: Named })).catch(() => null);
  return accounts.filter(({ id }) => memberships?.some(({ account }) => account.id === id) ?? true);
}

async function chooseAccount(context: Context, api: Api, environment: Environment): Promise<string> {
  const remembered = await rememberedAccount(environment);
  const accounts = await usableAccounts(api).catch((error: unknown) => {
    if (remembered) return [{ id: remembered, name: "" }];
    context.warn(messageOf(error));
    return [];
  });
  const obvious = accounts.length === 1 ? accounts[0] : accounts.find(({ id }) => id === remembered);
  if (obvious) return obvious.id;

  const { stdin, stderr, signal } = context.terminal;
  context.warn(...accounts.map(({ id, name }, index) => `  ${index + 1}  ${name}  ${id}`));
  if (stderr.isTTY && accounts.length > 0) {
    stderr.write("Deploy to which account? Give its number: ");
    const lines = createInterface({ input: stdin, signal });
    const { value } = await lines[Symbol.asyncIterator]().next();
    lines.close();
    const chosen = accounts[Number(value) - 1];
    if (chosen) return chosen.id;
  }
  throw new VarveError(
    "OperationAborted",
    "Say which Cloudflare account to use, with CLOUDFLARE_ACCOUNT_ID or account_id in wrangler.toml.",
  );
}

/** Null if wrangler hands over no credentials. It picks them by the configuration and environment in `args`. */
export async function openAccount(
  wrangler: Wrangler,
  args: string[],
  deployment: Deployment,
  environment: Environment,
): Promise<Account | null> {
  const headers = await signIn(wrangler, args, environment);
  if (!headers) return null;
  const region = environment.CLOUDFLARE_COMPLIANCE_REGION ?? inherited(deployment, "compliance_region");
  const host = region === "fedramp_high" ? "api.fed.cloudflare.com" : "api.cloudflare.com";
  const api = {
    url: environment.CLOUDFLARE_API_BASE_URL || environment.CF_API_BASE_URL || `https://${host}/client/v4`,
    headers,
    signal: wrangler.context.terminal.signal,
  };
  const id =
    inherited(deployment, "account_id") ||
    environment.CLOUDFLARE_ACCOUNT_ID?.trim() ||
    environment.CF_ACCOUNT_ID?.trim() ||
    (await chooseAccount(wrangler.context, api, environment));
  return {
    ...api,
    id,
    url: `${api.url}/accounts/${id}`,
    warn: (...lines) => wrangler.context.warn(...lines),
  };
}

// Reads a wrangler configuration, and works out what one deployment of it consists of. Wrangler gets the
// result in a temporary file, so the user's file needs no ids and is never changed.

import { existsSync } from "node:fs";
import { rm, writeFile } from "node:fs/promises";
import path from "node:path";
import { type ParseError, parse as parseJsonc, printParseErrorCode } from "jsonc-parser";
import { parse as parseToml, stringify } from "smol-toml";
import { readTextFile } from "../../local/files.ts";
import { messageOf, VarveError } from "../../shared/errors.ts";

/** One binding, or a queue's consumer. */
export type Entry = Record<string, string | undefined>;

/** The settings that matter here, of the top level or of one environment. Wrangler checks the rest. */
export interface Section {
  name?: string;
  account_id?: string;
  compliance_region?: string;
  preview_urls?: boolean;
  limits?: object;
  route?: unknown;
  routes?: unknown[];
  vars?: Record<string, unknown>;
  r2_buckets?: Entry[];
  d1_databases?: Entry[];
  kv_namespaces?: Entry[];
  queues?: { producers?: Entry[]; consumers?: Entry[] };
  version_metadata?: object;
}

interface Configuration extends Section {
  keep_vars?: boolean;
  env?: Record<string, Section>;
}

/**
 * The Worker that one run of `varve deploy` uploads: the configuration's top level, or one of its
 * environments.
 */
export interface Deployment {
  /** The user's file. */
  file: string;
  /** The Worker's name. */
  name: string;
  configuration: Configuration;
  /** The part of `configuration` that holds this deployment's bindings and vars. */
  section: Section;
  /** The top level's ids and names that this environment does not use, as lines of TOML. */
  ignoredLines: string[];
}

/** Varve's stores: where each is declared, and the fields that tie it to one resource. */
export const STORES = {
  BLOBS: { list: "r2_buckets", identity: ["bucket_name"] },
  DB: { list: "d1_databases", identity: ["database_id", "database_name"] },
  KV: { list: "kv_namespaces", identity: ["id"] },
} as const;

export type Store = keyof typeof STORES;
export const STORE_NAMES = Object.keys(STORES) as Store[];

/** In the order in which wrangler looks for them. */
export const CONFIGURATION_NAMES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];

export function storeEntry(section: Section, store: Store): Entry | undefined {
  return section[STORES[store].list]?.find(({ binding }) => binding === store);
}

export function queueEntry(section: Section): Entry | undefined {
  return section.queues?.producers?.find(({ binding }) => binding === "JOBS");
}

/** The name that wrangler gives a resource which it creates. */
export function defaultName(worker: string, binding: string): string {
  return `${worker}-${binding.toLowerCase()}`;
}

/** A setting that an environment takes from the top level unless it has its own. */
export function inherited<Key extends keyof Section>(deployment: Deployment, key: Key): Section[Key] {
  return deployment.section[key] ?? deployment.configuration[key];
}

/** The name of the top level's Worker, if this environment inherits its routes and so would take them over. */
export function routeOwner({ name, configuration: top, section }: Deployment): string | null {
  const hasRoutes = ({ route, routes = [] }: Section): boolean => route !== undefined || routes.length > 0;
  const declaresOwn = section !== top && (section.route ?? section.routes) !== undefined;
  return name !== top.name && hasRoutes(top) && !declaresOwn ? (top.name ?? null) : null;
}

export function findUpwards(name: string, folder = process.cwd()): string | null {
  if (existsSync(path.join(folder, name))) return path.join(folder, name);
  return path.dirname(folder) === folder ? null : findUpwards(name, path.dirname(folder));
}

export function parseConfiguration(text: string, file: string): Record<string, unknown> {
  try {
    if (!/\.jsonc?$/i.test(file)) return parseToml(text.replace(/\r\n?/g, "\n"));
    const errors: ParseError[] = [];
    const parsed = parseJsonc(text, errors, { allowTrailingComma: true });
    const [first] = errors;
    if (!first) return { ...parsed };
    const line = text.slice(0, first.offset).split("\n").length;
    throw new SyntaxError(`${printParseErrorCode(first.error)} in line ${line}`);
  } catch (cause) {
    throw new VarveError("OperationAborted", `${file} cannot be read. ${messageOf(cause)}`, { cause });
  }
}

/**
 * Gives an environment each binding that it does not declare itself, without the top level's ids and names,
 * so that it gets resources of its own. If the file has no [env] sections, `section` is `top` itself.
 */
function giveOwnResources(top: Section, section: Section, name: string): Deployment["ignoredLines"] {
  const ignoredLines: string[] = [];
  const isBorrowed = (own: Entry | undefined): boolean => section === top || own === undefined;
  for (const store of STORE_NAMES) {
    const { list, identity } = STORES[store];
    const model = storeEntry(top, store);
    if (!model || !isBorrowed(storeEntry(section, store))) continue;
    const entry = { ...model };
    for (const field of identity) {
      // Plain wrangler would have used these ids only in a file without [env] sections, so only then are they
      // reported.
      if (entry[field] && section === top) ignoredLines.push(`${field} = "${entry[field]}"`);
      delete entry[field];
    }
    section[list] = [...(section[list] ?? []).filter((other) => other !== model), entry];
  }

  const producer = queueEntry(top);
  if (producer && isBorrowed(queueEntry(section))) {
    const consumer = top.queues?.consumers?.find(({ queue }) => queue === producer.queue);
    const { producers = [], consumers = [] } = section.queues ?? {};
    const queue = defaultName(name, "JOBS");
    section.queues = {
      producers: [...producers.filter((other) => other !== producer), { ...producer, queue }],
      consumers: [...consumers.filter((other) => other !== consumer), { ...consumer, queue }],
    };
  }
  section.version_metadata ??= top.version_metadata;
  return ignoredLines;
}

async function readConfiguration(
  given: string | undefined,
): Promise<{ file: string; configuration: Configuration }> {
  const file = given ?? CONFIGURATION_NAMES.map((name) => findUpwards(name)).find((found) => found !== null);
  const text = file === undefined ? null : await readTextFile(file);
  if (file === undefined || text === null) {
    const missing = given ?? "wrangler.toml here";
    throw new VarveError("OperationAborted", `There is no ${missing}. "varve init" writes one.`);
  }
  return { file, configuration: parseConfiguration(text, file) };
}

/** Workers Builds gives a `forcedName`, which wrangler prefers to the configuration's. */
export async function readDeployment(given?: string, env?: string, forcedName?: string): Promise<Deployment> {
  const { file, configuration } = await readConfiguration(given);
  if (typeof configuration.name !== "string" || configuration.name === "")
    throw new VarveError("OperationAborted", `${file} must give the Worker a name.`);
  // A folder from an earlier release may not say so yet.
  configuration.preview_urls ??= false;
  if (env === undefined) {
    configuration.name = forcedName || configuration.name;
    return { file, name: configuration.name, configuration, section: configuration, ignoredLines: [] };
  }

  const own = new Map(Object.entries(configuration.env ?? {}));
  if (own.size > 0 && !own.has(env)) {
    const known = [...own.keys()].join(", ");
    throw new VarveError("OperationAborted", `${file} has no [env.${env}]. Its environments are: ${known}.`);
  }
  const section = own.get(env) ?? configuration;
  const name = forcedName || (own.get(env)?.name ?? `${configuration.name}-${env}`);
  if (section !== configuration) section.name = name;
  // An environment that has the top level's name deploys the same Worker, so it keeps that Worker's
  // resources.
  const ignoredLines = name === configuration.name ? [] : giveOwnResources(configuration, section, name);
  return { file, name, configuration, section, ignoredLines };
}

/**
 * Writes the resolved configuration for as long as `use` runs. It goes beside the user's file, since its
 * paths are relative.
 */
export async function withConfigurationFile<T>(
  { file, configuration }: Deployment,
  use: (resolved: string) => Promise<T>,
): Promise<T> {
  const resolved = path.resolve(path.dirname(file), `wrangler.resolved-${process.pid}.toml`);
  await writeFile(resolved, stringify(configuration), { mode: 0o600 });
  try {
    return await use(resolved);
  } finally {
    await rm(resolved, { force: true });
  }
}

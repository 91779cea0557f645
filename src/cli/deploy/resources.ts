// Decides which bucket, database and namespace a deployment gets. In this order: the one that the configuration
// names, the one that the Worker has, and the one that an earlier try or a deleted Worker left behind under the
// default name. Wrangler creates what is then still missing. Nothing here changes the account.

import * as v from "valibot";
import { VarveError } from "../../core/errors.ts";
import type { Account } from "./account.ts";
import { callApi, listAll, unlessAbsent, unlessForbidden } from "./api.ts";
import {
  defaultName,
  type Entry,
  queueEntry,
  routeOwner,
  STORE_NAMES,
  STORES,
  type Store,
  storeEntry,
  type Target,
} from "./configuration.ts";
import { type Binding, bindingsOf, type DeployedWorker, otherWorkers, resourceOf } from "./workers.ts";

interface Kind {
  noun: string;
  /** The type of a Worker's binding to it. */
  type: string;
  /** The id of the resource with this name. */
  find(account: Account, name: string, entry: Entry): Promise<string | null>;
}

const KINDS: Record<Store, Kind> = {
  BLOBS: {
    noun: "R2 bucket",
    type: "r2_bucket",
    async find(account, name, { jurisdiction }): Promise<string | null> {
      const request = jurisdiction ? { headers: { "cf-r2-jurisdiction": jurisdiction } } : {};
      const bucket = callApi(account, `/r2/buckets/${name}`, v.object({}), request);
      return (await unlessAbsent(bucket, "noSuchBucket")) && name;
    },
  },
  DB: {
    noun: "D1 database",
    type: "d1",
    async find(account, name): Promise<string | null> {
      const database = callApi(account, `/d1/database/${name}`, v.object({ uuid: v.string() }));
      return (await unlessAbsent(database, "noSuchDatabase"))?.uuid ?? null;
    },
  },
  KV: {
    noun: "KV namespace",
    type: "kv_namespace",
    async find(account, name): Promise<string | null> {
      const Namespace = v.object({ id: v.string(), title: v.string() });
      const all = await listAll(account, "/storage/kv/namespaces", Namespace);
      return all.find(({ title }) => title === name)?.id ?? null;
    },
  },
};

/** A resource that may exist already, and that this Worker does not have yet. */
export interface Connection {
  store: Store;
  id: string;
  /** Such as "the D1 database varve-db". */
  description: string;
  /** Found by its default name, and not asked for in the configuration. */
  isLeftover: boolean;
}

/** Fills in the store's entry in the configuration. */
async function connect(
  account: Account,
  target: Target,
  bindings: Binding[],
  store: Store,
): Promise<Connection | null> {
  const entry = storeEntry(target.section, store);
  if (!entry) throw new VarveError("InvalidConfiguration", `${target.file} lacks the binding ${store}.`);
  const { noun, type, find } = KINDS[store];
  const [idField] = STORES[store].identity;
  const binding = bindings.find((each) => each.name === store && each.type === type);
  const bound = binding ? resourceOf(binding) : null;
  const given = entry[idField] || entry.database_name;

  if (!given && bound) {
    // Wrangler would keep it too, but makes a new one if it fails to read the Worker's settings.
    entry[idField] = bound;
    if (binding?.jurisdiction) entry.jurisdiction ??= binding.jurisdiction;
    return null;
  }
  const name = given || defaultName(target.name, store);
  const id = entry[idField] || (await unlessForbidden(find(account, name, entry)));
  if (!id || id === bound) return null;
  // Given a database's name, wrangler also checks its jurisdiction.
  if (!given) Object.assign(entry, store === "DB" ? { database_name: name } : { [idField]: id });
  return { store, id, description: `the ${noun} ${name}`, isLeftover: !given };
}

function refusal(reason: string, remedy: string): VarveError {
  return new VarveError("OperationAborted", `Nothing was deployed: ${reason}.\n${remedy}`);
}

const OWN_RESOURCES = "Give this Worker another name, or name other resources in its configuration.";

/** A program that is not Varve may share a resource that the user named, to back it up for example. */
function refuseShared({ store, id, description, isLeftover }: Connection, workers: DeployedWorker[]): void {
  for (const { name, bindings } of workers) {
    const uses = bindings.some((binding) => binding.type === KINDS[store].type && resourceOf(binding) === id);
    const isVarve = STORE_NAMES.every((each) => bindings.some((binding) => binding.name === each));
    if (uses && (isVarve || isLeftover))
      throw refusal(`${description} belongs to the Worker ${name}`, OWN_RESOURCES);
  }
}

/** A queue has one consumer, so another Worker would get this one's jobs. */
async function refuseSharedQueue(account: Account, target: Target): Promise<void> {
  const queue = queueEntry(target.section)?.queue ?? defaultName(target.name, "JOBS");
  const name = v.nullish(v.string());
  const consumers = v.nullish(v.array(v.object({ script: name, script_name: name, service: name })), []);
  const Queues = v.array(v.object({ queue_name: v.string(), consumers }));
  const queues = await unlessForbidden(callApi(account, `/queues?name=${encodeURIComponent(queue)}`, Queues));
  const other = queues
    ?.find(({ queue_name }) => queue_name === queue)
    ?.consumers.map(({ script, script_name, service }) => script ?? script_name ?? service)
    .find((worker) => worker && worker !== target.name);
  if (!other) return;
  throw refusal(
    `the queue ${queue} belongs to the Worker ${other}`,
    `Name another queue in ${target.file}, for the producer and the consumer. If ${other} has moved to a ` +
      `queue of its own, run "npx wrangler queues consumer remove ${queue} ${other}".`,
  );
}

/** An environment inherits routes, and a deploy moves a custom domain to the Worker that asked last. */
async function refuseSharedRoutes(account: Account, target: Target): Promise<void> {
  const owner = routeOwner(target);
  if (owner === null || (await bindingsOf(account, owner)) === null) return;
  throw refusal(
    `this environment would take over the routes of the Worker ${owner}`,
    `Give it an [env] section in ${target.file} with routes of its own, or with routes = [].`,
  );
}

/** Whether Varve has used the database. One that another program has used is refused. */
async function holdsIndex(account: Account, { id, description, isLeftover }: Connection): Promise<boolean> {
  const Answer = v.array(v.object({ results: v.array(v.object({ name: v.string() })) }));
  const json = { sql: "SELECT name FROM sqlite_master WHERE type = 'table'" };
  const query = callApi(account, `/d1/database/${id}/query`, Answer, { method: "POST", json });
  // What the user named is wrangler's to judge: an id may be wrong in ways that it explains better.
  const answer = await (isLeftover ? unlessForbidden(query) : query.catch(() => null));
  const tables = (answer?.[0]?.results ?? [])
    .map(({ name }) => name)
    .filter((name) => !/^(_cf_|sqlite_|d1_migrations$)/.test(name));
  const isVarve = ["buckets", "versions", "contents"].every((name) => tables.includes(name));
  if (isLeftover && tables.length > 0 && !isVarve)
    throw refusal(`${description} holds another program's tables`, OWN_RESOURCES);
  return isVarve;
}

/** Writes the choices into `target`. Gives those that are new to the Worker. */
export async function connectResources(
  account: Account,
  target: Target,
  bindings: Binding[],
): Promise<{ connections: Connection[]; hasOldIndex: boolean }> {
  await refuseSharedQueue(account, target);
  await refuseSharedRoutes(account, target);
  const found = await Promise.all(STORE_NAMES.map((store) => connect(account, target, bindings, store)));
  const connections = found.filter((connection) => connection !== null);
  const workers = connections.length > 0 ? await otherWorkers(account, target.name) : [];
  for (const connection of connections) refuseShared(connection, workers);
  const database = connections.find(({ store }) => store === "DB");
  return { connections, hasOldIndex: database !== undefined && (await holdsIndex(account, database)) };
}

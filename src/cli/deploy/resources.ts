// Decides which bucket, database and namespace a deployment gets. In this order: the one that the configuration
// names, the one that the Worker has, and the one that an earlier try or a deleted Worker left behind under the
// default name. Wrangler creates what is then still missing. Nothing here changes the account.

import * as v from "valibot";
import { VarveError } from "../../shared/errors.ts";
import { type Account, unlessUnanswered } from "./account.ts";
import { callApi, listAll, unlessAbsent } from "./api.ts";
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
import { contentsOf } from "./database.ts";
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

/** A resource that the Worker is to have. */
interface Connection {
  store: Store;
  id: string;
  /** Such as "the D1 database varve-db". */
  description: string;
  /** A leftover was found by its default name, and not asked for in the configuration. */
  origin: "bound" | "named" | "leftover";
}

/** Stricter than the rule for a Worker's name, which may hold `_`. */
const BUCKET_NAME = /^[a-z0-9][a-z0-9-]{1,61}[a-z0-9]$/;

/** Fills in the store's entry in the configuration. Null if the resource is left to wrangler. */
async function connect(
  account: Account,
  target: Target,
  bindings: Binding[],
  store: Store,
): Promise<Connection | null> {
  const entry = storeEntry(target.section, store);
  if (!entry) throw refusal(`${target.file} lacks the binding ${store}`, "Declare it as `varve init` does.");
  const { noun, type, find } = KINDS[store];
  const [idField] = STORES[store].identity;
  const binding = bindings.find((each) => each.name === store && each.type === type);
  const bound = binding ? resourceOf(binding) : null;
  const given = entry[idField] || entry.database_name;

  if (!given && bound) {
    // Wrangler would keep it too, but makes a new one if it fails to read the Worker's settings.
    entry[idField] = bound;
    if (binding?.jurisdiction) entry.jurisdiction ??= binding.jurisdiction;
    return { store, id: bound, description: `the ${noun} ${bound}`, origin: "bound" };
  }
  const name = given || defaultName(target.name, store);
  const description = `the ${noun} ${name}`;
  // Wrangler would find out only after it has created the other stores.
  if (store === "BLOBS" && !BUCKET_NAME.test(name)) {
    throw refusal(
      `${description} cannot exist`,
      "Its name takes up to 63 lower-case letters, digits and dashes. Rename the Worker or the environment, or set bucket_name.",
    );
  }
  const id =
    entry[idField] || (await unlessUnanswered(account, `for ${description}`, find(account, name, entry)));
  if (bound && id !== bound)
    account.warn(
      `${target.file} names ${description}. If that is not ${bound}, the Worker leaves its data there.`,
    );
  if (!id) return null;
  if (given) return { store, id, description, origin: id === bound ? "bound" : "named" };
  // Given a database's name, wrangler also checks its jurisdiction.
  Object.assign(entry, store === "DB" ? { database_name: name } : { [idField]: id });
  return { store, id, description, origin: "leftover" };
}

function refusal(reason: string, remedy: string): VarveError {
  return new VarveError("OperationAborted", `Nothing was deployed: ${reason}.\n${remedy}`);
}

const OWN_RESOURCES = "Give this Worker another name, or name other resources in its configuration.";

/** Wrangler alone would stop here too, since the name is taken. */
function unknownOwner({ description }: Connection): VarveError {
  return refusal(
    `${description} exists already, and it is not clear whose it is`,
    "If it is this deployment's, name it in the configuration. Otherwise give this Worker another name.",
  );
}

/** A program that is not Varve may share a resource that the user named, to back it up for example. */
function refuseShared(connection: Connection, workers: DeployedWorker[] | null): void {
  const { store, id, description, origin } = connection;
  if (!workers && origin === "leftover") throw unknownOwner(connection);
  for (const { name, bindings } of workers ?? []) {
    const uses = bindings.some((binding) => binding.type === KINDS[store].type && resourceOf(binding) === id);
    const isVarve = STORE_NAMES.every((each) => bindings.some((binding) => binding.name === each));
    if (uses && (isVarve || origin === "leftover"))
      throw refusal(`${description} belongs to the Worker ${name}`, OWN_RESOURCES);
  }
}

/** A queue has one consumer, so another Worker would get this one's jobs. */
async function refuseSharedQueue(account: Account, target: Target): Promise<void> {
  const queue = queueEntry(target.section)?.queue ?? defaultName(target.name, "JOBS");
  const name = v.nullish(v.string());
  const consumers = v.nullish(v.array(v.object({ script: name, script_name: name, service: name })), []);
  const Queues = v.array(v.object({ queue_name: v.string(), consumers }));
  const listing = callApi(account, `/queues?name=${encodeURIComponent(queue)}`, Queues);
  const queues = await unlessUnanswered(account, `who uses the queue ${queue}`, listing);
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

/** The keys that the database's contents need. A leftover that another program has used is refused. */
async function inspectDatabase(account: Account, database: Connection): Promise<string[]> {
  const { id, description, origin } = database;
  const contents = await unlessUnanswered(account, `what ${description} holds`, contentsOf(account, id));
  if (origin === "leftover" && !contents) throw unknownOwner(database);
  if (origin === "leftover" && contents?.isForeign)
    throw refusal(`${description} holds another program's tables`, OWN_RESOURCES);
  return contents?.neededKeys ?? [];
}

/** Writes the choices into `target`. Gives the keys that an index which is new to the Worker needs. */
export async function connectResources(
  account: Account,
  target: Target,
  bindings: Binding[],
): Promise<string[]> {
  await refuseSharedQueue(account, target);
  await refuseSharedRoutes(account, target);
  const found = await Promise.all(STORE_NAMES.map((store) => connect(account, target, bindings, store)));
  const connections = found.filter((connection) => connection !== null);
  const added = connections.filter(({ origin }) => origin !== "bound");
  // Plain wrangler gives an environment what the top level names, so it may have been sharing all along.
  const suspects = target.setAside.length > 0 ? connections : added;
  if (suspects.length > 0) {
    const workers = await unlessUnanswered(
      account,
      "what other Workers use",
      otherWorkers(account, target.name),
    );
    for (const connection of suspects) refuseShared(connection, workers);
  }

  // A deploy that ended before its secrets were set has bound the database, but has given it no keys.
  const hasSecrets = bindings.some(({ name }) => name === "VARVE_MASTER_KEY");
  const database = (hasSecrets ? added : connections).find(({ store }) => store === "DB");
  const neededKeys = database ? await inspectDatabase(account, database) : [];
  for (const { description, origin } of added)
    if (origin === "leftover") account.warn(`Found ${description} from an earlier deploy.`);
  return neededKeys;
}

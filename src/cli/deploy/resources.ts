// Decides which bucket, database and namespace a deployment gets. In this order: the one that the configuration
// names, the one that the Worker has, and the one that an earlier try or a deleted Worker left behind under the
// default name. Wrangler creates what is then still missing. Nothing here changes the account.

import * as v from "valibot";
import { VarveError } from "../../shared/errors.ts";
import { type Account, nullWithWarning } from "./account.ts";
import { callCloudflare, listAll, unlessAbsent } from "./api.ts";
import {
  type Deployment,
  defaultName,
  type Entry,
  queueEntry,
  routeOwner,
  STORE_NAMES,
  STORES,
  type Store,
  storeEntry,
} from "./configuration.ts";
import { inspectTables } from "./database.ts";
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
      const bucket = callCloudflare(account, `/r2/buckets/${name}`, v.object({}), request);
      return (await unlessAbsent(bucket, "noSuchBucket")) && name;
    },
  },
  DB: {
    noun: "D1 database",
    type: "d1",
    async find(account, name): Promise<string | null> {
      const database = callCloudflare(account, `/d1/database/${name}`, v.object({ uuid: v.string() }));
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
interface Resource {
  store: Store;
  id: string;
  /** Such as "the D1 database varve-db". */
  description: string;
  /**
   * `bound`: the Worker has it already. `named`: the configuration names it. `leftover`: it was found under
   * the default name.
   */
  origin: "bound" | "named" | "leftover";
}

/** Stricter than the rule for a Worker's name, which may hold `_`. */
const BUCKET_NAME = /^[a-z0-9][a-z0-9-]{1,61}[a-z0-9]$/;

/** Fills in the store's entry in the configuration. Null if the resource is left to wrangler. */
async function chooseResource(
  account: Account,
  deployment: Deployment,
  bindings: Binding[],
  store: Store,
): Promise<Resource | null> {
  const entry = storeEntry(deployment.section, store);
  if (!entry)
    throw refusal(`${deployment.file} lacks the binding ${store}`, "Declare it as `varve init` does.");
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
  const name = given || defaultName(deployment.name, store);
  const description = `the ${noun} ${name}`;
  // Wrangler would find out only after it has created the other stores.
  if (store === "BLOBS" && !BUCKET_NAME.test(name)) {
    throw refusal(
      `${description} cannot exist`,
      "Its name takes up to 63 lower-case letters, digits and dashes. Rename the Worker or the environment, or set bucket_name.",
    );
  }
  const id =
    entry[idField] || (await nullWithWarning(account, `for ${description}`, find(account, name, entry)));
  if (bound && id !== bound)
    account.warn(
      `${deployment.file} names ${description}. If that is not ${bound}, the Worker leaves its data there.`,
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

/**
 * For a leftover whose owner could not be checked. Plain wrangler would fail here too, since the name is
 * taken.
 */
function unknownOwner({ description }: Resource): VarveError {
  return refusal(
    `${description} exists already, and it is not clear whose it is`,
    "If it is this deployment's, name it in the configuration. Otherwise give this Worker another name.",
  );
}

/**
 * Refuses a resource that another Varve uses, or a leftover that any other Worker uses. A resource that the
 * user named may be shared with a Worker that is not Varve, such as one that backs it up.
 */
function refuseShared(resource: Resource, workers: DeployedWorker[] | null): void {
  const { store, id, description, origin } = resource;
  if (!workers && origin === "leftover") throw unknownOwner(resource);
  for (const { name, bindings } of workers ?? []) {
    const uses = bindings.some((binding) => binding.type === KINDS[store].type && resourceOf(binding) === id);
    const isVarve = STORE_NAMES.every((each) => bindings.some((binding) => binding.name === each));
    if (uses && (isVarve || origin === "leftover"))
      throw refusal(`${description} belongs to the Worker ${name}`, OWN_RESOURCES);
  }
}

/** A queue has one consumer, so another Worker would get this one's jobs. */
async function refuseSharedQueue(account: Account, deployment: Deployment): Promise<void> {
  const queue = queueEntry(deployment.section)?.queue ?? defaultName(deployment.name, "JOBS");
  const name = v.nullish(v.string());
  const consumers = v.nullish(v.array(v.object({ script: name, script_name: name, service: name })), []);
  const Queues = v.array(v.object({ queue_name: v.string(), consumers }));
  const listing = callCloudflare(account, `/queues?name=${encodeURIComponent(queue)}`, Queues);
  const queues = await nullWithWarning(account, `who uses the queue ${queue}`, listing);
  const other = queues
    ?.find(({ queue_name }) => queue_name === queue)
    ?.consumers.map(({ script, script_name, service }) => script ?? script_name ?? service)
    .find((worker) => worker && worker !== deployment.name);
  if (!other) return;
  throw refusal(
    `the queue ${queue} belongs to the Worker ${other}`,
    `Name another queue in ${deployment.file}, for the producer and the consumer. If ${other} has moved to a ` +
      `queue of its own, run "npx wrangler queues consumer remove ${queue} ${other}".`,
  );
}

/** An environment inherits routes, and a deploy moves a custom domain to the Worker that asked last. */
async function refuseSharedRoutes(account: Account, deployment: Deployment): Promise<void> {
  const owner = routeOwner(deployment);
  if (owner === null || (await bindingsOf(account, owner)) === null) return;
  throw refusal(
    `this environment would take over the routes of the Worker ${owner}`,
    `Give it an [env] section in ${deployment.file} with routes of its own, or with routes = [].`,
  );
}

/** The keys that the database's contents need. A leftover that another program has used is refused. */
async function inspectDatabase(account: Account, database: Resource): Promise<string[]> {
  const { id, description, origin } = database;
  const contents = await nullWithWarning(account, `what ${description} holds`, inspectTables(account, id));
  if (origin === "leftover" && !contents) throw unknownOwner(database);
  if (origin === "leftover" && contents?.isForeign)
    throw refusal(`${description} holds another program's tables`, OWN_RESOURCES);
  return contents?.neededKeys ?? [];
}

/**
 * Writes the chosen resources into `deployment`. Returns the names of the secrets that the database's data
 * needs, if the database is new to this Worker or the Worker has no keys yet.
 */
export async function connectResources(
  account: Account,
  deployment: Deployment,
  bindings: Binding[],
): Promise<string[]> {
  await refuseSharedQueue(account, deployment);
  await refuseSharedRoutes(account, deployment);
  const found = await Promise.all(
    STORE_NAMES.map((store) => chooseResource(account, deployment, bindings, store)),
  );
  const resources = found.filter((resource) => resource !== null);
  const added = resources.filter(({ origin }) => origin !== "bound");
  // Plain wrangler gives an environment the top level's resources, so even those that are bound already may
  // be shared.
  const maybeShared = deployment.ignoredLines.length > 0 ? resources : added;
  if (maybeShared.length > 0) {
    const workers = await nullWithWarning(
      account,
      "what other Workers use",
      otherWorkers(account, deployment.name),
    );
    for (const resource of maybeShared) refuseShared(resource, workers);
  }

  // A deploy that ended before its secrets were set has bound the database, but has given it no keys.
  const hasSecrets = bindings.some(({ name }) => name === "VARVE_MASTER_KEY");
  const database = (hasSecrets ? added : resources).find(({ store }) => store === "DB");
  const neededKeys = database ? await inspectDatabase(account, database) : [];
  for (const { description, origin } of added)
    if (origin === "leftover") account.warn(`Found ${description} from an earlier deploy.`);
  return neededKeys;
}

// A stand-in for Cloudflare's API on loopback: one account, and the routes that wrangler and `varve deploy`
// call. Routes, statuses and codes are those that wrangler's source expects and Cloudflare's docs give.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { DatabaseSync } from "node:sqlite";
import { buffer } from "node:stream/consumers";
import { IttyRouter, withParams } from "itty-router";
import { onTestFinished } from "vitest";

export const TOKEN = "token-for-the-stand-in";
export const ACCOUNT_ID = "a".repeat(32);

export interface Binding {
  name: string;
  type: string;
  [field: string]: string;
}

export interface Worker {
  /** Vars and secrets too, with their values. */
  bindings: Binding[];
  metadata: { main_module?: string; compatibility_date?: string; compatibility_flags?: string[] };
  modules: File[];
  observability?: object;
  previews: boolean;
  crons: string[];
  /** "api" makes wrangler ask before it overwrites the Worker. */
  source: string;
}

interface Consumer {
  consumer_id: string;
  type: string;
  script: string;
  settings: Record<string, number>;
}

class Refusal extends Error {
  readonly status: number;
  readonly code: number;

  constructor(status: number, code: number, message: string) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

function refuse(status: number, code: number, message: string): never {
  throw new Refusal(status, code, message);
}

export class Cloudflare {
  url = "";
  isPaid = true;
  hasR2 = true;
  accounts = [{ id: ACCOUNT_ID, name: "Example" }];
  /** Accounts that the login sees, but is no member of. */
  foreignAccounts: { id: string; name: string }[] = [];
  readonly workers = new Map<string, Worker>();
  readonly buckets = new Set<string>();
  /** `script` is SQL that makes its contents. */
  readonly databases: { uuid: string; name: string; script?: string }[] = [];
  readonly namespaces: { id: string; title: string }[] = [];
  readonly queues: { queue_id: string; queue_name: string; consumers: Consumer[] }[] = [];
  /** Such as "PUT /workers/scripts/varve", without the account's part of the path. */
  readonly calls: string[] = [];
  /** Calls that match are refused, with `afterEffect` once they have done their work. */
  fault: { calls: RegExp; status: number; afterEffect?: boolean } | null = null;
  readonly #versions = new Map<string, Pick<Worker, "bindings" | "metadata" | "modules">>();
  readonly #router = IttyRouter({ base: `/accounts/${ACCOUNT_ID}` }).all("*", withParams);

  /** Stops when the test ends. */
  async start() {
    this.#routeStores();
    this.#routeQueues();
    this.#routeWorkers();
    const server = createServer(async (incoming, outgoing) => {
      const body = await buffer(incoming);
      const request = new Request(this.url + incoming.url, {
        method: incoming.method,
        headers: incoming.headers as Record<string, string>,
        body: body.length > 0 ? body : null,
      });
      const [status, answer] = await this.#answer(request).then(
        (result) => [200, { success: true, errors: [], result }],
        ({ status = 500, code, message }) => [status, { success: false, errors: [{ code, message }] }],
      );
      outgoing.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(answer));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    onTestFinished(() => void server.close().closeAllConnections());
    return this;
  }

  /** The names of everything in the account. */
  inventory() {
    return [
      ...this.workers.keys(),
      ...this.buckets,
      ...this.databases.map(({ name }) => name),
      ...this.namespaces.map(({ title }) => title),
      ...this.queues.map(({ queue_name }) => queue_name),
    ].sort();
  }

  worker(name: string) {
    return this.workers.get(name) ?? refuse(404, 10007, "This Worker does not exist on your account.");
  }

  /** The names of the resources behind a Worker's bindings. */
  resourcesOf(name: string) {
    const names = this.worker(name).bindings.map(({ name, id, bucket_name, namespace_id, queue_name }) => [
      name,
      bucket_name ??
        queue_name ??
        this.databases.find(({ uuid }) => uuid === id)?.name ??
        this.namespaces.find(({ id }) => id === namespace_id)?.title,
    ]);
    return Object.fromEntries(names.filter(([, resource]) => resource));
  }

  secretsOf(name: string) {
    const secrets = this.worker(name).bindings.filter(({ type }) => type === "secret_text");
    return Object.fromEntries(secrets.map(({ name, text }) => [name, text]));
  }

  addWorker(name: string, bindings: Binding[] = []) {
    this.workers.set(name, {
      bindings,
      metadata: {},
      modules: [],
      previews: true,
      crons: [],
      source: "wrangler",
    });
    return this.worker(name);
  }

  deleteWorker(name: string) {
    this.workers.delete(name);
    for (const queue of this.queues)
      queue.consumers = queue.consumers.filter(({ script }) => script !== name);
  }

  async #answer(request: Request) {
    const { pathname } = new URL(request.url);
    const call = `${request.method} ${pathname.replace(`/accounts/${ACCOUNT_ID}`, "")}`;
    this.calls.push(call);
    if (request.headers.get("authorization") !== `Bearer ${TOKEN}`)
      refuse(403, 10000, "Authentication error");
    const fault = this.fault?.calls.test(call) ? this.fault : null;
    if (call === "GET /accounts" && !fault) return [...this.foreignAccounts, ...this.accounts];
    if (call === "GET /memberships" && !fault) return this.accounts.map((account) => ({ account }));
    const result = fault && !fault.afterEffect ? null : await this.#router.fetch(request);
    if (fault) refuse(fault.status, 10013, "An unknown error has occurred.");
    return result ?? refuse(404, 7000, `No route for ${call}`);
  }

  #database(key: string) {
    const found = this.databases.find(({ uuid, name }) => key === uuid || key === name);
    return found ?? refuse(404, 7404, "The database could not be found.");
  }

  #requireR2() {
    if (!this.hasR2) refuse(403, 10042, "Please enable R2 through the Cloudflare Dashboard.");
  }

  #routeStores() {
    const paged = <T>(items: T[], { page = 1, per_page = 20 }) =>
      items.slice((page - 1) * per_page, page * per_page);
    this.#router
      .all("/r2/*", () => this.#requireR2())
      .get("/r2/buckets", () => ({ buckets: [...this.buckets].map((name) => ({ name })) }))
      .get("/r2/buckets/:name", ({ name }) =>
        this.buckets.has(name) ? { name } : refuse(404, 10006, "The specified bucket does not exist."),
      )
      .post("/r2/buckets", async (request) => {
        const { name } = await request.json();
        if (this.buckets.has(name)) refuse(409, 10004, "The bucket you tried to create already exists.");
        this.buckets.add(name);
        return { name };
      })
      .get("/d1/database", ({ query }) => paged(this.databases, query))
      .get("/d1/database/:key", ({ key }) => this.#database(key))
      .post("/d1/database/:key/query", async (request) => {
        const database = new DatabaseSync(":memory:");
        database.exec(`CREATE TABLE _cf_KV (key); ${this.#database(request.key).script ?? ""}`);
        return [{ results: database.prepare((await request.json()).sql).all() }];
      })
      .post("/d1/database", async (request) => {
        const { name } = await request.json();
        if (this.databases.some((database) => database.name === name))
          refuse(409, 7502, "A database with that name already exists.");
        this.databases.push({ uuid: randomUUID(), name });
        return this.databases.at(-1);
      })
      .get("/storage/kv/namespaces", ({ query }) => paged(this.namespaces, query))
      .post("/storage/kv/namespaces", async (request) => {
        const { title } = await request.json();
        if (this.namespaces.some((namespace) => namespace.title === title))
          refuse(400, 10014, "A namespace with this account ID and title already exists.");
        this.namespaces.push({ id: randomUUID().replaceAll("-", ""), title });
        return this.namespaces.at(-1);
      });
  }

  #routeQueues() {
    const setConsumer = async (request) => {
      const { script_name: script, settings } = await request.json();
      const queue = this.queues.find(({ queue_id }) => queue_id === request.id);
      if (!queue || queue.consumers.some((consumer) => consumer.script !== script))
        refuse(400, 11004, "The queue already has a consumer.");
      queue.consumers = [{ consumer_id: "1", type: "worker", script, settings }];
      return queue.consumers[0];
    };
    this.#router
      .get("/queues", ({ query: { name } }) =>
        this.queues.filter(({ queue_name }) => !name || [name].flat().includes(queue_name)),
      )
      .post("/queues", async (request) => {
        const { queue_name } = await request.json();
        if (this.queues.some((queue) => queue.queue_name === queue_name))
          refuse(409, 11009, "The queue name is already taken.");
        this.queues.push({ queue_id: randomUUID(), queue_name, consumers: [] });
        return this.queues.at(-1);
      })
      .post("/queues/:id/consumers", setConsumer)
      .put("/queues/:id/consumers/:consumer", setConsumer);
  }

  /** Checks an upload as Cloudflare does, and resolves what it keeps from the version before. */
  async #readUpload(request: Request, name: string) {
    const form = await request.formData();
    const metadata = JSON.parse(await new Response(form.get("metadata")).text());
    if (metadata.limits && !this.isPaid)
      refuse(400, 100328, "CPU limits are not supported for the Free plan.");
    const earlier = this.workers.get(name)?.bindings ?? [];
    const bindings: Binding[] = (metadata.bindings ?? []).map((binding: Binding) =>
      binding.type === "inherit"
        ? (earlier.find(({ name }) => name === binding.name) ??
          refuse(400, 10057, `The binding ${binding.name} cannot be inherited.`))
        : binding,
    );
    for (const binding of bindings) {
      const { type, database_id, bucket_name } = binding;
      // A Worker's settings give a database's id under both names.
      if (type === "d1") binding.id = this.#database(database_id).uuid;
      if (type === "r2_bucket" && !this.buckets.has(bucket_name)) refuse(400, 10085, "R2 bucket not found.");
    }
    const kept = earlier.filter(
      ({ name, type }) =>
        metadata.keep_bindings?.includes(type) && !bindings.some((own) => own.name === name),
    );
    const modules = [...form].flatMap(([field, part]) =>
      field !== "metadata" && part instanceof File ? [part] : [],
    );
    return { bindings: [...bindings, ...kept], metadata, modules };
  }

  #routeWorkers() {
    const script = "/workers/scripts/:name";
    const shown = (name: string) =>
      this.worker(name).bindings.map(({ text, ...rest }) =>
        rest.type === "secret_text" ? rest : { ...rest, text },
      );
    const subdomain = (name: string) => ({ enabled: true, previews_enabled: this.worker(name).previews });
    const change = (name: string, changes: Partial<Worker>) =>
      Object.assign(this.worker(name), changes) && {};
    this.#router
      .get("/workers/subdomain", () => ({ subdomain: "example" }))
      .get("/workers/scripts", () => [...this.workers.keys()].map((id) => ({ id })))
      .get("/workers/workers/:name", ({ name }) => ({ subdomain: subdomain(name) }))
      .get("/workers/services/:name", ({ name }) => ({
        default_environment: { script: { tag: name, last_deployed_from: this.worker(name).source } },
      }))
      .put(script, async (request) => {
        const upload = await this.#readUpload(request, request.name);
        if (!this.workers.has(request.name)) this.addWorker(request.name);
        change(request.name, { ...upload, observability: upload.metadata.observability });
        return { id: request.name, deployment_id: randomUUID().replaceAll("-", "") };
      })
      .delete(script, ({ name }) => this.deleteWorker(name) ?? {})
      .post(`${script}/versions`, async (request) => {
        const id = randomUUID();
        this.#versions.set(id, await this.#readUpload(request, request.name));
        return { id, resources: { script: { etag: id } } };
      })
      .get(`${script}/deployments`, ({ name }) => this.worker(name) && { deployments: [] })
      .post(`${script}/deployments`, async (request) =>
        change(request.name, {
          ...this.#versions.get((await request.json()).versions[0].version_id),
          source: "wrangler",
        }),
      )
      .get(`${script}/settings`, ({ name }) => ({ bindings: shown(name) }))
      .patch(`${script}/script-settings`, async (request) => {
        const { observability = this.worker(request.name).observability } = await request.json();
        return change(request.name, { observability });
      })
      .get(`${script}/secrets`, ({ name }) => shown(name).filter(({ type }) => type === "secret_text"))
      .patch(`${script}/secrets-bulk`, async (request) => {
        const { secrets } = await request.json();
        const others = this.worker(request.name).bindings.filter(({ name }) => !(name in secrets));
        return change(request.name, { bindings: [...others, ...Object.values<Binding>(secrets)] });
      })
      .post(`${script}/subdomain`, async (request) => {
        const { enabled, previews_enabled: previews = enabled } = await request.json();
        change(request.name, { previews });
        return subdomain(request.name);
      })
      .put(`${script}/schedules`, async (request) =>
        change(request.name, { crons: (await request.json()).map(({ cron }) => cron) }),
      );
  }
}

import { gzipSync } from "node:zlib";
import { expect, it, onTestFinished } from "vitest";
import { previewsAreOff } from "../../src/cli/doctor/deployment.ts";
import { platformChecks } from "../../src/cli/doctor/platform.ts";
import { createClient } from "../../src/client/index.ts";
import { startProxy } from "../client/proxy.ts";
import { ROOT, useServer } from "../support/server.ts";
import { cliFor, environmentFor } from "./support.ts";

const server = useServer();
const varve = cliFor(server);

it("finds nothing wrong with a sound server, and leaves no bucket behind", async () => {
  await server.maintain();
  const warnings: Error[] = [];
  const note = (warning: Error) => warnings.push(warning);
  process.on("warning", note);
  onTestFinished(() => void process.off("warning", note));
  const result = await varve("doctor", "--json", "--request-size", "1MiB");
  const measured = expect.any(Number);
  expect(result.json()).toMatchObject({
    migrations: expect.arrayContaining(["0001_store.sql"]),
    latency_ms: { d1: measured, r2: measured, cache_api: measured, kv: measured },
    download_bytes_per_second: { whole: measured, packed: measured },
  });
  expect(warnings).toEqual([]);
  expect(result.json().checks.filter((check) => check.result !== "ok")).toEqual([]);
  expect([result.code, (await varve("ls")).out]).toEqual([0, ""]);
});

it("names each thing that an edge does to requests and answers, and how to mend it", async () => {
  const cached = new Map();
  const edge = await startProxy(server.url, async (request, forward) => {
    const { headers, method, url } = request;
    if (headers["user-agent"].startsWith("Python"))
      return { status: 403, headers: {}, body: Buffer.from("error code: 1010") };
    if (url.endsWith("/large")) return { status: 413, headers: {}, body: Buffer.alloc(0) };
    if (url.includes("/parallel/"))
      return { status: 503, headers: {}, body: Buffer.from("error code: 1102") };
    if (method === "GET" && cached.has(url)) return cached.get(url);
    delete headers["x-amz-meta-a.b"];
    const answer = await forward({
      path: new URL(url, server.url).href.slice(server.url.length).replaceAll("//", "/"),
    });
    if (method === "GET" && url.endsWith(".zip")) cached.set(url, answer);
    if (method !== "GET" || !headers["accept-encoding"]?.includes("gzip")) return answer;
    return {
      status: answer.status,
      headers: { "content-encoding": "gzip", etag: `W/${answer.headers.etag}` },
      body: gzipSync(answer.body),
    };
  });
  const { code, out } = await varve("doctor", "--request-size", "1MiB", {
    environment: environmentFor(edge),
  });
  expect(code).toBe(1);
  expect(out.match(/^(WARN|FAIL).*/gm).filter((line) => !line.includes("Scheduled"))).toEqual([
    "WARN  Keys with //",
    "WARN  Keys with . and .. segments",
    "WARN  Metadata names with a dot",
    "FAIL  Text comes back uncompressed, with its ETag and length",
    "FAIL  No cache answers in Varve's place",
    "WARN  Scripts are let in (Python's urllib)",
    "FAIL  16 parallel uploads stay within the Worker's memory",
    "WARN  A request of 1 MiB",
  ]);
  expect(out).toMatch(/error code: 1010\)\.\n +To mend: Turn off Browser Integrity Check/);
});

it("names a missing and a cut trigger, and hides credentials that an error quotes", async () => {
  const triggers = await server.sql(
    "SELECT name, sql FROM sqlite_master WHERE name IN ('group_deleted', 'provider_deleted')",
  );
  await server.sql("DROP TRIGGER group_deleted");
  await server.sql("DROP TRIGGER provider_deleted");
  await server.sql("CREATE TRIGGER provider_deleted AFTER DELETE ON providers BEGIN SELECT 1; END");
  onTestFinished(async () => {
    await server.sql("DROP TRIGGER provider_deleted");
    for (const { sql } of triggers) await server.sql(sql);
  });
  const edge = await startProxy(server.url, ({ url, headers }, forward) => {
    if (!url.endsWith("/cache-check")) return forward();
    const error = { code: "AccessDenied", message: `Refused ${headers.authorization}` };
    return { status: 403, headers: {}, body: Buffer.from(JSON.stringify({ error })) };
  });
  const { code, out, json } = await varve("doctor", "--json", "--request-size", "1KiB", {
    environment: environmentFor(edge),
  });
  const failures = json().checks.filter(({ result }) => result === "failure");
  expect([code, failures.map(({ finding }) => finding)]).toEqual([
    1,
    ["In D1, trigger group_deleted is missing, trigger provider_deleted is altered."],
  ]);
  expect(out).toContain("Signature=[hidden]");
  expect(out).not.toContain(ROOT.accessKeyId);
});

it("asks for this version at its preview URL", async () => {
  const { version_id } = await server.api("GET", "/admin/diagnosis");
  const check = (endpoint: string, liveHost: string, workersDevHost?: string) => {
    const transport = async ({ url }) =>
      new Response("", { status: new URL(url).host === liveHost ? 200 : 404 });
    return previewsAreOff({
      client: { endpoint, transport },
      diagnosis: async () => ({ version_id }),
      workersDevHost,
    });
  };
  const host = "varve.example.workers.dev";
  const preview = `${version_id.slice(0, 8)}-${host}`;
  expect(await check(`https://${host}`, host)).toBeNull();
  expect(await check(`https://${host}`, preview)).toContain("answers at its preview URL");
  expect(await check("https://s3.example.com", preview, host)).toContain("answers at its preview URL");
  await expect(check("https://s3.example.com", preview)).rejects.toThrow("--workers-dev");
});

it("keeps the cache check for admins", async () => {
  expect(
    (await server.call("POST", "/admin/cache-check", undefined, await server.createUser("guest"))).status,
  ).toBe(403);
});

it.each([
  ["<Error><Code>SlowDown</Code></Error>", null],
  ["error code: 1102", "The answer was 503 (error code: 1102)."],
])("lets only SlowDown pass among refusals of parallel uploads: %s", async (body, finding) => {
  const transport = async () => new Response(body, { status: 503 });
  const client = createClient({ endpoint: "http://127.0.0.1:1", transport });
  const check = platformChecks(16).find(({ name }) => name.includes("parallel"));
  expect(await check.run({ client, bucket: "scratch", diagnosis: null })).toBe(finding);
});

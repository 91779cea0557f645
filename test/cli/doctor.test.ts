import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { startProxy } from "../client/proxy.ts";
import { useServer } from "../support/server.ts";
import { cliFor, environmentFor } from "./support.ts";

const server = useServer();
const varve = cliFor(server);

it("finds nothing wrong with a sound server, and leaves no bucket behind", async () => {
  await server.maintain();
  const result = await varve("doctor", "--json", "--request-size", "1MiB");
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

it("keeps the cache check for admins", async () => {
  expect(
    (await server.call("POST", "/admin/cache-check", undefined, await server.createUser("guest"))).status,
  ).toBe(403);
});

import { setMaxListeners } from "node:events";
import { expect, it, vi } from "vitest";
import { proxyFor } from "../../src/cli/connection/proxy.ts";
import { s3Error, startProxy } from "../client/proxy.ts";
import { environmentFor, folderWith, run } from "./support.ts";

const EMPTY = { status: 200, headers: {}, body: Buffer.from("<ListAllMyBucketsResult/>") };

it.each([
  ["https://s3.example.com", "", true],
  ["https://s3.example.com", "*", false],
  ["https://s3.example.com", "other.org, .EXAMPLE.com", false],
  ["https://s3.example.com", "*.example.com", false],
  ["https://s3.example.com", "ample.com,", true],
  ["https://s3.example.com", "example.com:443", false],
  ["https://s3.example.com:9000", "example.com:443", true],
  ["https://10.1.2.3", "fd00::/8,10.0.0.0/8", false],
  ["https://11.1.2.3", "10.0.0.0/8", true],
  ["https://[fd00::1]", "fd00::1", false],
  ["https://localhost:9000", "", false],
  ["http://s3.example.com", "", false],
])("%s with HTTPS_PROXY and NO_PROXY=%j goes through it: %s", (url, NO_PROXY, proxied) => {
  const proxy = proxyFor(new URL(url), { HTTPS_PROXY: "proxy.example:3128", NO_PROXY });
  expect(proxy?.href).toBe(proxied ? "http://proxy.example:3128/" : undefined);
});

it("hands a plain request to HTTP_PROXY whole, with the proxy's password", async () => {
  const seen = [];
  const proxy = await startProxy("", ({ url, headers }) => {
    seen.push(url, headers.host, atob(headers["proxy-authorization"].slice("Basic ".length)));
    return EMPTY;
  });
  const environment = {
    ...environmentFor("http://127.0.0.1:9"),
    HTTP_PROXY: proxy.replace("//", "//me:p%40ss@"),
  };
  expect((await run(["ls"], { environment })).code).toBe(0);
  expect(seen).toEqual(["http://127.0.0.1:9/", "127.0.0.1:9", "me:p@ss"]);
});

it("keeps to AWS_MAX_ATTEMPTS and --cli-read-timeout", async () => {
  let requests = 0;
  const endpoint = await startProxy("", () => (++requests === 1 ? s3Error(500, "InternalError") : undefined));
  const environment = { ...environmentFor(endpoint), AWS_MAX_ATTEMPTS: "2" };
  expect((await run(["ls", "--cli-read-timeout", "1"], { environment })).err).toContain("no answer in time");
  expect(requests).toBeLessThanOrEqual(2);
});

it("has many requests in flight without a warning from Node", async () => {
  const [warn, all] = [vi.spyOn(process, "emitWarning"), Promise.withResolvers<void>()];
  const { signal } = new AbortController();
  // Node 20 has this limit by default.
  setMaxListeners(10, signal);
  let waiting = 0;
  const endpoint = await startProxy("", () => {
    if (++waiting === 16) all.resolve();
    return all.promise.then(() => EMPTY);
  });
  const folder = folderWith(Object.fromEntries(Array.from({ length: 16 }, (_, index) => [index, "x"])));
  await run(["cp", "-r", folder, "s3://bucket", "--concurrency", "16"], {
    signal,
    environment: environmentFor(endpoint),
  });
  expect(warn).not.toHaveBeenCalled();
});

import { beforeAll, expect, test } from "vitest";
import { allow } from "../../access/support.ts";
import { type Credentials, useServer } from "../../support/server.ts";

const server = useServer();

let first: string;
let second: string;

beforeAll(async () => {
  [first, second] = [await server.newBucket(), await server.newBucket()];
  await server.put(first, "k", "12345");
  await server.api("PATCH", `/buckets/${second}/settings`, { quota_bytes: 99 });
  await server.maintain();
});

function scrape({ accessKeyId, secretAccessKey }: Credentials) {
  const authorization = `Basic ${btoa(`${accessKeyId}:${secretAccessKey}`)}`;
  return server.fetch("/_/api/metrics", { headers: { authorization } }, null);
}

async function samplesOf(response: Response) {
  const lines = (await response.text()).trimEnd().split("\n");
  for (const line of lines)
    expect(line).toMatch(/^(# (HELP|TYPE) varve_\w+ .+|varve_\w+(\{(\w+="[\w ./:-]+",?)+\})? \d+)$/);
  return Object.fromEntries(
    lines.filter((line) => !line.startsWith("#")).map((line) => line.split(/ (?=\d+$)/)),
  );
}

test("a scraper needs one action, and gets every bucket and the background work", async () => {
  const scraper = await server.createUser("prometheus", [allow("varve:ReadMetrics", "*")]);
  expect(await samplesOf(await scrape(scraper))).toMatchObject({
    [`varve_objects{bucket="${first}"}`]: "1",
    [`varve_original_bytes{bucket="${first}"}`]: "5",
    [`varve_quota_bytes{bucket="${second}"}`]: "99",
    varve_maintenance_halted: "0",
    varve_pack_jobs: "0",
    varve_last_maintenance_timestamp_seconds: expect.stringMatching(/^\d{10}$/),
  });
  expect((await scrape({ ...scraper, secretAccessKey: "wrong" })).status).toBe(401);
});

test("others get only the buckets that they may list in full", async () => {
  const ann = await server.createUser("ann", [allow("list", first, `${second}/ann/*`)]);
  const names = Object.keys(await samplesOf(await server.fetch("/_/api/metrics", {}, ann)));
  expect(names).toHaveLength(6);
  for (const name of names) expect(name).toContain(first);
});

test("failures and lock-outs can be alerted on", async () => {
  await scrape({ accessKeyId: "UNKNOWN", secretAccessKey: "wrong" });
  await server.sql("INSERT INTO failed_attempts VALUES ('192.0.2.1', 100, 1, ?)", Date.now() + 600_000);
  const samples = async () => samplesOf(await server.fetch("/_/api/metrics"));
  await expect.poll(samples).toMatchObject({
    'varve_audit_entries_total{kind="failure"}': expect.stringMatching(/^[1-9]/),
    'varve_audit_entries_total{kind="login"}': "0",
    varve_locked_out_addresses: "1",
  });
});

test("requests are counted by operation, and no client can make up a label", async () => {
  await server.get(first, "k");
  await server.fetch(`/${first}/missing`);
  await server.fetch(`/${first}?made-up`);
  await server.fetch("/_/api/made-up");
  const samples = await samplesOf(await server.fetch("/_/api/metrics"));
  expect(samples).toMatchObject({
    'varve_requests_total{operation="GetObject",status="2xx"}': "1",
    'varve_requests_total{operation="GetObject",status="4xx"}': "1",
    'varve_requests_total{operation="PATCH /buckets/:bucket/settings",status="2xx"}': "1",
    'varve_request_errors_total{operation="GetObject",code="NoSuchKey"}': "1",
    'varve_request_errors_total{operation="Other",code="NotFound"}': "1",
    'varve_received_bytes_total{operation="PutObject"}': "5",
    'varve_sent_bytes_total{operation="GetObject"}': "5",
  });
  expect(Object.keys(samples).join()).not.toMatch(/made-up|metrics",status="2xx/);
});

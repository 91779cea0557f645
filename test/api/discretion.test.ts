// Whoever may not see a bucket's stats must get the same answers, whatever else the bucket holds.

import { beforeAll, expect, test } from "vitest";
import { allow } from "../access/support.ts";
import { edited, KiB, noise } from "../support/data.ts";
import { type Credentials, ROOT, useServer } from "../support/server.ts";

const server = useServer({ variables: { VARVE_DEBUG_HEADERS: "true" } });

const secret = noise(300 * KiB, "discretion");
const GUESSES = { "ann/same": secret, "ann/similar": edited(secret, 2), "ann/pin": "pin=4821" };
const [FULL, BARE] = ["full", "bare"];
let ann: Credentials;

beforeAll(async () => {
  ann = await server.createUser("ann", [allow("*", `${FULL}/ann/*`, `${BARE}/ann/*`)]);
  for (const bucket of [FULL, BARE]) await server.fetch(`/${bucket}`, { method: "PUT" });
  await server.put(FULL, "hidden/file", secret);
  await server.put(FULL, "hidden/pin", "pin=4821", { ACL: "public-read" });
  await server.packed();
  for (const [key, body] of Object.entries(GUESSES)) {
    for (const bucket of [FULL, BARE]) await server.put(bucket, key, body, { ACL: "authenticated-read" });
    await server.packed();
  }
});

const REQUESTS = [
  ...Object.keys(GUESSES).flatMap((key) => [
    `HEAD /B/${key}`,
    `GET /_/api/object?bucket=B&key=${key}`,
    `POST /_/api/verify?bucket=B&key=${key}`,
  ]),
  ...["list-type=2", "versions", "delimiter=/"].map((query) => `GET /B?${query}`),
  ...[
    "files",
    "files?recursive=true&order=largest",
    "files?recursive=true&search=pin",
    "size",
    "public",
    "deltaspaces",
  ].map((route) => `GET /_/api/buckets/B/${route}`),
  ...["stats", "stats/history"].map((route) => `GET /_/api/${route}?bucket=B`),
];

/** Status, headers and body, without the bucket's name, times and request ids. */
async function answerTo(request: string, bucket: string, who: Credentials) {
  const [method, path = ""] = request.replace(/\bB\b/, bucket).split(" ");
  const response = await server.fetch(path, { method }, who);
  const headers = [...response.headers].filter(
    ([name]) => !/^(date|last-modified|x-amz-request-id)$/.test(name),
  );
  const text = `${response.status} ${headers.join("\n")} ${await response.text()}`;
  return text.replaceAll(bucket, "B").replace(/\d{4}-\d\d-\d\dT[\d:.]+Z|\b[\dA-F]{16}\b/g, "");
}

test("root can tell the buckets apart by a guess", async () => {
  for (const request of REQUESTS.slice(0, 2)) {
    expect(await answerTo(request, FULL, ROOT)).not.toBe(await answerTo(request, BARE, ROOT));
  }
  expect((await server.api("GET", "/object?bucket=full&key=ann/same")).storage.copies).toBe(2);
});

test.each(REQUESTS)("%s tells a user with one folder nothing", async (request) => {
  expect(await answerTo(request, FULL, ann)).toBe(await answerTo(request, BARE, ann));
});

test("nor do the list of buckets and the metrics", async () => {
  const { buckets } = await server.api("GET", "/buckets", undefined, ann);
  expect(buckets).toMatchObject([BARE, FULL].map((name) => ({ name, exposure: null, stats: null })));
  expect(await (await server.fetch("/_/api/metrics", {}, ann)).text()).not.toContain("bucket=");
});

test("nor does damage, which is found in the hidden file's blobs", async () => {
  const { content_id: id } = (await server.api("GET", "/object?bucket=full&key=hidden/file")).storage;
  const r2 = await server.r2();
  for (const { key } of (await r2.list({ prefix: `blobs/${id}/` })).objects) await r2.delete(key);
  expect(await answerTo("POST /_/api/verify?bucket=B&key=ann/same", FULL, ROOT)).toContain(id);
  for (const path of ["POST /_/api/verify?bucket=B&key=", "GET /_/api/object?bucket=B&key=", "GET /B/"]) {
    const answer = await answerTo(`${path}ann/same`, FULL, ann);
    expect(answer).toContain("Stored data is damaged");
    expect(answer).not.toContain(id);
  }
});

// Replication between two real Workers, with a proxy in between where the target has to misbehave.

import type { ServerResponse } from "node:http";
import { gzipSync } from "node:zlib";
import { AwsClient } from "aws4fetch";
import { describe, expect, test } from "vitest";
import { createClient, download, upload } from "../../../src/client/index.ts";
import { allow } from "../../access/support.ts";
import { cliFor, keysIn, objectsIn } from "../../cli/support.ts";
import { type Answer, s3Error, startProxy, withFlippedByte } from "../../client/proxy.ts";
import { edited, KiB, MiB, noise, sha256 } from "../../support/data.ts";
import { ROOT, useServer } from "../../support/server.ts";
import { usageOf } from "../../support/strict/control.ts";
import {
  blobsOf,
  DurableServer,
  expectObjects,
  flipping,
  putReleases,
  recover,
  tamper,
} from "../../support/upkeep.ts";
import { addTarget, DELETIONS, EXISTING, ruleTo, Side, s3At } from "./support.ts";

const [home, away] = [useServer(), useServer()];
const varve = cliFor(home);
const WHOLE = { packing: false };
/** Just over one part. */
const LARGE = noise(16 * MiB + 5);

async function sides(options = {}) {
  return [await Side.on(home, options), await Side.on(away, options)] as const;
}

function contents({ server, Bucket }: Side) {
  return objectsIn(server, Bucket);
}

function clientOf({ server }: Side) {
  return createClient({ endpoint: server.url, credentials: ROOT });
}

async function uploadsAt({ s3, Bucket }: Side) {
  return (await s3.listMultipartUploads({ Bucket })).Uploads ?? [];
}

describe("what is sent", () => {
  test("bytes, headers, metadata and tags arrive under any key, and the status follows", async () => {
    const [here, there] = await sides();
    const earlier = await here.put("in/earlier", "not asked for");
    const target = await here.replicateTo(there, { Filter: { Prefix: "in/" } });
    const base = noise(200 * KiB, "release");
    const objects = new Map<string, Uint8Array>([
      ["in/app-1", base],
      ["in/app-2", edited(base, 1)],
      ["in/empty", new Uint8Array()],
      ...["a b+c%2F&?#=ü😀", "x//y/", "../up", "a/./b", "line\nbreak"].map(
        (key) => [`in/${key}`, Buffer.from(key)] as const,
      ),
    ]);
    for (const [key, bytes] of objects) await upload(clientOf(here), { bucket: here.Bucket, key }, bytes);
    const page = gzipSync("<p>hello</p>");
    const described = {
      contentType: "text/html",
      contentEncoding: "gzip",
      cacheControl: "max-age=5",
      metadata: { author: "a  b" },
      tags: { "a b": "c+d=é&" },
    };
    await upload(clientOf(here), { bucket: here.Bucket, key: "in/page" }, page, described);
    await here.putRaw("in/raw", { "x-amz-meta-author": "Zoë 山田" });
    const put = await here.put("in/late", "late");
    await here.put("out", "no rule");
    expect(await here.status("in/late")).toBe("PENDING");
    const [before, after] = await Promise.all(
      [earlier, put].map((one) => usageOf(home, one.$metadata.requestId)),
    );
    expect([after.sequentialD1Calls, after.calls.fetch]).toEqual([before.sequentialD1Calls, 0]);
    expect((await home.packed(here.Bucket)).delta_objects).toBe(1);
    await here.drained(target);

    for (const [key, bytes] of objects) {
      const copy = await download(clientOf(there), { bucket: there.Bucket, key });
      expect(sha256(await copy.bytes()), key).toBe(sha256(bytes));
    }
    const [original, copy] = await Promise.all(
      [here, there].map(({ server, Bucket }) => server.api("GET", `/object?bucket=${Bucket}&key=in/page`)),
    );
    expect(original).toMatchObject({ headers: { "content-encoding": "gzip" }, replication: "COMPLETED" });
    expect(copy).toMatchObject({ sha256: sha256(page), replication: "REPLICA" });
    expect([copy.headers, copy.metadata]).toEqual([original.headers, described.metadata]);
    expect(await there.tags("in/page")).toEqual(described.tags);
    const raw = await away.api("GET", `/object?bucket=${there.Bucket}&key=in/raw`);
    expect([raw.headers, raw.metadata]).toEqual([{}, { author: "Zoë 山田" }]);
    expect(await Promise.all(["in/late", "in/earlier", "out"].map((key) => here.status(key)))).toEqual([
      "COMPLETED",
      undefined,
      undefined,
    ]);
    const head = await here.s3.headObject({ Bucket: here.Bucket, Key: "in/late" });
    expect((await usageOf(home, head.$metadata.requestId)).sequentialD1Calls).toBe(1);

    await here.tag("in/late", { state: "released" });
    await here.s3.deleteObjectTagging({ Bucket: here.Bucket, Key: "in/page" });
    await here.remove("in/empty");
    expect(await here.status("in/late")).toBe("PENDING");
    await here.configure(ruleTo(target, { Filter: { Prefix: "in/" }, ...EXISTING }));
    expect(await here.status("in/earlier")).toBe("PENDING");
    await here.drained(target);
    expect([await there.tags("in/late"), await there.tags("in/page")]).toEqual([{ state: "released" }, {}]);
    const compared = await varve("admin", "replication", "compare", here.Bucket, "--bytes");
    expect(compared.out).toContain("11 objects the same, 0 differences. It keeps 1 key");
    expect(compared.code).toBe(0);
  });

  test("keys go abreast, deltas among them, within the platform's connections", async () => {
    const [here, there] = await sides();
    const objects = await putReleases(home, here.Bucket, 5);
    for (let number = 0; number < 35; number++) objects.set(`small-${number}`, noise(100, `${number}`));
    await Promise.all([...objects].slice(5).map(([key, bytes]) => here.put(key, bytes)));
    const abreast = Promise.withResolvers<void>();
    let arrived = 0;
    const url = await startProxy(away.url, async (request, forward) => {
      if (request.method !== "PUT" || !request.url?.includes("/small-")) return forward();
      if (++arrived === 4) abreast.resolve();
      return abreast.promise.then(() => forward());
    });
    await here.drained(await here.replicateTo(there, EXISTING, url));
    await expectObjects(away, there.Bucket, objects);
    expect(arrived).toBe(35);
  });

  test("versions and markers arrive in order, and deleting a version deletes no copy", async () => {
    const [here, there] = await sides({ versioned: true });
    await here.put("gone", "deleted long ago");
    await here.remove("gone");
    const target = await here.replicateTo(there, { ...DELETIONS, ...EXISTING });
    const first = await here.put("key", "one");
    await here.put("key", "two");
    await here.remove("key");
    const third = await here.put("key", "three");
    await here.drained(target);
    expect(await there.history("key")).toEqual(["one", "two", null, "three"]);
    expect(await there.history("gone")).toEqual(["deleted long ago", null]);

    await here.tag("key", { old: "yes" }, first.VersionId);
    await here.remove("key", third.VersionId);
    await here.drained(target);
    expect(await contents(there)).toEqual({ key: "three" });
    const { Versions = [] } = await there.s3.listObjectVersions({ Bucket: there.Bucket, Prefix: "key" });
    expect([await there.tags("key", Versions.at(-1)?.VersionId), await there.tags("key")]).toEqual([
      { old: "yes" },
      {},
    ]);

    const { DeleteMarkers = [] } = await here.s3.listObjectVersions({ Bucket: here.Bucket, Prefix: "key" });
    await here.remove("key", DeleteMarkers[0]?.VersionId);
    expect(await here.status("key")).toBe("PENDING");
    await here.drained(target);
    expect([await contents(there), await here.status("key")]).toEqual([{ key: "two" }, "COMPLETED"]);
  });

  test.each([false, true])(
    "only a client's deletion goes, never an expiry (versioned: %s)",
    async (versioned) => {
      const [here, there] = [await Side.on(home, { versioned }), await Side.on(away)];
      const target = await addTarget(home, away.url, there.Bucket);
      await here.configure(
        ruleTo(target, { Priority: 1, ...DELETIONS }),
        ruleTo(target, { Priority: 2, Filter: { Prefix: "kept" } }),
      );
      for (const key of ["deleted", "expired", "kept", "back"]) await here.put(key, key);
      await here.drained(target);
      for (const key of ["deleted", "kept", "back"]) await here.remove(key);
      await here.put("back", "again");
      const Rules = [
        { Status: "Enabled" as const, Filter: { Prefix: "expired" }, Expiration: { Date: new Date(0) } },
      ];
      await here.s3.putBucketLifecycleConfiguration({
        Bucket: here.Bucket,
        LifecycleConfiguration: { Rules },
      });
      await expect.poll(() => home.maintain().then(() => keysIn(home, here.Bucket))).toEqual(["back"]);
      await here.drained(target);
      expect(await contents(there)).toEqual({ back: "again", expired: "expired", kept: "kept" });
    },
  );

  test("each of several targets gets what its filter matches, and the worst status counts", async () => {
    const [here, tagged] = await sides();
    const [first, second] = [
      await addTarget(home, away.url, tagged.Bucket),
      await addTarget(home, away.url, "missing"),
    ];
    await here.configure(
      ruleTo(first, { Filter: { Tag: { Key: "keep", Value: "yes" } } }),
      ruleTo(second, { Filter: { Prefix: "both" } }),
    );
    for (const key of ["both", "one"]) await here.put(key, key, { Tagging: "keep=yes" });
    for (const key of ["later", "never"]) await here.put(key, key, { Tagging: "keep=no" });
    await here.tag("later", { keep: "yes" });
    await here.drained(first);
    expect(await keysIn(away, tagged.Bucket)).toEqual(["both", "later", "one"]);
    await expect
      .poll(() => home.api("GET", `/admin/targets/${second}`))
      .toMatchObject({ last_error: /NoSuchBucket/ });
    expect([await here.status("both"), await here.status("one")]).toEqual(["PENDING", "COMPLETED"]);
    expect(await home.api("POST", `/admin/targets/${second}/test`)).toMatchObject({ ok: false });
    expect(await home.api("POST", `/admin/targets/${first}/test`)).toEqual({ ok: true, error: null });
    await here.s3.deleteBucketReplication({ Bucket: here.Bucket });
  });
});

describe("two servers that replicate to each other", () => {
  test.each([false, true])("agree, and send nothing back (versioned: %s)", async (versioned) => {
    const [left, right] = await sides({ versioned });
    const changes: string[] = [];
    const via = ({ server }: Side) =>
      startProxy(server.url, async (request, forward) => {
        const answer = await forward();
        if (/PUT|DELETE/.test(`${request.method}`)) changes.push(`${request.method} ${answer.status}`);
        return answer;
      });
    // Both write before either hears of the other.
    await left.put("clash", "older");
    await right.put("clash", "newer");
    const rule = { ...DELETIONS, ...EXISTING };
    const urls = [await via(right), await via(left)];
    const [toRight, toLeft] = [
      await addTarget(home, urls[0], right.Bucket),
      await addTarget(away, urls[1], left.Bucket),
    ];
    await right.configure(ruleTo(toLeft, rule));
    await left.configure(ruleTo(toRight, rule));
    async function settled() {
      for (let round = 0; round < 2; round++)
        await Promise.all([left.drained(toRight), right.drained(toLeft)]);
      return changes.splice(0).toSorted();
    }
    await settled();
    expect([await contents(left), await contents(right)]).toEqual([{ clash: "newer" }, { clash: "newer" }]);

    await left.put("mine", "left");
    await right.s3.deleteObject({ Bucket: right.Bucket, Key: "clash" });
    expect(await settled()).toEqual(["DELETE 204", "PUT 200"]);
    await left.tag("mine", { a: "b" });
    // A copy of a replica is an object like any other.
    await right.s3.copyObject({ Bucket: right.Bucket, Key: "copied", CopySource: `${right.Bucket}/mine` });
    expect(await settled()).toEqual(["PUT 200", "PUT 200"]);
    expect(await contents(left)).toEqual({ copied: "left", mine: "left" });
    expect([await right.status("mine"), await right.status("copied")]).toEqual(["REPLICA", "COMPLETED"]);
  });

  test("an ordinary writer cannot keep a change from being replicated, and a peer needs the right to", async () => {
    const [here, there] = await sides();
    const target = await here.replicateTo(there, DELETIONS);
    const ordinary = [allow("write", "*"), allow("delete", "*")];
    const [writer, peer] = [
      await home.createUser("writer", ordinary),
      await home.createUser("peer", [...ordinary, allow("s3:ReplicateObject", "*")]),
    ];
    const init = { method: "PUT", body: "x", headers: { "x-varve-replica": "0000000000000001" } };
    const path = (key: string) => `/${here.Bucket}/${key}`;
    const refused = await home.fetch(path("key"), init, writer);
    expect([refused.status, await refused.text()]).toEqual([
      403,
      expect.stringContaining("s3:ReplicateObject"),
    ]);
    expect((await home.fetch(path("key"), { ...init, method: "DELETE" }, writer)).status).toBe(403);
    await home.fetch(
      path("claimed"),
      { ...init, headers: { "x-amz-replication-status": "REPLICA" } },
      writer,
    );
    const signer = new AwsClient({ ...ROOT, service: "s3" });
    const { url } = await signer.sign(home.url + path("presigned"), {
      method: "PUT",
      aws: { signQuery: true },
    });
    expect((await fetch(url, init)).status).toBe(403);
    await home.fetch(path("replica"), init, peer);
    await here.drained(target);
    expect([await keysIn(away, there.Bucket), await here.status("replica")]).toEqual([
      ["claimed"],
      "REPLICA",
    ]);
  });

  test("a write that lost to a newer one does not come back when that one is deleted", async () => {
    const [left, right] = await sides({ versioned: true });
    await left.put("clash", "older");
    await right.put("clash", "newer");
    const toLeft = await right.replicateTo(left, { ...DELETIONS, ...EXISTING });
    const toRight = await left.replicateTo(right, { ...DELETIONS, ...EXISTING });
    await Promise.all([left.drained(toRight), right.drained(toLeft)]);
    await right.remove("clash");
    await right.drained(toLeft);
    await home.api("POST", `/buckets/${left.Bucket}/replication/retry`);
    await left.drained(toRight);
    expect([await contents(left), await contents(right)]).toEqual([{}, {}]);
  });
});

describe("a target that misbehaves", () => {
  test("an outage leaves objects pending, a refusal fails one alone, and a retry mends it", async () => {
    const [here, there] = await sides();
    let [outage, isPicky]: [Answer | null, boolean] = [s3Error(403, "InvalidAccessKeyId"), true];
    let garbled = 0;
    const url = await startProxy(away.url, (request, forward) => {
      if (isPicky && request.url?.endsWith("/bad")) return outage ?? s3Error(400, "InvalidArgument");
      const garbles = !outage && request.url?.endsWith("/good") && garbled++ === 0;
      return outage ?? forward(garbles ? { body: withFlippedByte } : {});
    });
    const target = await here.replicateTo(there, {}, url);
    for (const key of ["bad", "good"]) await here.put(key, key);
    await home.maintain();
    await expect
      .poll(async () => (await home.api("GET", `/admin/targets/${target}`)).failing_since)
      .not.toBeNull();
    expect([await here.status("bad"), await here.status("good")]).toEqual(["PENDING", "PENDING"]);

    outage = null;
    await here.drained(target);
    expect([await here.status("bad"), await contents(there)]).toEqual(["FAILED", { good: "good" }]);
    expect(garbled).toBe(2);
    const shown = await varve("admin", "replication", "show", here.Bucket);
    expect(shown.out).toContain("bad: The target answered 400 InvalidArgument");
    isPicky = false;
    await varve("admin", "replication", "retry", here.Bucket);
    await expect.poll(() => here.status("bad")).toBe("COMPLETED");
  });

  test("a connection that stalls and then breaks loses nothing, here or for another target", async () => {
    const [here, there] = await sides();
    let stalled: ServerResponse | undefined;
    const url = await startProxy(away.url, (_, forward, response) => {
      if (stalled) return forward();
      stalled = response;
    });
    const slow = await here.replicateTo(there, {}, url);
    await here.put("key", "slow");
    await home.maintain();
    await expect.poll(() => stalled).toBeDefined();
    const [other, copy] = await sides();
    await other.put("key", "prompt");
    await other.drained(await other.replicateTo(copy, EXISTING));
    expect(await contents(copy)).toEqual({ key: "prompt" });
    stalled?.destroy();
    await here.drained(slow);
    expect(await contents(there)).toEqual({ key: "slow" });
  });

  test("one that knows nothing of tags is not sent them as an object", async () => {
    const [here, there] = await sides();
    const url = await startProxy(away.url, (request, forward) =>
      request.url?.includes("?tagging")
        ? { status: 200, headers: { etag: '"1"' }, body: Buffer.from("bytes") }
        : forward(),
    );
    const target = await here.replicateTo(there, {}, url);
    await here.put("key", "bytes");
    await here.drained(target);
    await here.tag("key", { a: "b" });
    await here.drained(target);
    expect((await here.progress()).failures).toMatchObject([
      { key: "key", error: "Its bytes were sent, but not its tags. The target does not keep tags." },
    ]);
  });

  test("one that refuses uploads with tags, as R2 does, gets the bytes", async () => {
    const [here, there] = await sides();
    const url = await startProxy(away.url, (request, forward) =>
      request.headers["x-amz-tagging"] || request.url?.includes("?tagging")
        ? s3Error(501, "NotImplemented")
        : forward(),
    );
    const target = await here.replicateTo(there, {}, url);
    await here.put("key", "bytes", { Tagging: "a=b" });
    await here.drained(target);
    expect([await contents(there), await here.status("key")]).toEqual([{ key: "bytes" }, "FAILED"]);
  });

  test("a key that may only write and delete is enough, after an outage too", async () => {
    const [here, there] = await sides();
    const key = await away.createUser("courier", [allow("write", "*"), allow("delete", "*")]);
    let isDown = false;
    const url = await startProxy(away.url, (_, forward) => (isDown ? s3Error(503, "SlowDown") : forward()));
    const target = await addTarget(home, url, there.Bucket, key);
    expect(await home.api("POST", `/admin/targets/${target}/test`)).toEqual({ ok: true, error: null });
    for (const name of ["existing", "deleted"]) await here.put(name, name);
    await here.configure(ruleTo(target, { ...EXISTING, ...DELETIONS }));
    await here.drained(target);
    isDown = true;
    await here.remove("deleted");
    await here.put("tagged", "tagged", { Tagging: "a=b" });
    await home.maintain();
    await expect
      .poll(async () => (await home.api("GET", `/admin/targets/${target}`)).failing_since)
      .not.toBeNull();
    isDown = false;
    await here.drained(target);
    expect(await contents(there)).toEqual({ existing: "existing", tagged: "tagged" });
    expect([await here.status("tagged"), await there.status("tagged"), await there.tags("tagged")]).toEqual([
      "COMPLETED",
      "REPLICA",
      { a: "b" },
    ]);
  });

  test("keys that always get a 500 say why, hold up no others, and fail in the end", async () => {
    const [here, there] = await sides();
    const url = await startProxy(away.url, (request, forward) =>
      request.url?.includes("/bad") ? s3Error(500, "InternalError") : forward(),
    );
    const target = await here.replicateTo(there, {}, url);
    await here.drained(target);
    for (const key of ["bad1", "bad2", "bad3", "bad4", "bad5", "bad6", "good"]) await here.put(key, key);
    await home.maintain();
    await expect.poll(async () => (await here.progress()).failures.length).toBe(6);
    await expect.poll(() => here.status("good")).toBe("COMPLETED");
    expect((await here.progress()).failures[0].error).toContain("500 InternalError");
    expect(await here.status("bad1")).toBe("PENDING");
    expect((await home.api("GET", `/admin/targets/${target}`)).failing_since).toBeNull();

    await expect
      .poll(async () => {
        await home.sql(
          "UPDATE replication_keys SET attempts = 8, due_at = 0 WHERE key LIKE 'bad_' AND state = 'waiting'",
        );
        return (await here.progress()).failed;
      })
      .toBe(6);
    expect(await here.status("bad1")).toBe("FAILED");
    await here.s3.deleteBucketReplication({ Bucket: here.Bucket });
  });

  test("a call that was given up on lands after a newer one, and is undone", async () => {
    const [here, there] = await sides();
    let late: (() => Promise<Answer>) | undefined;
    const url = await startProxy(away.url, (request, forward) => {
      if (request.method !== "PUT") return forward();
      if (request.headers["content-length"] !== "3") return forward();
      late = forward;
      return s3Error(504, "GatewayTimeout");
    });
    const target = await here.replicateTo(there, {}, url);
    await here.put("key", "old");
    await home.maintain();
    await expect.poll(() => late).toBeDefined();
    await here.put("key", "newer");
    await here.drained(target);
    expect((await late?.())?.status).toBe(200);
    await expect.poll(() => contents(there)).toEqual({ key: "newer" });
  });

  test("damaged bytes never complete, whole or in parts, and a replaced object's upload is aborted", async () => {
    const [here, there] = await sides();
    const put = (key: string, bytes: Uint8Array) =>
      upload(clientOf(here), { bucket: here.Bucket, key }, bytes, WHOLE);
    await put("small", noise(MiB));
    await put("large", LARGE);
    await put("replaced", edited(LARGE, 1));
    await home.packed(here.Bucket);
    for (const key of ["small", "large"]) {
      await tamper(home, (await blobsOf(home, here.Bucket, key)).at(-1) ?? "", flipping(-3));
    }
    const url = await startProxy(away.url, async (request, forward) => {
      if (request.url?.includes("/replaced?partNumber=1")) await here.put("replaced", "short");
      return forward();
    });
    const target = await here.replicateTo(there, EXISTING, url);
    await here.drained(target);
    await here.drained(target);
    expect([await here.status("small"), await here.status("large")]).toEqual(["FAILED", "FAILED"]);
    expect([await contents(there), await uploadsAt(there)]).toEqual([{ replaced: "short" }, []]);
  });
});

test("an upload goes on after a kill, and a recovery keeps the status true without sending again", async () => {
  const server = await DurableServer.open();
  const [here, there] = [await Side.on(server), await Side.on(away)];
  const puts: string[] = [];
  const url = await startProxy(away.url, (request, forward) => {
    if (request.method === "PUT") puts.push(`${request.url}`.replace(/^\/.*\/|&uploadId.*/g, ""));
    return request.method === "PUT" && puts.length === 2 ? undefined : forward();
  });
  const target = await here.replicateTo(there, {}, url);
  await upload(clientOf(here), { bucket: here.Bucket, key: "large" }, LARGE, WHOLE);
  await server.maintain();
  await expect.poll(() => puts.length).toBe(2);
  expect(await here.status("large")).toBe("PENDING");
  await server.restart();
  await server.sql("UPDATE feeds SET leased_until = 0");
  await here.drained(target);
  expect(puts.splice(0)).toEqual(["large?partNumber=1", "large?partNumber=2", "large?partNumber=2"]);
  expect(sha256(await away.get(there.Bucket, "large"))).toBe(sha256(LARGE));
  expect(await there.status("large")).toBe("REPLICA");

  puts.push("", "");
  await here.put("small", "known");
  await here.drained(target);
  await server.maintain();
  // As if a later write had been sent, and then lost with the index.
  await there.put("small", "lost");
  await server.loseIndex();
  await recover(server);
  await here.drained(target);
  expect([await here.status("large"), await here.status("small")]).toEqual(["COMPLETED", "FAILED"]);
  expect(String(await away.get(there.Bucket, "small"))).toBe("lost");
  await server.api("POST", `/buckets/${here.Bucket}/replication/retry`);
  await expect.poll(() => here.status("small")).toBe("COMPLETED");
  expect(String(await away.get(there.Bucket, "small"))).toBe("known");
  expect(puts.slice(2)).toEqual(["small", "small"]);
});

test("the comparison pages through both sides, and names each kind of difference", async () => {
  const [here, there] = await sides();
  await here.put("older", "than the rule");
  const target = await here.replicateTo(there, DELETIONS);
  for (const key of ["lost", "resized", "retagged", "rewritten", "same"]) await here.put(key, "1234");
  await here.drained(target);
  await there.remove("lost");
  await there.put("resized", "123");
  await there.put("rewritten", "4321");
  await there.tag("retagged", { a: "b" });
  await there.put("many/0000", "x");
  await away.sql(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1200)
    INSERT INTO versions (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes)
    SELECT bucket_id, printf('many/%04d', i), seq, 1, 1, content_id, size, etag, modified_at, ownership, tags, attributes
    FROM versions, n WHERE key = 'many/0000'`);
  async function differences(location: string, ...flags: string[]) {
    const result = await varve("admin", "replication", "compare", location, "--json", ...flags);
    const found: Record<string, string>[] = result.json().targets[0].differences;
    expect(result.code).toBe(found.length > 0 ? 1 : 0);
    return found.map(({ kind, key }) => `${kind} ${key}`);
  }
  const listed = await differences(here.Bucket);
  expect(new Set(listed.filter((line) => line.startsWith("extra many/"))).size).toBe(1201);
  expect(listed.toSpliced(1, 1201)).toEqual([
    "missing lost",
    "missing older",
    "different resized",
    "different rewritten",
  ]);
  expect(await differences(`s3://${here.Bucket}/re`, "--bytes")).toEqual(
    ["resized", "retagged", "rewritten"].map((key) => `different ${key}`),
  );
  expect(await differences(`s3://${here.Bucket}/same`, "--bytes")).toEqual([]);

  // As after an overwrite in parts that has yet to be sent: the size is the same, and the ETag is no MD5.
  await home.sql("UPDATE versions SET copies = NULL, etag = etag || '-1' WHERE key = 'same'");
  expect(await differences(`s3://${here.Bucket}/same`)).toEqual(["different same"]);
});

describe("the configuration", () => {
  test("comes back as it was sent, survives export and import, and goes", async () => {
    const { s3, Bucket } = await Side.on(home);
    const target = await addTarget(home, away.url, "anywhere");
    const Rules = [
      {
        ID: "v1",
        Prefix: "a/",
        Status: "Disabled" as const,
        Destination: { Bucket: `arn:aws:s3:::${target}` },
      },
      ruleTo(target, { ID: "all", Priority: 0, ...DELETIONS, ...EXISTING }),
      ruleTo(target, {
        ID: "<and>",
        Priority: 2,
        Filter: { And: { Prefix: "b ", Tags: [{ Key: "k", Value: "" }] } },
        Destination: { Bucket: `arn:varve:s3:::${target}`, StorageClass: "STANDARD_IA" },
      }),
    ];
    const ReplicationConfiguration = { Role: "arn:aws:iam::123456789012:role/copy", Rules };
    await s3.putBucketReplication({ Bucket, ReplicationConfiguration });
    const { buckets } = await home.api("GET", "/admin/export");
    await s3.deleteBucketReplication({ Bucket });
    await expect(s3.getBucketReplication({ Bucket })).rejects.toMatchObject({
      name: "ReplicationConfigurationNotFoundError",
    });
    await home.api("POST", "/admin/import", { buckets: buckets.filter(({ name }) => name === Bucket) });
    expect((await s3.getBucketReplication({ Bucket })).ReplicationConfiguration).toEqual(
      ReplicationConfiguration,
    );
    expect((await home.call("DELETE", `/admin/targets/${target}`)).status).toBe(409);
  });

  test("what cannot be kept is refused by name", async () => {
    const here = await Side.on(home);
    const target = await addTarget(home, away.url, "anywhere");
    const to = (more: object) => ({ Destination: { Bucket: `arn:varve:s3:::${target}`, ...more } });
    const refusals: [object[], RegExp][] = [
      [[to({ Metrics: { Status: "Enabled" } })], /<Metrics>/],
      [[to({ EncryptionConfiguration: { ReplicaKmsKeyID: "key" } })], /<EncryptionConfiguration>/],
      [
        [{ SourceSelectionCriteria: { ReplicaModifications: { Status: "Enabled" } } }],
        /<SourceSelectionCriteria>/,
      ],
      [[to({ Bucket: "arn:varve:s3:::nobody" })], /no s3 target named nobody/],
      [[to({ Bucket: target })], /Expected an ARN/],
      [[{ Filter: { Tag: { Key: "a", Value: "b" } }, ...DELETIONS }], /filters by tag/],
      [[{ Prefix: "a" }], /one <Prefix>/],
      [[{ Priority: 1 }, { Priority: 1 }], /priority 1/],
      [[{ ID: "a" }, { ID: "a" }], /same ID/],
    ];
    for (const [rules, message] of refusals) {
      await expect(here.configure(...rules.map((rule) => ruleTo(target, rule)))).rejects.toThrow(message);
    }
    const owner = s3At(home, await home.createUser("owner", [allow("admin", here.Bucket)]));
    const ReplicationConfiguration = { Role: "", Rules: [ruleTo(target)] };
    await expect(
      owner.putBucketReplication({ Bucket: here.Bucket, ReplicationConfiguration }),
    ).rejects.toThrow(/Only an admin/);
  });

  test("an edit keeps what was waiting, and takes in nothing older", async () => {
    const here = await Side.on(home);
    const target = await addTarget(home, away.url, "missing");
    await varve("admin", "replication", "add", here.Bucket, target, "--prefix", "a/");
    for (const key of ["a/waiting", "b/older"]) await here.put(key, key);
    await here.configure(ruleTo(target));
    await here.put("b/newer", "x");
    const statuses = () => Promise.all(["a/waiting", "b/older", "b/newer"].map((key) => here.status(key)));
    expect(await statuses()).toEqual(["PENDING", undefined, "PENDING"]);
    await varve("admin", "replication", "remove", here.Bucket, target);
    expect(await statuses()).toEqual([undefined, undefined, undefined]);
  });
});

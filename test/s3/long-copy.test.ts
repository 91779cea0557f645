// A copy that outlasts the heartbeat, through the S3 layer on a deployment in memory whose R2 can be held up.

import { afterEach, expect, test, vi } from "vitest";
import { addressOf } from "../../src/worker/core/address.ts";
import { handleS3 } from "../../src/worker/s3/index.ts";
import { HEARTBEAT_MS } from "../../src/worker/s3/keep-alive.ts";
import { createBucketSteps } from "../../src/worker/store/buckets.ts";
import * as client from "../simulation/client.ts";
import { BUCKET, memoryDeployment } from "../support/memory/deployment.ts";
import { at, useQuietClock } from "../support/memory/history.ts";
import { locksOn } from "../support/memory/locks.ts";

useQuietClock();
afterEach(() => void vi.useRealTimers());

/** Gives the answer once its headers have left. The copy's blob reaches R2 when `finish` is called. */
async function slowCopy(headers: Record<string, string> = {}) {
  const deployment = await memoryDeployment();
  const { runtime } = deployment;
  const target = locksOn(deployment);
  await target.configure({ versioning: "Enabled" });
  await runtime.db.commit(createBucketSteps("other", client.OWNERSHIP));
  await client.put(runtime, at("source", "other"), Buffer.from("copied"));

  const [reached, released] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  const put = runtime.r2.put.bind(runtime.r2);
  vi.spyOn(runtime.r2, "put").mockImplementationOnce(async (...args) => {
    reached.resolve();
    await released.promise;
    return put(...args);
  });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const url = `http://127.0.0.1/${BUCKET}/k`;
  const request = new Request(url, {
    method: "PUT",
    headers: { "x-amz-copy-source": "other/source", ...headers },
  });
  const answer = handleS3({
    ...addressOf(url),
    request,
    runtime,
    requestId: "1",
    clientIp: "127.0.0.1",
    logged: {},
  });
  await reached.promise;
  await vi.advanceTimersByTimeAsync(HEARTBEAT_MS);
  vi.useRealTimers();
  const response = await answer;
  const finish = () => {
    released.resolve();
    return response.text();
  };
  return { ...target, runtime, response, id: response.headers.get("x-amz-version-id") ?? "", finish };
}

test("its headers name the version that it later makes", async () => {
  const { response, id, finish, find } = await slowCopy({ "x-amz-server-side-encryption": "AES256" });
  expect([response.headers.get("x-amz-server-side-encryption"), await find()]).toEqual(["AES256", null]);
  expect(await finish()).toContain("<CopyObjectResult");
  expect(await find()).toMatchObject({ versionId: id, isLatest: true });
});

test("it keeps that id below a later write, and if versioning is suspended", async () => {
  const { id, finish, find, put, text, configure } = await slowCopy();
  await configure({ versioning: "Suspended" });
  await put("later");
  await finish();
  expect([await text(), await text(id)]).toEqual(["later", "copied"]);
  expect([await find(), await find(id)]).toMatchObject([
    { isLatest: true },
    { isLatest: false, supersededAt: expect.any(Number) },
  ]);
});

test("with a condition, it fails sooner than go below a later write", async () => {
  const { id, finish, find, runtime } = await slowCopy({ "if-none-match": "*" });
  await client.remove(runtime, at("k"));
  expect(await finish()).toContain("ConditionalRequestConflict");
  expect(await find(id)).toBeNull();
});

// The feed through outages, crashes, pruning and recoveries, on a deployment in memory whose clock the test moves.

import { describe, expect, test, vi } from "vitest";
import { ALERTS } from "../../../src/contract/alerts.ts";
import type { WebhookSettings } from "../../../src/contract/targets.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../../src/shared/time.ts";
import { withSettings } from "../../../src/worker/api/admin/target-secrets.ts";
import { encryptionStatusQuery } from "../../../src/worker/api/maintenance/status.ts";
import { signatureOf } from "../../../src/worker/jobs/targets/post.ts";
import { runFeedJob } from "../../../src/worker/jobs/targets/run.ts";
import { statusesQuery } from "../../../src/worker/jobs/targets/status.ts";
import { pieceKey } from "../../../src/worker/store/archive/pieces.ts";
import { type BucketChange, changeBucketSteps } from "../../../src/worker/store/buckets.ts";
import { POSITION } from "../../../src/worker/store/journal/position.ts";
import { dueFeedsQuery } from "../../../src/worker/store/targets/feeds.ts";
import { blankTarget, createTargetSteps, targetsQuery } from "../../../src/worker/store/targets/records.ts";
import * as client from "../../simulation/client.ts";
import {
  BUCKET,
  connect,
  counting,
  type Deployment,
  memoryDeployment,
} from "../../support/memory/deployment.ts";
import {
  at,
  bookmark,
  expectExactRecovery,
  invocation,
  maintain,
  recoverFully,
  rolledBack,
  ship,
  snapshot,
  useQuietClock,
} from "../../support/memory/history.ts";
import { MemoryR2 } from "../../support/memory/r2.ts";
import { type Receiver, startReceiver } from "../../support/receiver.ts";

const wait = useQuietClock();
const SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
const EVENTS = ["s3:ObjectCreated:*", "s3:ObjectRemoved:*", "s3:LifecycleExpiration:*"];

async function addTarget({ runtime }: Deployment, name: string, more: Partial<WebhookSettings> = {}) {
  const receiver = await startReceiver();
  const secret = more.format === "slack" ? undefined : SECRET;
  const given = {
    kind: "webhook",
    url: receiver.url,
    format: "json",
    alerts: [],
    buckets: [],
    secret,
    ...more,
  };
  await runtime.db.commit(
    createTargetSteps(withSettings(runtime.settings, blankTarget(name), given as WebhookSettings)),
  );
  return receiver;
}

async function change({ runtime }: Deployment, wanted: BucketChange) {
  await runtime.db.commit(changeBucketSteps(await client.bucketOf(runtime, BUCKET), wanted));
}

async function start(variables = {}) {
  const deployment = await memoryDeployment(new MemoryR2(), [], {
    VARVE_MASTER_KEY: "11".repeat(32),
    ...variables,
  });
  await ship(deployment);
  const receiver = await addTarget(deployment, "hook");
  await put(deployment, "before the rule");
  await change(deployment, { config: { notifications: [{ id: "all", target: "hook", events: EVENTS }] } });
  return { deployment, receiver };
}

async function put({ runtime }: Deployment, ...keys: string[]) {
  for (const key of keys) await client.put(runtime, at(key), Buffer.from(key));
}

/** One message for each feed that is due, to its end. Gives the delays of the messages that those runs sent. */
async function feed(deployment: Deployment) {
  const delays: number[] = [];
  const sendBatch = async (batch: MessageSendRequest[]) =>
    void delays.push(...batch.map((one) => one.delaySeconds ?? 0));
  for (const id of await deployment.runtime.db.read(dueFeedsQuery())) {
    const deferred: Promise<unknown>[] = [];
    const parts: object = {
      defer: (_: string, work: Promise<unknown>) => deferred.push(work),
      queue: { sendBatch },
    };
    await runFeedJob({ ...invocation(deployment), ...parts }, id);
    await Promise.all(deferred);
  }
  return delays;
}

async function shipAndFeed(deployment: Deployment) {
  await ship(deployment);
  return feed(deployment);
}

async function statusOf({ runtime: { db } }: Deployment, name = "hook") {
  const all = await db.read(statusesQuery(await db.read(targetsQuery())));
  return all.find(({ target }) => target.name === name)?.status ?? expect.fail();
}

const keysOf = (receiver: Receiver) => receiver.records().map(({ s3 }) => s3.object.key);
const idsOf = ({ attempts }: Receiver) => new Set(attempts.map(({ headers }) => headers["webhook-id"]));

test("the signature is that of the Standard Webhooks example", () => {
  expect(signatureOf(SECRET, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, '{"test": 2432232314}')).toBe(
    "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=",
  );
});

test("a lifecycle rule's deletions are told from a client's", async () => {
  const { deployment, receiver } = await start();
  const rule = { id: "r", enabled: true, filterForm: "filter" as const, prefix: "old", tags: [] };
  const rules = [{ ...rule, expiration: { days: 1 }, noncurrentExpiration: { days: 1 } }];
  await change(deployment, {
    versioning: "Enabled",
    config: { lifecycle: { rules, transitionMinimumSize: "" } },
  });
  await put(deployment, "old");
  for (let round = 0; round < 2; round++) {
    await shipAndFeed(deployment);
    wait(2 * DAY + HOUR);
    await maintain(deployment);
  }
  await feed(deployment);
  expect(receiver.events().slice(0, 3)).toEqual([
    "ObjectCreated:Put old",
    "LifecycleExpiration:DeleteMarkerCreated old",
    "LifecycleExpiration:Delete old",
  ]);
});

test("a filter may be URL-encoded in any way, and never matches a part of a key's escapes", async () => {
  const { deployment, receiver } = await start();
  const filters = [{ prefix: "my%20%c3%a4%2F" }, { prefix: "a&b=50%/" }, { suffix: "9" }];
  const notifications = filters.map((filter) => ({ id: "", target: "hook", events: EVENTS, ...filter }));
  await change(deployment, { config: { notifications } });
  await put(deployment, "my ä/1", "a&b=50%/2", "a&c", "café", "v9");
  await shipAndFeed(deployment);
  expect(keysOf(receiver)).toEqual(["my+%C3%A4/1", "a%26b%3D50%25/2", "v9"]);
});

describe("a target that fails", () => {
  test("is tried ever more rarely, holds no row of the log, and gets everything in order when it is back", async () => {
    const { deployment, receiver } = await start();
    receiver.handle = () => 503;
    await put(deployment, "a", "b");
    const pauses = [];
    for (let round = 0; round < 11; round++) {
      const [pause = 0] = await shipAndFeed(deployment);
      pauses.push(pause);
      wait(pause * SECOND);
    }
    expect(pauses).toEqual([1, 2, 5, 10, 20, 30, 60, 120, 300, 300, 300]);

    // A write during the back-off is counted, but brings neither an attempt nor a second chain of messages.
    await feed(deployment);
    const attempts = receiver.attempts.length;
    await put(deployment, "c");
    expect([await shipAndFeed(deployment), receiver.attempts.length]).toEqual([[], attempts]);
    expect(await statusOf(deployment)).toMatchObject({ backlog: 3, failing_since: expect.any(String) });
    expect(deployment.d1.all("SELECT seq FROM changes")).toHaveLength(1);

    receiver.handle = () => 200;
    wait(5 * MINUTE);
    expect(await feed(deployment)).toEqual([]);
    expect([keysOf(receiver), idsOf(receiver).size]).toEqual([["a", "b", "c"], 3]);
    expect(await statusOf(deployment)).toMatchObject({ backlog: 0, failing_since: null, dropped: 0 });
  });

  test("is not sent what is over three days old", async () => {
    const { deployment, receiver } = await start();
    receiver.handle = () => 500;
    await put(deployment, "old");
    wait(DAY);
    await put(deployment, "young");
    await shipAndFeed(deployment);
    wait(2 * DAY + MINUTE);
    receiver.handle = () => 200;
    await feed(deployment);
    expect([keysOf(receiver), (await statusOf(deployment)).dropped]).toEqual([["young"], 1]);
  });

  test("on some messages only, with an answer or without, still gets the others, and those later", async () => {
    const { deployment, receiver } = await start();
    receiver.handle = ({ body }, response) => {
      if (body.includes("bad1")) return void response.destroy();
      return body.includes("bad2") ? 400 : 200;
    };
    await put(deployment, "bad1", "bad2", "good1", "good2");
    for (let round = 0; round < 8; round++) {
      await shipAndFeed(deployment);
      wait(MINUTE);
    }
    await put(deployment, "good3");
    await shipAndFeed(deployment);
    expect(keysOf(receiver)).toEqual(["good1", "good2", "good3"]);
    expect(await statusOf(deployment)).toMatchObject({ backlog: 2, failing_since: null });
    receiver.handle = () => 200;
    wait(HOUR);
    await feed(deployment);
    expect(keysOf(receiver).slice(3)).toEqual(["bad1", "bad2"]);
  });

  test("by hanging on one message gets the others in the end", async () => {
    const { deployment, receiver } = await start();
    receiver.handle = ({ body }, response) => {
      if (!body.includes("slow")) return 200;
      wait(10 * SECOND);
      return void response.destroy();
    };
    await put(deployment, "slow", "quick");
    for (let round = 0; round < 9; round++) {
      expect(keysOf(receiver)).toEqual([]);
      await shipAndFeed(deployment);
      wait(5 * MINUTE);
    }
    expect(keysOf(receiver)).toEqual(["quick"]);
  });

  /** With a full backlog, and one more event in a piece that it has not read. */
  async function swamped(variables = {}) {
    const { deployment, receiver } = await start(variables);
    receiver.handle = () => 503;
    await shipAndFeed(deployment);
    deployment.d1.all(`${counting(10_000)} INSERT INTO deliveries (target_id, place, happened_at, body)
      SELECT id, '0' || i, ${Date.now()}, '{}' FROM n, targets`);
    await put(deployment, "unread");
    await shipAndFeed(deployment);
    expect(await statusOf(deployment)).toMatchObject({ backlog: 10_000, unread_pieces: 1 });
    return { deployment, receiver };
  }

  async function prune(deployment: Deployment) {
    for (let round = 0; round < 3; round++) {
      await snapshot(deployment);
      await maintain(deployment);
    }
  }

  async function comeBack(deployment: Deployment, receiver: Receiver) {
    deployment.d1.all("DELETE FROM deliveries");
    receiver.handle = () => 200;
    wait(5 * MINUTE);
    await shipAndFeed(deployment);
  }

  test("keeps its unread pieces from pruning, and their key from being dropped", async () => {
    const [first, second] = ["aa".repeat(32), "bb".repeat(32)];
    const { deployment: before, receiver } = await swamped({ VARVE_ENCRYPTION_KEY: first });
    const keys = { VARVE_ENCRYPTION_KEY: second, VARVE_OLD_ENCRYPTION_KEYS: first };
    const deployment = await connect(before.r2, before.d1, { ...before.variables, ...keys });
    const { db, settings } = deployment.runtime;
    const mayDrop = async () =>
      (await db.read(encryptionStatusQuery(settings))).keys.some((key) => key.may_drop);
    for (let day = 0; day < 2; day++) {
      await prune(deployment);
      wait(DAY + HOUR);
    }
    await prune(deployment);
    expect(await mayDrop()).toBe(false);
    await comeBack(deployment, receiver);
    expect([keysOf(receiver), await mayDrop()]).toEqual([["unread"], true]);
  });

  test("loses them after a week, says so, and goes on", async () => {
    const { deployment, receiver } = await swamped();
    wait(8 * DAY);
    await prune(deployment);
    await put(deployment, "later");
    await comeBack(deployment, receiver);
    expect(keysOf(receiver)).toEqual(["later"]);
    expect(await statusOf(deployment)).toMatchObject({
      unread_pieces: 0,
      last_error: expect.stringContaining("missed"),
    });
  });
});

test("a damaged piece is passed over, and reported", async () => {
  const { deployment, receiver } = await start();
  await ship(deployment);
  const { piece } = await deployment.runtime.db.read(POSITION.query);
  await put(deployment, "next");
  await ship(deployment);
  await deployment.runtime.r2.put(pieceKey(piece), Buffer.from("rubbish"));
  await feed(deployment);
  expect([keysOf(receiver), (await statusOf(deployment)).last_error]).toEqual([
    ["next"],
    expect.stringContaining("missed"),
  ]);
});

test("two runs at once send each event once", async () => {
  const { deployment, receiver } = await start();
  await put(deployment, "a", "b", "c");
  await ship(deployment);
  await Promise.all([feed(deployment), feed(deployment)]);
  expect(keysOf(receiver)).toEqual(["a", "b", "c"]);
});

test.each(["before", "after"])("a run that dies %s any call to D1 misses nothing", async (moment) => {
  for (let last = 1, hasDied = true; hasDied; last++) {
    const { deployment, receiver } = await start();
    await put(deployment, "a");
    await ship(deployment);
    await put(deployment, "b");
    await ship(deployment);
    const { call } = deployment.wire;
    let calls = 0;
    deployment.wire.call = async (service, effect) => {
      if (++calls <= last) return call(service, effect);
      if (calls === last + 1 && moment === "after") await effect();
      throw new Error("killed");
    };
    hasDied = await feed(deployment).then(
      () => false,
      () => true,
    );
    deployment.wire.call = call;
    wait(MINUTE);
    await feed(deployment);
    expect([[...new Set(keysOf(receiver))], idsOf(receiver).size], `call ${last}`).toEqual([["a", "b"], 2]);
    expect(await deployment.runtime.db.read(dueFeedsQuery())).toEqual([]);
  }
});

test.each(["lost", "rolled back"])(
  "after the index was %s, what waited is sent, and nothing else",
  async (fate) => {
    const { deployment, receiver } = await start();
    const history = fate === "lost" ? [] : bookmark(deployment);
    await put(deployment, "sent");
    await shipAndFeed(deployment);
    await snapshot(deployment);
    receiver.handle = () => 503;
    await put(deployment, "waiting");
    await shipAndFeed(deployment);
    await expectExactRecovery(deployment, history);

    const recovered = await rolledBack(deployment, history);
    await recoverFully(recovered);
    receiver.handle = () => 200;
    await put(recovered, "new");
    await shipAndFeed(recovered);
    expect([keysOf(receiver), idsOf(receiver).size]).toEqual([["sent", "waiting", "new"], 3]);
  },
);

test("feeds come to rest, and without a target a shipment sends no message", async () => {
  const { deployment } = await start();
  await put(deployment, "a");
  for (let round = 0; round < 2; round++) await shipAndFeed(deployment);
  const { piece } = await ship(deployment);
  await feed(deployment);
  expect((await ship(deployment)).piece).toBe(piece);

  const sent = vi.spyOn(deployment.runtime.queue, "sendBatch");
  await put(deployment, "b");
  await ship(deployment);
  expect(sent).toHaveBeenCalledTimes(1);
  deployment.d1.all("DELETE FROM targets");
  await ship(deployment);
  expect(sent).toHaveBeenCalledTimes(1);
});

describe("alerts", () => {
  async function rounds(deployment: Deployment, count = 2) {
    for (let round = 0; round < count; round++) {
      await maintain(deployment);
      await feed(deployment);
    }
  }
  const typesOf = (receiver: Receiver) => receiver.documents().map(({ type }) => type);

  test("come once for each trouble, and again if it returns or grows", async () => {
    const { deployment } = await start({ VARVE_SCRUB_INTERVAL_DAYS: "0" });
    const admin = await addTarget(deployment, "admin", { alerts: ALERTS });
    const choosy = await addTarget(deployment, "choosy", { alerts: ["index.nearly_full"] });
    await rounds(deployment);
    expect(admin.attempts).toEqual([]);

    // The bucket holds 15 bytes. At 17 it is only just below the threshold.
    for (const quotaBytes of [16, 17, 16, 100, 16]) {
      await change(deployment, { config: { quotaBytes } });
      await rounds(deployment);
    }
    expect(admin.documents()).toMatchObject(
      Array(2).fill({ data: { bucket: BUCKET, used_bytes: 15, quota_bytes: 16 } }),
    );

    deployment.d1.bytes = 9e9;
    await rounds(deployment);
    deployment.d1.all("UPDATE contents SET damage = 'flipped'");
    await rounds(deployment);
    await put(deployment, "x");
    deployment.d1.all("UPDATE contents SET damage = 'flipped'");
    await rounds(deployment);
    expect(typesOf(admin).slice(2)).toEqual(["index.nearly_full", "damage.found", "damage.found"]);
    expect(typesOf(choosy)).toEqual(["index.nearly_full"]);
  });

  test("are sent while the index is halted", async () => {
    const { deployment } = await start();
    const admin = await addTarget(deployment, "admin", { alerts: ALERTS });
    await ship(deployment);
    const history = bookmark(deployment);
    await put(deployment, "forgotten");
    await ship(deployment);
    const halted = await rolledBack(deployment, history);
    const sent = vi.spyOn(halted.runtime.queue, "send");
    await rounds(halted);
    expect(sent.mock.calls).toEqual([[{ job: "alert" }]]);
    expect(admin.documents()).toMatchObject([
      { type: "index.halted", data: { message: expect.stringContaining("behind R2") } },
    ]);
  });

  test("tell Slack of a failing target, with that target's words as text", async () => {
    const { deployment, receiver } = await start();
    const slack = await addTarget(deployment, "slack", { format: "slack", alerts: ALERTS });
    receiver.handle = (_, response) =>
      void response.writeHead(500).end("<!channel> & <http://127.0.0.1|*click*>");
    await put(deployment, "a");
    for (let round = 0; round < 11; round++) {
      await rounds(deployment, 1);
      wait(5 * MINUTE);
    }
    const text = expect.stringMatching(/hook has failed .* &lt;!channel&gt; &amp; &lt;http[^<>]*$/);
    expect(slack.documents()).toMatchObject([
      { text, mrkdwn: false, blocks: [{ text: { type: "plain_text", text } }] },
    ]);
  });
});

// Clients, other rounds and failures come between any two of a round's calls. A plain model judges every commit.

import * as fc from "fast-check";
import { expect, test } from "vitest";
import type { KeepRule } from "../../../src/contract/expiry.ts";
import { DAY } from "../../../src/shared/time.ts";
import { keepNewest } from "../../../src/worker/jobs/maintenance/keep/index.ts";
import { checkIndex } from "../../../src/worker/jobs/maintenance/trust.ts";
import { previewExpiry } from "../../../src/worker/jobs/preview/index.ts";
import { changeBucketSteps } from "../../../src/worker/store/buckets.ts";
import { beginUpload, bucketOf, find, link, put, remove } from "../../simulation/client.ts";
import { BUCKET, connect, memoryDeployment } from "../../support/memory/deployment.ts";
import { at, useQuietClock } from "../../support/memory/history.ts";

const wait = useQuietClock();

const FOLDERS = ["n/a/", "n/a-/", "n/b/", "n/é/", "n//", "n/b/x/", "n/b/y/", "n/", "m/"];
const key = fc
  .tuple(fc.constantFrom(...FOLDERS), fc.constantFrom("1", "2", "3", ""))
  .map((parts) => parts.join(""));
const rules = fc.uniqueArray(
  fc.record({
    prefix: fc.constantFrom("n/", "", "n/b/"),
    count: fc.integer({ min: 1, max: 3 }),
    by: fc.constantFrom("folder", "folder", "object"),
    min_age_days: fc.constantFrom(0, 0, 1),
  }),
  { selector: ({ prefix }) => prefix, minLength: 1, maxLength: 2 },
);
const action = fc.oneof(
  { weight: 6, arbitrary: fc.tuple(fc.constant("put"), key) },
  { weight: 3, arbitrary: fc.tuple(fc.constant("delete"), key) },
  fc.tuple(fc.constantFrom("copy", "upload", "undelete"), key),
  fc.tuple(fc.constantFrom("abort", "wait", "round")),
  fc.tuple(fc.constantFrom("rules", "new rules"), rules),
  fc.tuple(fc.constant("versioning"), fc.constantFrom("Enabled", "Suspended")),
);
/** Aimed at what a round is about to decide, which random keys seldom hit. */
const upset = fc.tuple(fc.constantFrom("add to surplus", "upload to surplus", "delete newest"));
const call = fc.record({
  meanwhile: fc.array(fc.oneof(action, upset, upset), { maxLength: 1 }),
  fault: fc.oneof(
    { weight: 15, arbitrary: fc.constant(null) },
    fc.constantFrom("killed", "killed after", "answer lost"),
  ),
});
const scene = fc.record({
  written: fc.array(key, { minLength: 3, maxLength: 6 }),
  before: fc.array(action, { maxLength: 2 }),
  calls: fc.array(call, { minLength: 8, maxLength: 12 }),
});

interface World {
  objects: { key: string; at: number }[];
  uploads: string[];
  rules: KeepRule[];
}

function releaseOf({ prefix, by }: KeepRule, name: string) {
  if (!name.startsWith(prefix)) return null;
  return by === "object" ? name : name.slice(0, name.indexOf("/", prefix.length) + 1) || null;
}

/** The releases that may go, as lists of keys. Those that must go are the ones outdone by finished releases. */
function surplus({ objects, uploads, rules }: World, which: "may" | "must") {
  return rules.flatMap((rule) => {
    const inner = rules.filter(({ prefix }) => prefix.length > rule.prefix.length);
    const releases = [...Map.groupBy(objects, ({ key }) => releaseOf(rule, key))]
      .filter(
        ([name]) =>
          name &&
          !inner.some(
            ({ prefix }) =>
              name.startsWith(prefix) || (releaseOf(rule, prefix) === name && rule.by === "folder"),
          ),
      )
      .map(([name, members]) => ({
        keys: members.map(({ key }) => key),
        writtenAt: Math.max(...members.map(({ at }) => at)),
        filedAt: Math.max(0, ...members.filter(({ key }) => !key.endsWith("/")).map(({ at }) => at)),
        isOpen: uploads.some((upload) => releaseOf(rule, upload) === name),
      }));
    const rivals = releases.filter(({ isOpen }) => which === "may" || !isOpen);
    return releases
      .filter(({ filedAt, isOpen }) => filedAt > 0 && !isOpen)
      .filter(({ writtenAt }) => writtenAt + rule.min_age_days * DAY <= Date.now())
      .filter(({ writtenAt }) => rivals.filter(({ filedAt }) => filedAt > writtenAt).length >= rule.count)
      .map(({ keys }) => keys);
  });
}

async function stage() {
  const { runtime, d1, r2, bucket } = await memoryDeployment();
  const verdict = await checkIndex(runtime);
  if (!("trusted" in verdict)) throw new Error(verdict.halted);
  const maintenance = await connect(r2, d1);
  d1.keepPast();
  const start = d1.history.length;
  const change = (next) => runtime.db.commit(changeBucketSteps(bucket, next));
  const world = (): World => ({
    objects: d1.all(
      "SELECT key, modified_at AS at FROM versions WHERE is_latest AND content_id IS NOT NULL ORDER BY at",
    ),
    uploads: d1.all<{ key: string }>("SELECT key FROM uploads").map(({ key }) => key),
    rules: JSON.parse(d1.all<{ config: string }>("SELECT config FROM buckets")[0].config).keepNewest ?? [],
  });
  const goneSince = ({ objects }: World) => {
    const left = new Set(world().objects.map(({ key }) => key));
    return objects.map(({ key }) => key).filter((key) => !left.has(key));
  };
  // Collected, since a round would take a failed assertion for a fault of D1.
  const wronglyDeleted: string[] = [];
  const judged = <T>(effect: () => T) => {
    const [before, result] = [world(), effect()];
    const gone = goneSince(before);
    const fair = surplus(before, "may").filter((keys) => keys.every((key) => gone.includes(key)));
    wronglyDeleted.push(...gone.filter((key) => !fair.flat().includes(key)));
    return result;
  };

  async function round(calls = []) {
    const script = [...calls];
    const { call } = maintenance.wire;
    let isDead = false;
    maintenance.wire.call = async (_, effect) => {
      const { meanwhile = [], fault = null } = script.shift() ?? {};
      await act(meanwhile);
      isDead ||= fault === "killed";
      if (isDead) throw new Error("Killed.");
      const result = judged(effect);
      isDead = fault === "killed after";
      if (isDead) throw new Error("Killed.");
      // `Database` sends the batch again after such an error, as this does without the wait.
      return fault === "answer lost" ? judged(effect) : result;
    };
    await keepNewest(maintenance.runtime, verdict.trusted).catch((error) => {
      if (!isDead) throw error;
    });
    maintenance.wire.call = call;
  }

  const write = (key: string) => put(runtime, at(key), Buffer.from(key.endsWith("/") ? "" : key));
  const besideSurplus = () => `${surplus(world(), "must")[0]?.[0]}+`;
  const actions = {
    put: write,
    delete: (key) => remove(runtime, at(key)),
    async copy(key) {
      const source = world().objects.find((object) => !object.key.endsWith("/"));
      if (source && !key.endsWith("/"))
        await link(runtime, at(key), await find(runtime, at(source.key)), "etag");
    },
    upload: (key) => beginUpload(runtime, at(key)),
    async undelete(key) {
      const [marker] = d1.all<{ id: string }>(
        "SELECT iif(is_null, 'null', printf('%016x', seq)) AS id FROM versions WHERE key = ? AND is_latest AND content_id IS NULL",
        key,
      );
      if (marker) await remove(runtime, { ...at(key), versionId: marker.id });
    },
    "add to surplus": () => write(besideSurplus()),
    "upload to surplus": () => beginUpload(runtime, at(besideSurplus())),
    "delete newest": () => remove(runtime, at(world().objects.at(-1)?.key ?? "none")),
    abort: () => d1.all("DELETE FROM uploads"),
    wait: () => wait(0.6 * DAY),
    round: () => round(),
    rules: (keepNewest) => change({ config: { keepNewest } }),
    async "new rules"(keepNewest) {
      await change({ config: { keepNewest: null } });
      await change({ config: { keepNewest } });
    },
    versioning: (versioning) => change({ versioning }),
  };
  async function act(list) {
    for (const [name, argument] of list) await actions[name](argument);
  }
  const preview = async () => previewExpiry(runtime.db, await bucketOf(runtime, BUCKET));
  function reset() {
    d1.goBack(start);
    wronglyDeleted.length = 0;
  }
  return { reset, act, round, world, goneSince, preview, wronglyDeleted };
}

test("no commit takes what is kept, and one calm round then takes all that the preview says", async () => {
  const { reset, act, round, world, goneSince, preview, wronglyDeleted } = await stage();
  let deletedInCalm = 0;
  const property = fc.asyncProperty(
    rules,
    fc.array(scene, { minLength: 2, maxLength: 4 }),
    async (first, scenes) => {
      reset();
      await act([["rules", first]]);
      for (const { written, before, calls } of scenes) {
        await act([...written.map((key) => ["put", key]), ...before]);
        await round(calls);
      }
      await act(scenes[0].written.map((key) => ["put", key]));
      const [before, promised] = [world(), await preview()];
      const due = surplus(before, "must").flat();
      expect(promised.sample.map(({ key }) => key).filter((key) => !due.includes(key))).toEqual([]);
      expect(promised.deleted.count + promised.hidden.count).toBeGreaterThanOrEqual(due.length);
      await round();
      expect(wronglyDeleted).toEqual([]);
      expect(goneSince(before)).toEqual(expect.arrayContaining(due));
      deletedInCalm += due.length;
    },
  );
  await fc.assert(property, { numRuns: 160, unbiased: true });
  expect(deletedInCalm).toBeGreaterThan(10);
});

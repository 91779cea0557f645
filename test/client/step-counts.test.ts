import { expect, it } from "vitest";
import { describeStepCounts } from "../../src/client/step-counts.ts";

it("words the counts of a maintenance step for people, and leaves out zeros", () => {
  const counts = { deleted_blobs: 1200, orphans: 0, expired_versions: 2 };
  expect(describeStepCounts({ name: "collect", outcome: "done", counts, message: null })).toEqual([
    "deleted R2 objects: 1,200",
    "expired versions: 2",
  ]);
});

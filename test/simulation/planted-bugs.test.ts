// A simulation that cannot fail proves nothing. Each bug here is planted by rewriting the product's SQL.

import { expect, test } from "vitest";
import { runSeed } from "./run-seed.ts";

const MAX_SEEDS = 100;

interface Bug {
  name: string;
  edits: [sound: string | RegExp, faulty: string][];
}

const BUGS: Bug[] = [
  {
    name: "a commit whose answer was lost runs again",
    edits: [
      ["FROM commits WHERE id = ?)", "FROM commits WHERE id = ? AND false)"],
      ["INSERT INTO commits", "INSERT OR REPLACE INTO commits"],
    ],
  },
  {
    name: "a reference goes although deltas need it",
    edits: [[/(FROM contents WHERE version_count \+ pin_count) \+ dependent_count/, "$1"]],
  },
  {
    name: "the sweep does not know the parts of open uploads",
    edits: [["FROM parts WHERE upload_id IN", "FROM parts WHERE false AND upload_id IN"]],
  },
  {
    name: "a slow commit takes over a blob that was swept",
    edits: [[">= coalesce((SELECT value + 0 FROM state", ">= 0 * coalesce((SELECT value + 0 FROM state"]],
  },
  {
    name: "the collector does not wait for a snapshot",
    edits: [["'$.previous.beganAt', 0)", "'$.nothing', 1e15)"]],
  },
  {
    name: "blobs that were never committed are never swept",
    edits: [["AS named WHERE NOT", "AS named WHERE false AND NOT"]],
  },
  {
    name: "packing does not move the stored size",
    edits: [["stored_size + NEW.stored_size - OLD.stored_size", "stored_size"]],
  },
];

test.each(BUGS)("the simulation notices when $name", async ({ edits }) => {
  const rewrite = (text: string) =>
    edits.reduce((edited, [sound, faulty]) => edited.replace(sound, faulty), text);
  const search = async () => {
    for (let seed = 1; seed <= MAX_SEEDS; seed++) await runSeed(seed, rewrite);
  };
  const failure = search().then(() => null, String);
  expect(await failure).not.toBeNull();
  expect(await failure, "The planted SQL must itself be valid").not.toMatch(
    /syntax error|no such|out of range/,
  );
});

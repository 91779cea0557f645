// A simulation that cannot fail proves nothing. Each bug here is planted by rewriting the product's SQL.

import { expect, test } from "vitest";
import { runSeed } from "./run-seed.ts";

const MAX_SEEDS = 100;

interface Bug {
  name: string;
  edits: [sound: string | RegExp, faulty: string][];
  symptom: RegExp;
}

const BUGS: Bug[] = [
  {
    name: "a commit whose answer was lost runs again",
    edits: [
      ["FROM commits WHERE id = ?)", "FROM commits WHERE id = ? AND false)"],
      ["INSERT INTO commits", "INSERT OR REPLACE INTO commits"],
    ],
    symptom: /more versions than were written|UNIQUE constraint|read as/,
  },
  {
    name: "a reference goes although deltas need it",
    edits: [[/(DELETE FROM contents WHERE version_count \+ pin_count) \+ dependent_count/, "$1"]],
    symptom: /no whole reference|read as|range/,
  },
  {
    name: "the sweep does not know the parts of open uploads",
    edits: [["FROM parts WHERE upload_id IN", "FROM parts WHERE false AND upload_id IN"]],
    symptom: /blobs that are gone/,
  },
  {
    name: "a slow commit takes over a blob that was swept",
    edits: [[">= coalesce((SELECT value + 0 FROM state", ">= 0 * coalesce((SELECT value + 0 FROM state"]],
    symptom: /blobs that are gone|damaged/,
  },
  {
    name: "the collector does not wait for a snapshot",
    edits: [["'$.complete.beganAt', 0)", "'$.nothing', 1e15)"]],
    symptom: /Recovery|damaged|blobs that are gone/,
  },
  {
    name: "blobs that were never committed are never swept",
    edits: [["AS named WHERE NOT", "AS named WHERE false AND NOT"]],
    symptom: /left something over/,
  },
  {
    name: "packing does not move the stored size",
    edits: [["stored_size + NEW.stored_size - OLD.stored_size", "stored_size"]],
    symptom: /usage differs from a recount/,
  },
];

test.each(BUGS)("the simulation notices when $name", async ({ edits, symptom }) => {
  const rewrite = (text: string) =>
    edits.reduce((edited, [sound, faulty]) => edited.replace(sound, faulty), text);
  const search = async () => {
    for (let seed = 1; seed <= MAX_SEEDS; seed++) await runSeed(seed, rewrite);
  };
  await expect(search()).rejects.toThrow(symptom);
});

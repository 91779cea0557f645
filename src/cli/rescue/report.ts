import type { Problem, RescuedStore } from "../../rescue/types.ts";
import type { Context } from "../context.ts";
import { counted, formatBytes, formatTime, sumOf } from "../output/format.ts";
import type { Result, Task } from "./run.ts";

/** Says which snapshot and journal the listing was built from, and what it may therefore lack. */
export function describeSources({ snapshot, exact, recordedUntil, recordLacksKey }: RescuedStore): string[] {
  const until = recordedUntil === null ? "" : `, up to ${formatTime(new Date(recordedUntil))}`;
  if (exact) return [`Read ${snapshot ? `snapshot ${snapshot} and ` : ""}the journal${until}.`];
  const withAllKeys =
    recordedUntil === null
      ? "There is no snapshot or journal to go by."
      : `Read what record there is${until}. No journal covers all of this store.`;
  return [
    recordLacksKey ? "The record of this store cannot be read in full without a missing key." : withAllKeys,
    "Writes that it lacks are taken from the stored data itself. Deletions, copies and empty objects that it lacks are not known.",
  ];
}

function lineOf({ object }: Result, allVersions: boolean): string {
  const { modifiedAt, contentId, size, versionId, bucket, key } = object;
  const amount = contentId === null ? "deleted" : String(size);
  const version = allVersions ? [versionId.padEnd(16)] : [];
  return [formatTime(new Date(modifiedAt)), amount.padStart(12), ...version, `${bucket}/${key}`].join(" ");
}

function jsonOf({ object, status, file }: Result): object {
  return {
    bucket: object.bucket,
    key: object.key,
    version_id: object.versionId,
    is_latest: object.isLatest,
    is_delete_marker: object.contentId === null,
    size: object.size,
    // S3 shows whole seconds.
    last_modified: new Date(object.modifiedAt - (object.modifiedAt % 1000)).toISOString(),
    etag: object.etag,
    sha256: object.sha256,
    origin: object.origin,
    status,
    file,
  };
}

function summaryOf(results: Result[], problems: Problem[]): string {
  const objects = results.filter(({ object }) => object.contentId !== null);
  const counts = (["checked", "written", "skipped", "failed"] as const).flatMap((wanted) => {
    const { length } = objects.filter(({ status }) => status === wanted);
    return length === 0 ? [] : `${length} ${wanted === "skipped" ? "already there" : wanted}`;
  });
  const total = [counted(objects.length, "object"), formatBytes(sumOf(objects, ({ object }) => object.size))];
  const trouble = problems.length === 0 ? "No problems" : counted(problems.length, "problem");
  return `${[...total, ...counts].join(", ")}. ${trouble}.`;
}

export function printReport(
  context: Context,
  store: RescuedStore,
  { target, allVersions }: Pick<Task, "target"> & { allVersions: boolean },
  { results, problems }: { results: Result[]; problems: Problem[] },
): void {
  if (context.options.json) {
    const { snapshot, exact, recordedUntil, buckets } = store;
    const until = recordedUntil === null ? null : new Date(recordedUntil).toISOString();
    context.printJson({
      snapshot,
      exact,
      recorded_until: until,
      buckets,
      objects: results.map(jsonOf),
      problems,
    });
    return;
  }
  if (target === undefined) for (const result of results) context.say(lineOf(result, allVersions));
  context.say(summaryOf(results, problems));
}

import { readAudit } from "../../client/index.ts";
import { allPages } from "../../client/pages.ts";
import type { AuditFilter, AuditPage } from "../../contract/access.ts";
import { client } from "../lib/api.ts";
import { count } from "../lib/format.ts";
import { toast } from "../ui/toast.tsx";
import { CSV_HEADING, csvLine } from "./csv.ts";

/** Long enough for the browser to have asked where to save. */
const KEEP_FILE_MS = 5 * 60_000;

/** Saves every entry that fits the filter, or nothing if a page fails. */
export async function exportAudit(filter: AuditFilter): Promise<void> {
  const pages = allPages<AuditPage>((after) =>
    readAudit(client, { ...filter, after: after ?? undefined, limit: "1000" }),
  );
  const parts: BlobPart[] = [CSV_HEADING];
  let exported = 0;
  for await (const { entries } of pages) {
    parts.push(new Blob(entries.map(csvLine)));
    exported += entries.length;
  }
  const href = URL.createObjectURL(new Blob(parts, { type: "text/csv" }));
  const download = `varve-audit-${new Date().toISOString().slice(0, 10)}.csv`;
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_FILE_MS);
  toast(`Exported ${count(exported, "entry", "entries")}.`);
}

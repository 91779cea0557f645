import { type ListedObject, listObjectsPage, listVersionsPage } from "../../client/index.ts";
import { client } from "../lib/api.ts";

const PAGE_SIZE = 100;

export type Entry = { kind: "folder"; key: string } | ({ kind: "file" | "deleted" } & ListedObject);

export interface Listing {
  entries: Entry[];
  next: string | undefined;
}

export interface View {
  bucket: string;
  prefix: string;
  search: string;
  withDeleted: boolean;
  cursor: string | undefined;
}

function folders(prefixes: string[]): Entry[] {
  return prefixes.map((key) => ({ kind: "folder", key }));
}

async function listPresent({ bucket, prefix, search, cursor }: View): Promise<Listing> {
  const page = await listObjectsPage(client, bucket, {
    prefix: prefix + search,
    delimiter: "/",
    limit: PAGE_SIZE,
    cursor,
  });
  const files = page.objects.map((object): Entry => ({ kind: "file", ...object }));
  return { entries: [...folders(page.prefixes), ...files], next: page.next };
}

async function listWithDeleted({ bucket, prefix, search, cursor }: View): Promise<Listing> {
  const page = await listVersionsPage(client, bucket, {
    prefix: prefix + search,
    delimiter: "/",
    limit: PAGE_SIZE,
    // Without a version the next page skips the rest of that key's history, which is not shown here.
    cursor: cursor ? { key: cursor, versionId: undefined } : undefined,
  });
  const files = page.versions
    .filter(({ isLatest }) => isLatest)
    .map((version): Entry => ({ kind: version.isDeleteMarker ? "deleted" : "file", ...version }));
  return { entries: [...folders(page.prefixes), ...files], next: page.next?.key };
}

export async function listFolder(view: View): Promise<Listing> {
  const { entries, next } = await (view.withDeleted ? listWithDeleted(view) : listPresent(view));
  // An empty object named like the folder only keeps the folder in being.
  const isMarker = (entry: Entry): boolean =>
    entry.key === view.prefix && entry.kind !== "folder" && entry.size === 0;
  return { entries: entries.filter((entry) => !isMarker(entry)), next };
}

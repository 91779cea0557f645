// The zip is made in the browser from ordinary GETs. So no limit of one Worker invocation bounds it, each file is
// authorised as any download is, and a broken connection is taken up again.

import { chunksOfStream } from "../../client/body.ts";
import { download, type ListedObject } from "../../client/index.ts";
import { type Chosen, commonFolder, labelOf, objectsOf } from "../files/selection.ts";
import { client } from "../lib/api.ts";
import { bytes, count, messageOf } from "../lib/format.ts";
import { toast } from "../ui/toast.tsx";
import { type ZipEntry, zipChunks, zipLength } from "./format.ts";
import { safeName, zipNamer } from "./names.ts";
import { saveStream } from "./save.ts";

/** Small files cost more in waiting than in bytes, so the next few are fetched ahead. */
const FILES_AHEAD = 5;
const MAX_AHEAD_BYTES = 1024 * 1024;

type Member = ZipEntry & Pick<ListedObject, "key">;

function reader(
  bucket: string,
  members: Member[],
): (member: Member, index: number) => AsyncGenerator<Uint8Array> {
  const ahead = new Map<string, Promise<Uint8Array>>();
  function fetchAhead({ key, size, name }: Member): void {
    if (size > MAX_AHEAD_BYTES || name.endsWith("/") || ahead.has(key)) return;
    const whole = download(client, { bucket, key }).then((object) => object.bytes());
    // A failure is reported when its file's turn comes.
    whole.catch(() => undefined);
    ahead.set(key, whole);
  }
  return async function* read({ key, name }, index) {
    members.slice(index + 1, index + 1 + FILES_AHEAD).forEach(fetchAhead);
    const fetched = ahead.get(key);
    ahead.delete(key);
    try {
      if (fetched) yield await fetched;
      else if (!name.endsWith("/")) yield* chunksOfStream((await download(client, { bucket, key })).body);
    } catch (cause) {
      throw new Error(`${key} could not be read: ${messageOf(cause)}`, { cause });
    }
  };
}

/** Resolves once the files are listed. The download then goes on while the user moves around the console. */
export async function downloadZip(bucket: string, chosen: Chosen[]): Promise<void> {
  const base = commonFolder(chosen);
  const nameInZip = zipNamer();
  const members: Member[] = [];
  let renamed = 0;
  for await (const { key, size, lastModified } of objectsOf(bucket, chosen)) {
    // A key that ends in a slash is a folder, unless it holds bytes.
    const path = key.slice(base.length) + (size > 0 && key.endsWith("/") ? "_" : "");
    if (path === "") continue;
    const name = nameInZip(path);
    if (name !== key.slice(base.length)) renamed++;
    members.push({ key, name, size, modified: lastModified });
  }
  if (members.length === 0) throw new Error("There is nothing to download here.");

  const [only] = chosen.length === 1 ? chosen : [];
  const name = `${safeName(labelOf(only?.key ?? base) || bucket)}.zip`;
  const length = zipLength(members);
  const note = renamed > 0 ? ` ${count(renamed, "name")} had to be changed to be safe.` : "";
  toast(`Saving ${name}, ${bytes(length)}. Keep this tab open.`);
  saveStream({ name, type: "application/zip", length }, zipChunks(members, reader(bucket, members))).then(
    (outcome) => outcome === "saved" && toast(`Saved ${name}.${note}`),
    (error) => toast(`${name} was not saved. ${messageOf(error)}`, "bad"),
  );
}

import type { Command } from "commander";
import {
  type Client,
  type ListedObject,
  type ListedVersion,
  listBuckets,
  listObjectsPage,
  listVersionsPage,
  type VersionCursor,
} from "../../client/index.ts";
import { allPages } from "../../client/pages.ts";
import type { Context } from "../context.ts";
import { formatBytes, formatTime } from "../output/format.ts";
import { parseRemote, type Remote } from "../transfer/location.ts";

interface LsFlags {
  recursive?: boolean;
  humanReadable?: boolean;
  summarize?: boolean;
  versions?: boolean;
}

interface Page {
  prefixes: string[];
  objects: (ListedObject & Partial<ListedVersion>)[];
}

async function* pagesOf(client: Client, { bucket, key }: Remote, flags: LsFlags): AsyncGenerator<Page> {
  const options = { prefix: key, delimiter: flags.recursive ? undefined : "/" };
  if (flags.versions) {
    for await (const page of allPages((cursor?: VersionCursor) =>
      listVersionsPage(client, bucket, { ...options, cursor }),
    )) {
      yield { prefixes: page.prefixes, objects: page.versions };
    }
  } else {
    yield* allPages((cursor?: string) => listObjectsPage(client, bucket, { ...options, cursor }));
  }
}

async function listKeys(context: Context, client: Client, remote: Remote, flags: LsFlags): Promise<void> {
  const formatSize = flags.humanReadable ? formatBytes : String;
  const folderLength = flags.recursive ? 0 : remote.key.lastIndexOf("/") + 1;
  const found = { prefixes: [] as string[], objects: [] as object[], total_objects: 0, total_size: 0 };
  for await (const { prefixes, objects } of pagesOf(client, remote, flags)) {
    if (context.stdoutClosed) return;
    found.prefixes.push(...prefixes);
    context.say(...prefixes.map((prefix) => `${"PRE".padStart(30)} ${prefix.slice(folderLength)}`));
    for (const { key, size, etag, lastModified, versionId, isLatest, isDeleteMarker } of objects) {
      found.total_objects++;
      found.total_size += size;
      const amount = isDeleteMarker ? "deleted" : formatSize(size);
      context.say(
        [
          formatTime(lastModified),
          amount.padStart(10),
          ...(versionId ? [versionId] : []),
          key.slice(folderLength),
        ].join(" "),
      );
      if (!context.options.json) continue;
      const version = { version_id: versionId, is_latest: isLatest, is_delete_marker: isDeleteMarker };
      found.objects.push({ key, size, etag, last_modified: lastModified, ...version });
    }
  }
  const summary = [
    "",
    `Total Objects: ${found.total_objects}`,
    `   Total Size: ${formatSize(found.total_size)}`,
  ];
  context.answer(found, ...(flags.summarize ? summary : []));
}

export function addLs(program: Command, context: Context): void {
  program
    .command("ls")
    .description("list buckets, or the objects under a prefix")
    .argument("[location]", "s3://bucket/prefix")
    .helpOption("--help")
    .option("-r, --recursive", "list deeper folders too")
    .option("-h, --human-readable", "print sizes with units")
    .option("--summarize", "end with the number of objects and their size")
    .option("--versions", "list every version and delete marker")
    .action(async (location: string | undefined, flags: LsFlags) => {
      const remote = location === undefined || location === "s3://" ? null : parseRemote(location);
      const client = await context.connect();
      if (remote) return listKeys(context, client, remote, flags);
      const buckets = await listBuckets(client);
      context.answer(
        { buckets: buckets.map(({ name, createdAt }) => ({ name, created_at: createdAt })) },
        ...buckets.map(({ name, createdAt }) => `${formatTime(createdAt)} ${name}`),
      );
    });
}

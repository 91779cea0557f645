import type { Command } from "commander";
import { forEachConcurrently } from "../../client/concurrency.ts";
import {
  type Client,
  isClientError,
  type ListedObject,
  type ListedVersion,
  listObjects,
  listVersions,
  type Verification,
  verifyObject,
} from "../../client/index.ts";
import { messageOf, VarveError } from "../../shared/errors.ts";
import { wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { DELTA_SUFFIX } from "../migrate/deltaglider.ts";
import { counted, sumOf } from "../output/format.ts";
import { folderPrefix, nameOf, parseRemote, type Remote } from "../transfer/location.ts";
import { isFatal } from "../transfer/run.ts";

interface VerifyFlags {
  recursive?: boolean;
  versions?: boolean;
  versionId?: string;
  concurrency: number;
}

/** Null if there is no such object. As in DeltaGlider, `name.delta` is accepted for the object `name`. */
async function verifyOne(client: Client, object: Remote): Promise<Verification | null> {
  try {
    return await verifyObject(client, object);
  } catch (error) {
    if (!isClientError(error, "NoSuchKey")) throw error;
    const key = object.key.slice(0, -DELTA_SUFFIX.length);
    return key && object.key.endsWith(DELTA_SUFFIX) ? verifyOne(client, { ...object, key }) : null;
  }
}

async function listFolder(
  client: Client,
  folder: Remote,
  flags: VerifyFlags,
): Promise<(Remote & { size: number })[]> {
  const objects: (Remote & { size: number })[] = [];
  const listing: AsyncIterable<ListedObject & Partial<ListedVersion>> = (
    flags.versions ? listVersions : listObjects
  )(client, folder.bucket, { prefix: folderPrefix(folder) });
  for await (const { key, size, versionId, isDeleteMarker } of listing) {
    if (!isDeleteMarker) objects.push({ ...folder, key, size, versionId });
  }
  return objects;
}

async function verifyFolder(
  context: Context,
  client: Client,
  folder: Remote,
  flags: VerifyFlags,
): Promise<void> {
  const objects = await listFolder(client, folder, flags);
  if (objects.length === 0 && folder.key !== "")
    throw new VarveError("NoSuchKey", `There is nothing at ${nameOf(folder)}.`);
  const failures: Pick<Verification, "key" | "valid" | "message">[] = [];
  context.progress.start(
    objects.length,
    sumOf(objects, ({ size }) => size),
  );
  await forEachConcurrently(objects, flags.concurrency, async (object) => {
    const result = await verifyObject(client, object).catch((error: unknown) => {
      if (isFatal(error)) throw error;
      return { key: object.key, valid: false, message: messageOf(error) };
    });
    context.progress.meter(object.size).end();
    if (result.valid) return;
    failures.push(result);
    context.fail(
      `verify failed: ${nameOf(object)}${object.versionId ? ` (version ${object.versionId})` : ""}`,
      result.message,
    );
  });
  const message = `${counted(objects.length, "object")} checked, ${failures.length === 0 ? "all intact" : `${failures.length} failed`}.`;
  context.answer({ valid: failures.length === 0, checked: objects.length, message, failures }, message);
}

export function addVerify(program: Command, context: Context): void {
  program
    .command("verify")
    .description("have the server read objects back and check their SHA-256")
    .argument("<location>", "s3://bucket, s3://bucket/prefix/ or s3://bucket/key")
    .option("-r, --recursive", "take the location for a folder even if an object has that key")
    .option("--versions", "check a folder's old versions too")
    .option("--version-id <id>", "check this version of an object")
    .option("--concurrency <count>", "objects at a time", wholeNumber(1, 64), 4)
    .addHelpText(
      "after",
      "\nThe result for one object is always JSON. The exit code is 1 if anything is damaged.",
    )
    .action(async (location: string, flags: VerifyFlags) => {
      const remote = parseRemote(location);
      const client = await context.connect();
      const isFolder = flags.recursive || folderPrefix(remote) === remote.key;
      const result = isFolder ? null : await verifyOne(client, { ...remote, versionId: flags.versionId });
      if (!result) return verifyFolder(context, client, remote, flags);
      context.failed = !result.valid;
      context.printJson(result);
    });
}

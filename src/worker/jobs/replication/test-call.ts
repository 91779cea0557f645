import type { S3Settings } from "../../../contract/targets.ts";
import { messageOf, VarveError } from "../../../shared/errors.ts";
import { seqFromClock } from "../../store/versions.ts";
import { abortUpload, createUpload, probe } from "./calls.ts";
import { ifRefused, Remote } from "./remote.ts";

async function trying<T>(what: string, call: Promise<T>): Promise<T> {
  return call.catch((cause: unknown) => {
    throw new VarveError("ServiceUnavailable", `${what} failed. ${messageOf(cause)}`, { cause });
  });
}

/** An upload that is begun and aborted proves the right to write, and leaves nothing, even under Object Lock. */
export async function testTarget(settings: S3Settings, secret: string): Promise<void> {
  const remote = new Remote(settings, secret);
  await trying("Listing the bucket", probe(remote));
  const object = {
    key: "varve-test",
    seq: seqFromClock(),
    tags: [],
    attributes: { headers: {}, metadata: {} },
  };
  const { id } = await trying("Beginning an upload", createUpload(remote, object, undefined));
  // Replication works without the right to abort, so a refusal is no failure.
  await trying("Aborting an upload", abortUpload(remote, object.key, id).catch(ifRefused));
}

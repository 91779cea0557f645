import type { ObjectRef } from "../../client/index.ts";
import { link } from "../lib/router.ts";

export function folderOf(key: string): string {
  return key.slice(0, key.lastIndexOf("/") + 1);
}

export function nameOf(key: string): string {
  return key.slice(key.lastIndexOf("/") + 1) || key;
}

export function folderLink(bucket: string, prefix = ""): string {
  return link(["buckets", bucket], { prefix });
}

export function objectLink({ bucket, key, versionId }: ObjectRef): string {
  return link(["buckets", bucket], { prefix: folderOf(key), key, version: versionId });
}

/** For a file as the API names it: without a version when it is the current one. */
export function fileLink(bucket: string, key: string, version: string | null): string {
  return objectLink({ bucket, key, versionId: version ?? undefined });
}

export function deltaspaceLink(bucket: string, id?: string): string {
  return link(["buckets", bucket, "deltaspaces", ...(id ? [id] : [])]);
}

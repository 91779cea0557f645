// Where something is: in a bucket, on disk, or on standard input or output.

import path from "node:path";
import { VarveError } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";

export interface Remote {
  kind: "s3";
  bucket: string;
  key: string;
  versionId?: string | undefined;
}

export interface Local {
  kind: "local";
  path: string;
  /** The folder that the user named, when a key or a listing chose the path. Nothing outside it may change. */
  within?: string;
}

export type Place = Remote | Local;
export type Location = Place | { kind: "stream" };

export const S3_SCHEME = /^s3:\/\//i;
/** Taken for a file, /dev/stdout would replace the file that the shell appends to. */
const STREAM_NAMES = ["-", "/dev/stdin", "/dev/stdout"];

/** For arguments that can only be in a bucket, so that `s3://` may be left out. */
export function parseRemote(text: string): Remote {
  const [bucket = "", ...segments] = text.replace(S3_SCHEME, "").split("/");
  if (!/^\w[\w.-]*$/.test(bucket)) throw usageError(`"${text}" is not of the form s3://bucket/key.`);
  return { kind: "s3", bucket, key: segments.join("/") };
}

export function parseBucket(text: string): string {
  const { bucket, key } = parseRemote(text);
  if (key !== "") throw usageError(`"${text}" names more than a bucket. Give s3://${bucket}.`);
  return bucket;
}

export function parsePlace(text: string): Place {
  if (text === "" || text === "-") throw usageError(`Give a folder or s3://bucket/prefix, not "${text}".`);
  return S3_SCHEME.test(text) ? parseRemote(text) : { kind: "local", path: text };
}

export function parseLocation(text: string): Location {
  return STREAM_NAMES.includes(text) ? { kind: "stream" } : parsePlace(text);
}

export const NEEDS_A_BUCKET = "The source or the target must be s3://bucket/key.";

/** The arguments of `cp` and `mv`: one source or more, then the target. */
export function parseRoutes(paths: string[]): { sources: Location[]; to: Location } {
  const sources = paths.map(parseLocation);
  const to = sources.pop();
  if (!to || sources.length === 0) throw usageError("Give a source and a target.");
  if (to.kind !== "s3" && sources.some(({ kind }) => kind !== "s3")) throw usageError(NEEDS_A_BUCKET);
  return { sources, to };
}

export function nameOf(location: Location): string {
  if (location.kind === "s3") return `s3://${location.bucket}/${location.key}`;
  return location.kind === "local" ? location.path : "-";
}

export function baseNameOf(place: Place): string {
  return place.kind === "s3" ? path.posix.basename(place.key) : path.basename(place.path);
}

export function parentOf(place: Place): Place {
  if (place.kind === "local") return { kind: "local", path: path.dirname(place.path) };
  return { kind: "s3", bucket: place.bucket, key: place.key.slice(0, place.key.lastIndexOf("/") + 1) };
}

/** `releases` means the folder `releases/`, never `releases-internal/` as well. */
export function folderPrefix({ key }: Remote): string {
  return key === "" || key.endsWith("/") ? key : `${key}/`;
}

/** Windows also splits at `\`, reads `:` as a drive or a stream, and drops dots and spaces at the end. */
function isUnsafe(segment: string): boolean {
  if (segment === ".." || segment.includes("\0")) return true;
  return process.platform === "win32" && /[\\:]|[. ]$/.test(segment);
}

/** The place of `name`, a path with slashes, inside a folder. */
export function childOf(folder: Place, name: string): Place {
  if (folder.kind === "s3") return { kind: "s3", bucket: folder.bucket, key: folderPrefix(folder) + name };
  const segments = name.split("/");
  if (segments.some(isUnsafe) || segments.at(-1) === ".") {
    throw new VarveError("AccessDenied", `"${name}" is not a safe file name inside ${folder.path}.`);
  }
  return { kind: "local", path: path.join(folder.path, ...segments), within: folder.path };
}

/** The folders below `root` that lead to a file, outermost first. */
export function foldersBetween(root: string, file: string): string[] {
  const segments = path.relative(root, file).split(path.sep).slice(0, -1);
  return segments.map((_, index) => path.join(root, ...segments.slice(0, index + 1)));
}

export function liesWithin(inner: Remote, outer: Remote): boolean {
  return inner.bucket === outer.bucket && folderPrefix(inner).startsWith(folderPrefix(outer));
}

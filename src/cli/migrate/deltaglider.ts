// How DeltaGlider lays out a bucket: each folder has one `reference.bin`, and `name.delta` is an xdelta3
// delta against it that stands for `name`. Its notes are in user metadata, under several spellings.

import type { Attributes, ObjectHead } from "../../client/index.ts";

const REFERENCE = "reference.bin";
export const DELTA_SUFFIX = ".delta";

const INTERNAL_KEY = /(^|\/)\.deltaglider\/|^_dgp\//;
const NOTES = [
  "file-sha256",
  "file-size",
  "delta-size",
  "created-at",
  "ref-sha256",
  "ref-key",
  "ref-path",
  "original-name",
  "tool",
] as const;
/** Further bookkeeping, which says nothing that an import needs. */
const BOOKKEEPING = ["delta-cmd", "note", "source-name", "compression", "md5", "content-type"];
const CLIENT_PREFIX = "user-";

type Metadata = Record<string, string>;
export type Notes = Partial<Record<(typeof NOTES)[number], string>>;

export function isInternal(key: string): boolean {
  return INTERNAL_KEY.test(key);
}

export function referenceKeyFor(key: string): string {
  return key.slice(0, key.lastIndexOf("/") + 1) + REFERENCE;
}

/** The names under which DeltaGlider's releases have stored this note, newest first. */
function spellingsOf(name: string): string[] {
  const underscored = name.replaceAll("-", "_");
  return [`dg-${name}`, `dg_${underscored}`, underscored, name];
}

/** Null for an object that DeltaGlider did not write. */
export function notesOf({ attributes: { metadata } }: ObjectHead): Notes | null {
  const notes: Notes = {};
  for (const name of NOTES)
    notes[name] = spellingsOf(name)
      .map((spelling) => metadata[spelling])
      .find(Boolean);
  // The oldest spellings are names that anyone might use, so alone they prove nothing.
  const isMarked =
    Object.keys(metadata).some((name) => /^dg[-_]/.test(name)) ||
    notes.tool?.includes("deltaglider") ||
    (notes["file-sha256"] && (notes["ref-sha256"] || notes["ref-key"] || notes["original-name"]));
  return isMarked ? notes : null;
}

/**
 * For a key that ends in `.delta`: whether it is DeltaGlider's delta rather than a user's file of that name.
 */
export function isDelta(object: ObjectHead, hasReference: boolean): boolean {
  const notes = notesOf(object);
  if (!notes) return hasReference;
  const namesReference = Boolean(notes["ref-sha256"] ?? notes["ref-key"] ?? notes["ref-path"]);
  return namesReference || Number(notes["file-size"]) !== object.size;
}

export function createdAt(object: ObjectHead): number {
  const text = notesOf(object)?.["created-at"] ?? "";
  // It is UTC even where it does not say so.
  return Date.parse(/(z|[+-]\d\d:?\d\d)$/i.test(text) ? text : `${text}Z`) || object.lastModified.getTime();
}

export function isEncrypted({ attributes }: ObjectHead): boolean {
  return `${CLIENT_PREFIX}dg-encrypted` in attributes.metadata;
}

/** The attributes that the object's uploader gave it. The proxy keeps them in metadata of its own. */
export function uploaderAttributes(object: ObjectHead): Attributes {
  const { attributes } = object;
  if (!notesOf(object)) return attributes;
  const own = new Set([...NOTES, ...BOOKKEEPING].flatMap(spellingsOf));
  const metadata: Metadata = {};
  for (const [name, value] of Object.entries(attributes.metadata)) {
    if (name.startsWith(CLIENT_PREFIX)) metadata[name.slice(CLIENT_PREFIX.length)] = value;
    else if (!own.has(name) && !/^dg[-_]/.test(name)) metadata[name] ??= value;
  }
  return {
    ...attributes,
    contentType: attributes.metadata["content-type"] ?? attributes.contentType,
    metadata,
  };
}

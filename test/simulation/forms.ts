// The forms in which bytes are stored. Each says how to wrap a text so that the packer may choose it, and how to
// tell that it has. A run counts the forms that come back from its recoveries.

import { deflateSync, gzipSync } from "node:zlib";
import { decodeTable } from "../../src/worker/delta/format.ts";
import type { Change } from "../../src/worker/store/archive/pieces.ts";
import { isCompressed } from "../../src/worker/store/compressed/frames.ts";
import type { StoredContent } from "../../src/worker/store/model.ts";
import { openBlob, openPiece } from "../support/open-blob.ts";
import type { World } from "./world.ts";

interface Shape {
  blobs: number;
  /** The content, or its reference. */
  compressed: boolean;
  /** Of a delta's first segment. */
  views: string[];
}

interface Form {
  wrap?: (text: Buffer) => Buffer;
  is: (shape: Shape) => boolean;
}

const FORMS: Record<string, Form> = {
  whole: { is: ({ views, blobs, compressed }) => views.length === 0 && blobs === 1 && !compressed },
  multipart: { is: ({ views, blobs, compressed }) => views.length === 0 && blobs > 1 && !compressed },
  compressed: { is: ({ views, compressed }) => views.length === 0 && compressed },
  deltaOfCompressed: { is: ({ views, compressed }) => views.length > 0 && compressed },
  rawDelta: { wrap: (text) => text, is: ({ views }) => views.includes("raw") },
  slicedDelta: { is: ({ views, blobs }) => views.length > 0 && blobs > 1 },
  zlibDelta: { wrap: (text) => deflateSync(text), is: ({ views }) => views.includes("zlib") },
  tokenDelta: { wrap: (text) => gzipSync(text), is: ({ views }) => views.includes("tokens") },
};

export const WRAPPERS = Object.values(FORMS).flatMap(({ wrap }) => wrap ?? []);

export function noForms() {
  return Object.fromEntries(Object.keys(FORMS).map((name) => [name, 0]));
}

export function payloadOf({ r2, variables }: World, key: string) {
  const stored = Buffer.from(r2.objects.get(key)?.bytes ?? []);
  return openBlob(key, stored, variables.VARVE_OLD_ENCRYPTION_KEYS?.split(" ") ?? []).payload;
}

export function changesIn({ r2, variables }: World, key: string): Change[] {
  const stored = Buffer.from(r2.objects.get(key)?.bytes ?? []);
  return openPiece(key, stored, variables.VARVE_OLD_ENCRYPTION_KEYS?.split(" ") ?? []).changes;
}

export function formsOf(world: World, { content, reference }: StoredContent) {
  const [{ id = "", covers = 0 } = {}] = content.blobs;
  const windows = reference
    ? decodeTable(payloadOf(world, `blobs/${content.id}/${id}`), { offset: 0, covers })
    : [];
  const shape = {
    blobs: content.blobs.length,
    compressed: isCompressed(reference ?? content),
    views: windows.map(({ view }) => view),
  };
  return Object.keys(FORMS).filter((name) => FORMS[name]?.is(shape));
}

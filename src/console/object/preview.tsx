// What users uploaded never becomes part of this page. Text, HTML included, is shown as its characters. An image
// is loaded by <img>, in which an SVG runs no script, and from a URL that is sandboxed if it is opened by itself.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { download, type ObjectRef } from "../../client/index.ts";
import { objectPath, urlOf } from "../../client/paths.ts";
import type { ObjectInfo } from "../../contract/storage.ts";
import { nameOf } from "../buckets/links.ts";
import { client } from "../lib/api.ts";
import { bytes } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";

const MAX_TEXT_BYTES = 64 * 1024;
const MAX_IMAGE_BYTES = 20 * 1024 * 1024;

/** Many clients send no real type, so the name counts too. */
const IMAGE_TYPES = new Map([
  ...["avif", "bmp", "gif", "jpeg", "png", "webp"].map((ending) => [ending, `image/${ending}`] as const),
  ["ico", "image/x-icon"],
  ["jpg", "image/jpeg"],
  ["svg", "image/svg+xml"],
]);

const NEVER_TEXT = /^(audio|font|image|video)\/|zip|pdf|tar$|zstd|xz$/;

interface PreviewProps {
  object: ObjectRef;
  info: ObjectInfo;
}

/** Null for bytes that are not text. A character that the end cuts in two is left out. */
function decodeText(start: Uint8Array): string | null {
  const mark = start.subarray(0, 2).join();
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[mark] ?? "utf-8";
  const text = new TextDecoder(encoding).decode(start, { stream: true });
  const undecodable = text.split("\ufffd").length - 1;
  return text.includes("\0") || undecodable > text.length / 10 ? null : text;
}

function TextPreview({ object, info: { size, etag } }: PreviewProps): VNode | null {
  const loaded = useResource(
    async ({ signal }) => {
      const start = await download(client, object, { range: { offset: 0, length: MAX_TEXT_BYTES }, signal });
      return decodeText(await start.bytes());
    },
    [object, etag],
  );
  const text = readyValue(loaded);
  if (!text) return null;
  return (
    <section aria-label="Preview">
      <pre class="preview">{text}</pre>
      {size > MAX_TEXT_BYTES && (
        <small>
          The first {bytes(MAX_TEXT_BYTES)} of {bytes(size)}.
        </small>
      )}
    </section>
  );
}

function ImagePreview({ object, info, type }: PreviewProps & { type: string }): VNode | null {
  const [broken, setBroken] = useState(false);
  const source = urlOf(client, objectPath(client, object), {
    versionId: object.versionId,
    "response-content-type": type,
    // A page keeps an image for as long as its URL stays the same.
    etag: info.etag,
  });
  if (broken || info.size > MAX_IMAGE_BYTES) return null;
  return (
    <section aria-label="Preview">
      <img class="preview" src={source} alt={nameOf(object.key)} onError={() => setBroken(true)} />
    </section>
  );
}

export function Preview({ object, info }: PreviewProps): VNode | null {
  const type = info.headers["content-type"]?.split(";", 1)[0]?.trim().toLowerCase() ?? "";
  const ending = /\.(\w+)$/.exec(object.key)?.[1]?.toLowerCase() ?? "";
  const imageType = type.startsWith("image/") ? type : IMAGE_TYPES.get(ending);
  if (info.size === 0) return null;
  if (imageType) return <ImagePreview key={info.etag} object={object} info={info} type={imageType} />;
  return NEVER_TEXT.test(type) ? null : <TextPreview object={object} info={info} />;
}

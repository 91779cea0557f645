// Reads and writes tags, in a header or in XML. A `tagSet` is sorted by key.

import { VarveError } from "../../../shared/errors.ts";
import { compareUtf8 } from "../../core/bytes.ts";
import type { Tag } from "../../store/model.ts";
import type { Fields } from "../fields.ts";
import { MAX_OBJECT_TAGS, MAX_TAG_KEY_LENGTH, MAX_TAG_VALUE_LENGTH } from "../limits.ts";
import type { XmlNode } from "../xml/read.ts";
import type { XmlFields } from "../xml/write.ts";

function invalidTag(message: string): VarveError {
  return new VarveError("InvalidTag", message);
}

export function checkTags(tags: Tag[], maxCount: number): Tag[] {
  if (tags.length > maxCount) throw invalidTag(`There can be at most ${maxCount} tags.`);
  const seen = new Set<string>();
  for (const [key, value] of tags) {
    if (key === "" || key.length > MAX_TAG_KEY_LENGTH) {
      throw invalidTag(`A tag's key has 1 to ${MAX_TAG_KEY_LENGTH} characters.`);
    }
    if (value.length > MAX_TAG_VALUE_LENGTH) {
      throw invalidTag(`The value of the tag "${key}" has more than ${MAX_TAG_VALUE_LENGTH} characters.`);
    }
    if (seen.has(key)) throw invalidTag(`The tag "${key}" is given twice.`);
    seen.add(key);
  }
  return tags;
}

export function tagSet(tags: Tag[], maxCount: number): Tag[] {
  return checkTags(tags, maxCount).toSorted(([a], [b]) => compareUtf8(a, b));
}

export function tagsFromHeader(headers: Fields): Tag[] {
  return tagSet([...new URLSearchParams(headers.get("x-amz-tagging") ?? "")], MAX_OBJECT_TAGS);
}

export function readTag(node: XmlNode): Tag {
  return [node.only("Key", "Value").required("Key").text, node.optional("Value")?.text ?? ""];
}

/** Reads a `Tagging` element. */
export function tagsFromXml(root: XmlNode, maxCount: number): Tag[] {
  return tagSet(root.required("TagSet").only("Tag").all("Tag").map(readTag), maxCount);
}

export function tagFields(tags: readonly Tag[]): XmlFields[] {
  return tags.map(([Key, Value]) => ({ Key, Value }));
}

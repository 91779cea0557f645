// Documents are written from plain objects, so that every piece of text is escaped in one place.

/** An array repeats its element. Null and undefined leave it out. */
export type XmlValue = string | number | boolean | Date | XmlFields | XmlValue[] | null | undefined;

/** Child elements in order. A name that starts with `@` is an attribute. */
export interface XmlFields {
  [name: string]: XmlValue;
}

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const S3_NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/";
const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

/** Control characters become references, as on AWS: a parser would turn a bare CR into LF. */
function escapeText(text: string): string {
  return text.replace(/[&<>"\p{Cc}]/gu, (char) => ENTITIES[char] ?? `&#x${char.charCodeAt(0).toString(16)};`);
}

function elementOf(name: string, groups: readonly XmlFields[]): string {
  let attributes = "";
  let children = "";
  for (const [field, value] of groups.flatMap((group) => Object.entries(group))) {
    if (field.startsWith("@")) attributes += ` ${field.slice(1)}="${escapeText(String(value))}"`;
    else children += element(field, value);
  }
  return `<${name}${attributes}>${children}</${name}>`;
}

export function element(name: string, value: XmlValue): string {
  if (value === null || value === undefined) return "";
  if (Array.isArray(value)) return value.map((item) => element(name, item)).join("");
  if (value instanceof Date) return element(name, value.toISOString());
  if (typeof value === "object") return elementOf(name, [value]);
  return `<${name}>${escapeText(String(value))}</${name}>`;
}

/** The root of an answer. Several groups of fields let elements of different names alternate. */
export function rootElement(name: string, ...groups: XmlFields[]): string {
  return elementOf(name, [{ "@xmlns": S3_NAMESPACE }, ...groups]);
}

/** A root that holds nothing but text. The JS SDK reads it only if it has the namespace. */
export function textRootElement(name: string, text: string): string {
  return `<${name} xmlns="${S3_NAMESPACE}">${escapeText(text)}</${name}>`;
}

export function xmlResponse(root: string, headers: Record<string, string> = {}, status = 200): Response {
  return new Response(XML_DECLARATION + root, {
    status,
    headers: { ...headers, "content-type": "application/xml" },
  });
}

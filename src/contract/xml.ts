// Small helpers for the XML that S3 clients read and write. The S3 server has its own, in worker/s3/xml.

import { parseXml, XmlElement } from "@rgrove/parse-xml";
import { maskDocument, unmaskText } from "./xml-characters.ts";

/** What to write: an array repeats its element, and undefined leaves it out. */
export type XmlValue = string | number | boolean | undefined | XmlValue[] | { [name: string]: XmlValue };

/** The root element, or null when the text is not XML. */
export function readXml(text: string): XmlElement | null {
  try {
    // A slow operation may send white space ahead of its answer to keep the connection alive.
    return parseXml(maskDocument(text.trimStart())).root;
  } catch {
    return null;
  }
}

export function childrenOf(parent: XmlElement | undefined, ...names: string[]): XmlElement[] {
  const elements = parent?.children.filter((node) => node instanceof XmlElement) ?? [];
  return elements.filter((element) => names.includes(element.name));
}

export function textOf(parent: XmlElement | undefined, name: string): string | undefined {
  return textsOf(parent, name)[0];
}

export function textsOf(parent: XmlElement | undefined, name: string): string[] {
  return childrenOf(parent, name).map((element) => unmaskText(element.text));
}

export function numberOf(parent: XmlElement | undefined, name: string): number | undefined {
  const text = textOf(parent, name);
  return text === undefined ? undefined : Number(text);
}

export function writeXml(name: string, value: XmlValue): string {
  if (value === undefined) return "";
  if (Array.isArray(value)) return value.map((item) => writeXml(name, item)).join("");
  const content =
    typeof value === "object"
      ? Object.entries(value)
          .map(([child, item]) => writeXml(child, item))
          .join("")
      : String(value).replace(/[&<>\r\n\t]/g, (c) => `&#${c.charCodeAt(0)};`);
  return `<${name}>${content}</${name}>`;
}

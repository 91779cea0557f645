// Reading the documents that clients send. A DOCTYPE is refused, so no entity is ever expanded.

import { parseXml, XmlDocumentType, XmlElement, XmlError, XmlText } from "@rgrove/parse-xml";
import { VarveError } from "../../../shared/errors.ts";
import { MAX_XML_DEPTH, MAX_XML_TAGS } from "../limits.ts";

export function malformedXml(reason: string): VarveError {
  return new VarveError("MalformedXML", `The XML is not well-formed or does not fit the schema: ${reason}`);
}

/** An element. Namespace prefixes are dropped, since clients disagree on them. */
export class XmlNode {
  readonly name: string;
  readonly #source: XmlElement;
  readonly #children: XmlNode[];

  constructor(source: XmlElement, depth: number) {
    if (depth > MAX_XML_DEPTH) throw tooDeep();
    this.name = source.name.slice(source.name.indexOf(":") + 1);
    this.#source = source;
    this.#children = source.children
      .filter((child) => child instanceof XmlElement)
      .map((child) => new XmlNode(child, depth + 1));
  }

  /** Exactly as sent: spaces around a key or a tag are part of it. */
  get text(): string {
    return this.#source.text;
  }

  /** Refuses children with other names. If a misspelt filter were skipped, a lifecycle rule would delete too much. */
  only(...names: string[]): this {
    const stray = this.#children.find(({ name }) => !names.includes(name));
    if (stray) throw malformedXml(`<${this.name}> cannot hold <${stray.name}>.`);
    if (this.#source.children.some((child) => child instanceof XmlText && child.text.trim() !== "")) {
      throw malformedXml(`<${this.name}> holds elements, not text.`);
    }
    return this;
  }

  all(name: string): XmlNode[] {
    return this.#children.filter((child) => child.name === name);
  }

  optional(name: string): XmlNode | undefined {
    const [first, second] = this.all(name);
    if (second) throw malformedXml(`<${this.name}> holds more than one <${name}>.`);
    return first;
  }

  required(name: string): XmlNode {
    const child = this.optional(name);
    if (!child) throw malformedXml(`<${this.name}> needs <${name}>.`);
    return child;
  }

  /** The text without the spaces that an editor may have put around it. */
  word(): string {
    return this.text.trim();
  }

  oneOf<Word extends string>(...words: Word[]): Word {
    const found = words.find((word) => word === this.word());
    if (found === undefined) throw malformedXml(`<${this.name}> must be ${words.join(" or ")}.`);
    return found;
  }

  integer(): number {
    if (!/^-?\d{1,15}$/.test(this.word())) throw malformedXml(`<${this.name}> must be a whole number.`);
    return Number(this.word());
  }

  boolean(): boolean {
    const word = this.word().toLowerCase();
    if (word !== "true" && word !== "false") throw malformedXml(`<${this.name}> must be true or false.`);
    return word === "true";
  }
}

function tooDeep(): VarveError {
  return malformedXml(`elements are nested more than ${MAX_XML_DEPTH} deep.`);
}

/** Counted before parsing, because a tree takes many times the memory of its text. */
function checkTagCount(text: string): void {
  let count = 0;
  for (let at = text.indexOf("<"); at >= 0; at = text.indexOf("<", at + 1)) {
    if (++count > MAX_XML_TAGS) throw malformedXml(`it has more than ${MAX_XML_TAGS} tags.`);
  }
}

function parseRoot(text: string): XmlElement | null {
  try {
    const document = parseXml(text, { preserveDocumentType: true });
    if (document.children.some((child) => child instanceof XmlDocumentType)) {
      throw malformedXml("a DOCTYPE is not allowed.");
    }
    return document.root;
  } catch (error) {
    if (error instanceof XmlError) throw malformedXml(`${error.message.split("\n", 1)[0]?.slice(0, 200)}.`);
    // The parser recurses, so nesting far beyond MAX_XML_DEPTH overflows the stack before the depth can be checked.
    throw error instanceof RangeError ? tooDeep() : error;
  }
}

/** Parses a document whose root must have one of `rootNames`. */
export function parseDocument(text: string, ...rootNames: string[]): XmlNode {
  checkTagCount(text);
  const source = parseRoot(text.trim());
  const root = source && new XmlNode(source, 1);
  if (!root || !rootNames.includes(root.name)) throw malformedXml(`the root must be <${rootNames[0]}>.`);
  return root;
}

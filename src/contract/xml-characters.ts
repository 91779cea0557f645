// A key can hold any character, but XML 1.0 forbids most control characters, even as references such as &#x10;.
// S3 and its clients write them anyway, and a conforming parser refuses the document. So they are masked before
// parsing: each is replaced by a stand-in of two legal characters, and restored in the parsed text.

const FORBIDDEN = String.raw`\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff`;
/** The first character of every stand-in. It is legal in XML, so where it occurs in a document it is masked too. */
const MARK = "\ufdd0";
const MASKED = [
  ...Array.from({ length: 32 }, (_, code) => String.fromCharCode(code)),
  MARK,
  "\ufffe",
  "\uffff",
];
const FIRST_STAND_IN = 0x100;

const ANY_FORBIDDEN = new RegExp(`[${FORBIDDEN}]`, "g");
const TO_MASK = new RegExp(`[${FORBIDDEN}${MARK}]`, "g");
/** Finds character references. It also matches CDATA, comments and instructions, to skip the text inside them. */
const REFERENCE = /<!\[CDATA\[.*?(?:\]\]>|$)|<!--.*?(?:-->|$)|<\?.*?(?:\?>|$)|&#(\d+|x[\da-fA-F]+);/gs;

export function fitsInXml(text: string): boolean {
  return text.search(ANY_FORBIDDEN) < 0;
}

/**
 * For input that an answer repeats, as in an error. Percent-encodes forbidden characters, so any parser reads it.
 */
export function echoInXml(text: string): string {
  return text.replace(ANY_FORBIDDEN, encodeURIComponent);
}

function standIn(character: string): string {
  return MARK + String.fromCharCode(FIRST_STAND_IN + MASKED.indexOf(character));
}

/** Hides forbidden characters, bare or as references, from the parser. `unmaskText` brings them back. */
export function maskDocument(xml: string): string {
  return xml.replace(TO_MASK, standIn).replace(REFERENCE, (found, number?: string) => {
    const code = Number(`0${number}`);
    const character = MASKED.find((masked) => masked.charCodeAt(0) === code);
    // A tab or a line end is allowed, and may be the white space between elements.
    return character === undefined || character.search(TO_MASK) < 0 ? found : standIn(character);
  });
}

export function unmaskText(text: string): string {
  return text.replace(/\ufdd0./g, (found) => MASKED[found.charCodeAt(1) - FIRST_STAND_IN] ?? found);
}

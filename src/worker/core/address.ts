import { VarveError } from "../../shared/errors.ts";

/** A request's address, cut from the URL's text: `new URL` would resolve `..` in keys. */
export interface Address {
  secure: boolean;
  /** With the port, if there is one. */
  host: string;
  /** Still percent-encoded. */
  rawPath: string;
  /** Still percent-encoded, without the question mark. */
  rawQuery: string;
}

export function addressOf(url: string): Address {
  const [, scheme, host = "", rawPath, rawQuery = ""] =
    /^(\w+):\/\/([^/?]*)([^?]*)(?:\?(.*))?$/s.exec(url) ?? [];
  return { secure: scheme === "https", host, rawPath: rawPath || "/", rawQuery };
}

export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch (cause) {
    throw new VarveError("InvalidURI", "The URL has an escape that is not valid UTF-8.", { cause });
  }
}

/** Decoded pairs in their order, repeats included. A plus is a space, as on AWS. */
export function queryPairs(rawQuery: string): [name: string, value: string][] {
  return rawQuery
    .replaceAll("+", " ")
    .split("&")
    .filter((pair) => pair !== "")
    .map((pair) => {
      const at = pair.includes("=") ? pair.indexOf("=") : pair.length;
      return [percentDecode(pair.slice(0, at)), percentDecode(pair.slice(at + 1))];
    });
}

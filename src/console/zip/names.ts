// A key can be anything, and a path cannot. These names stay inside the folder that they are unpacked into, and
// none overwrites another, on Linux, macOS and Windows alike.

import { visibleText } from "../../contract/visible-text.ts";

/** File systems take 255. The rest is room for a number that tells namesakes apart. */
const MAX_NAME_BYTES = 240;
const DEVICES = /^(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)/i;

const encoder = new TextEncoder();

function splitExtension(name: string): [stem: string, extension: string] {
  const extension = /(?<=.)(\.tar)?\.\w{1,10}$/.exec(name)?.[0] ?? "";
  return [name.slice(0, name.length - extension.length), extension];
}

function shortened(name: string): string {
  if (encoder.encode(name).length <= MAX_NAME_BYTES) return name;
  const [stem, extension] = splitExtension(name);
  const { read } = encoder.encodeInto(stem, new Uint8Array(MAX_NAME_BYTES - extension.length));
  return stem.slice(0, read) + extension;
}

/** One name, without slashes. */
export function safeName(name: string): string {
  const plain = shortened(visibleText(name).replace(/[<>:"/\\|?*]/g, "_"))
    // Windows drops dots and spaces at the end. This also takes care of "." and "..".
    .replace(/[. ]+$/, (end) => "_".repeat(end.length));
  return plain === "" || DEVICES.test(plain) ? `_${plain}` : plain;
}

/** Gives a function that turns each path, in which a final slash means a folder, into its name in the zip. */
export function zipNamer(): (path: string) => string {
  const taken = new Set<string>();
  const folders = new Map([["", ""]]);

  function claim(folder: string, name: string): string {
    const [stem, extension] = splitExtension(safeName(name));
    for (let number = 1; ; number++) {
      const path = `${folder}${stem}${number > 1 ? ` (${number})` : ""}${extension}`;
      const folded = path.toUpperCase().normalize("NFC");
      if (taken.has(folded)) continue;
      taken.add(folded);
      return path;
    }
  }

  return function nameOf(path: string): string {
    const known = folders.get(path);
    if (known !== undefined) return known;
    const isFolder = path.endsWith("/");
    const bare = isFolder ? path.slice(0, -1) : path;
    const start = bare.lastIndexOf("/") + 1;
    const name = claim(nameOf(bare.slice(0, start)), bare.slice(start));
    if (isFolder) folders.set(path, `${name}/`);
    return isFolder ? `${name}/` : name;
  };
}

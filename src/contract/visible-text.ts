// Makes object names safe to display. Whoever uploads chooses them: a direction override makes
// "invoice<U+202E>fdp.exe" read as a PDF, and a zero-width character makes two names look alike. Such characters
// are shown as their code points.

/**
 * Control characters, line separators, lone surrogates, annotation marks, blank Braille, and all that fonts
 * ignore.
 */
const HIDDEN = /[\p{Cc}\p{Zl}\p{Zp}\p{Cs}\ufff9-\ufffb\u2800\p{Default_Ignorable_Code_Point}]/u;

/** Scripts in whose spelling a joiner or a non-joiner changes the shape of the letters. */
const JOINING_SCRIPTS = "Arab Syrc Nkoo Mong Deva Beng Guru Gujr Orya Taml Telu Knda Mlym Sinh Khmr Mymr"
  .split(" ")
  .map((script) => String.raw`\p{scx=${script}}`)
  .join("");

/** Contexts in which such a character visibly changes its neighbour, and so is left as it is. */
const VISIBLE_USES = [
  // Emoji joined into one, as in a family or a profession.
  String.raw`(?<=\p{Extended_Pictographic}[\ufe0f\p{Emoji_Modifier}]?)\u200d(?=\p{Extended_Pictographic})`,
  // The choice between a symbol and its emoji, and keycaps.
  String.raw`(?<=\p{Extended_Pictographic})[\ufe0e\ufe0f]|(?<=[\d#*])\ufe0f(?=\u20e3)`,
  // The flags of England, Scotland and Wales, which are spelled in tag characters.
  String.raw`\u{1f3f4}\u{e0067}\u{e0062}[\u{e0061}-\u{e007a}]{3}\u{e007f}`,
  String.raw`(?<=(?=[\p{L}\p{M}])[${JOINING_SCRIPTS}])[\u200c\u200d]`,
  // Variants of Chinese, Japanese and Mongolian characters.
  String.raw`(?<=\p{Ideographic})[\ufe00-\ufe02\u{e0100}-\u{e01ef}]|(?<=(?=\p{L})\p{sc=Mong})[\u180b-\u180f]`,
];

/** Compiled on first use, since compiling it at import would slow down every command. */
let hiddenCharacters: RegExp | undefined;

function spelledOut(character: string): string {
  return `<U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}>`;
}

/** The text with each invisible or direction character written as `<U+202E>`. For display only. */
export function visibleText(text: string): string {
  if (/^[ -~]*$/.test(text)) return text;
  hiddenCharacters ??= new RegExp(`(${VISIBLE_USES.join("|")})|${HIDDEN.source}`, "gu");
  return text.replace(hiddenCharacters, (found, harmless?: string) => harmless ?? spelledOut(found));
}

// What clients upload: mostly a new release of something sent before; also duplicates, unrelated files, and odd sizes.

import { edited, hexText, KiB, noise } from "../support/data.ts";
import type { Dice } from "./dice.ts";
import { WRAPPERS } from "./forms.ts";

export class Bodies {
  readonly #dice: Dice;
  readonly #releases: { text: Buffer; wrap: (text: Buffer) => Buffer }[] = [];
  /** Few runs get releases that take several slices, since those are slow. */
  readonly #isBulky: boolean;

  constructor(dice: Dice) {
    this.#dice = dice;
    this.#isBulky = dice.bias.isBulky ?? dice.chance(0.03);
  }

  #unrelated() {
    const dice = this.#dice;
    if (this.#isBulky) {
      const make = this.#releases.length % 2 === 0 ? hexText : noise;
      return { text: make(260 * KiB, dice.roll()), wrap: (text: Buffer) => text };
    }
    const text = Buffer.from(noise(dice.between(3 * KiB, 6 * KiB), dice.roll()).toString("hex"));
    return { text, wrap: dice.pick(WRAPPERS) };
  }

  next() {
    const dice = this.#dice;
    if (dice.chance(0.2)) return noise(dice.pick([0, 1, 700]), dice.roll());
    const isUnrelated = this.#releases.length === 0 || dice.chance(0.12);
    const { text, wrap } = isUnrelated ? this.#unrelated() : dice.pick(this.#releases);
    const release = dice.chance(0.15) ? text : edited(text, dice.roll(), 1);
    this.#releases.push({ text: release, wrap });
    return wrap(release);
  }
}

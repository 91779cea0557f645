// Finds misspelt settings and suggests the right name. Without a warning, encryption or a limit would silently
// stay off.

const OWN_NAME = /^\s*VARVE[_-]/i;
/** Not the Worker's settings, but the CLI's and the tests'. `varve serve` passes them on with its environment. */
const OTHER_PROGRAMS = ["VARVE_DATA_DIR", "VARVE_CHROMIUM"];

export interface UnknownSetting {
  name: string;
  nearest: string;
}

export function looksLikeSetting(name: string): boolean {
  return OWN_NAME.test(name);
}

/** The fewest characters to add, remove or replace. */
function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (const character of from) {
    const above = row;
    row = [(above[0] ?? 0) + 1];
    for (const [index, other] of [...to].entries()) {
      const replaced = (above[index] ?? 0) + Number(character !== other);
      row.push(Math.min(replaced, (above[index + 1] ?? 0) + 1, (row[index] ?? 0) + 1));
    }
  }
  return row.at(-1) ?? 0;
}

export function unknownSettings(given: readonly string[], known: readonly string[]): UnknownSetting[] {
  return given
    .filter((name) => looksLikeSetting(name) && !known.includes(name) && !OTHER_PROGRAMS.includes(name))
    .map((name) => {
      // Missing characters cost little, so that VARVE_PASSWORD is nearest to VARVE_BOOTSTRAP_PASSWORD.
      const distanceTo = (other: string): number =>
        editDistance(name.toUpperCase(), other) - 0.75 * Math.max(0, other.length - name.length);
      return {
        name,
        nearest: known.reduce((best, other) => (distanceTo(other) < distanceTo(best) ? other : best)),
      };
    });
}

export function describeUnknownSetting({ name, nearest }: UnknownSetting): string {
  return `${name} is not a setting, and is ignored. The nearest is ${nearest}.`;
}

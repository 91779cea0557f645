// Shell patterns as the AWS CLI reads them, where `*` crosses slashes too.

export type Step = "*" | ((character: string) => boolean);

function classStep(members: string[]): Step {
  const negated = members[0] === "!";
  const ranges: [low: string, high: string][] = [];
  for (let at = negated ? 1 : 0; at < members.length; at++) {
    const [low = "", dash, high] = members.slice(at, at + 3);
    const isRange = dash === "-" && high !== undefined;
    ranges.push([low, isRange ? high : low]);
    if (isRange) at += 2;
  }
  return (character) => ranges.some(([low, high]) => character >= low && character <= high) !== negated;
}

export function compile(pattern: string): Step[] {
  const symbols = [...pattern];
  const steps: Step[] = [];
  for (let at = 0; at < symbols.length; at++) {
    const symbol = symbols[at];
    // A "]" that comes first is a member of the class.
    const close = symbol === "[" ? symbols.indexOf("]", at + (symbols[at + 1] === "!" ? 3 : 2)) : -1;
    if (close > 0) steps.push(classStep(symbols.slice(at + 1, close)));
    else steps.push(symbol === "*" ? "*" : (character) => symbol === "?" || character === symbol);
    at = Math.max(at, close);
  }
  return steps;
}

/** Only the latest `*` is ever tried again, so no pattern is slow. */
export function matches(steps: Step[], characters: string[]): boolean {
  let [step, at] = [0, 0];
  let retry: [step: number, at: number] | undefined;
  while (at < characters.length) {
    const current = steps[step];
    if (current === "*") retry = [++step, at];
    else if (current?.(characters[at] ?? "")) [step, at] = [step + 1, at + 1];
    else if (retry) [step, at] = [retry[0], ++retry[1]];
    else return false;
  }
  return steps.slice(step).every((rest) => rest === "*");
}

export function matchesSomeBelow(steps: Step[], folder: string[]): boolean {
  for (const [at, character] of folder.entries()) {
    const step = steps[at];
    if (step === "*") return true;
    if (!step?.(character)) return false;
  }
  return true;
}

export function matchesAllBelow(steps: Step[], folder: string[]): boolean {
  return steps.at(-1) === "*" && matches(steps, folder);
}

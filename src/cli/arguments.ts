// Parsers for arguments and options. Commander reports an `InvalidArgumentError` with the option's name.

import { InvalidArgumentError } from "commander";
import { VarveError } from "../shared/errors.ts";

/** A mistake in the command or its settings, for which the exit code is 2. */
export function usageError(message: string): VarveError {
  return new VarveError("InvalidArgument", message);
}

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

/** A script's unset variable must not pass for an option that was left out. */
export function notEmpty(text: string): string {
  if (text.trim() !== "") return text;
  throw new InvalidArgumentError("It is empty.");
}

export function ratio(text: string): number {
  if (text.trim() !== "" && Number(text) >= 0 && Number(text) <= 1) return Number(text);
  throw new InvalidArgumentError("Give a number from 0 to 1, such as 0.5.");
}

/** Units are powers of 1,024 however they are spelled, as in the AWS CLI. */
export function byteCount(text: string): number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$/i.exec(text.trim()) ?? [];
  if (amount === undefined) throw new InvalidArgumentError("Give a size such as 1048576, 64MiB or 2GB.");
  return Math.round(Number(amount) * 1024 ** ["", "k", "m", "g", "t"].indexOf(unit.toLowerCase()));
}

/** For an option that may be given several times. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** `a=1,b=2` or a JSON object, the two forms that the AWS CLI takes. */
export function namedValues(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const pairs = text.trimStart().startsWith("{") ? jsonPairs(text) : text.split(",").map(splitPair);
  return { ...earlier, ...Object.fromEntries(pairs) };
}

function splitPair(pair: string): [string, string] {
  const equals = pair.indexOf("=");
  if (equals < 1)
    throw new InvalidArgumentError("Give name=value pairs separated by commas, or a JSON object.");
  return [pair.slice(0, equals).trim(), pair.slice(equals + 1)];
}

function jsonPairs(text: string): [string, string][] {
  try {
    return Object.entries(JSON.parse(text)).map(([name, value]) => [
      name,
      typeof value === "string" ? value : JSON.stringify(value),
    ]);
  } catch {
    throw new InvalidArgumentError("It starts like a JSON object but is not one.");
  }
}

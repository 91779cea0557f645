import { VarveError } from "../../../shared/errors.ts";

export function malformed(place: string, problem: string): VarveError {
  return new VarveError("MalformedPolicy", `${place} ${problem}.`);
}

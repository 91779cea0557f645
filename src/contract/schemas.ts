import * as v from "valibot";

/** A string that is trimmed, and must then not be empty. */
export function text(maxLength: number): v.GenericSchema<string, string> {
  return v.pipe(v.string(), v.trim(), v.nonEmpty("Expected some text"), v.maxLength(maxLength));
}

// The headers with which an upload chooses how it is packed: `x-varve-packing` and `x-varve-max-ratio`. Clients that
// can send only metadata use `x-amz-meta-varve-*`.

import type { PackingChoice } from "../../store/model.ts";
import { invalidArgument } from "../errors.ts";
import { choice, type Fields } from "../fields.ts";
import { METADATA_PREFIX } from "./attributes.ts";

function nameUsed(fields: Fields, setting: string): string {
  return fields.has(`x-${setting}`) ? `x-${setting}` : METADATA_PREFIX + setting;
}

function maxRatioFrom(fields: Fields): number | undefined {
  const name = nameUsed(fields, "varve-max-ratio");
  const text = fields.get(name)?.trim();
  if (!text) return undefined;
  if (/^(\d+(\.\d*)?|\.\d+)$/.test(text) && Number(text) <= 1) return Number(text);
  throw invalidArgument(name, text, `${name} must be a number from 0 to 1, such as 0.5.`);
}

export function packingFrom(fields: Fields): PackingChoice {
  const packing = choice(fields, nameUsed(fields, "varve-packing"), ["on", "off"]);
  const maxRatio = maxRatioFrom(fields);
  return { ...(packing && { enabled: packing === "on" }), ...(maxRatio !== undefined && { maxRatio }) };
}

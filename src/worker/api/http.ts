// The `Route` type, and helpers for a route's input and pages. A route throws `VarveError`, and the router turns
// that into a JSON error.

import * as v from "valibot";
import { describeIssue } from "../../contract/issues.ts";
import { messageOf, VarveError } from "../../shared/errors.ts";
import { decodeText } from "../../shared/text.ts";
import { queryPairs } from "../core/address.ts";
import type { Exchange } from "../core/exchange.ts";

/** The path's `:name` parts, decoded. */
export type PathParameters = Record<string, string | undefined>;

export interface Route {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Below /_/api, in itty-router's syntax: `/admin/users/:name`. */
  path: string;
  /**
   * Must authenticate and authorise the request. Returns a `Response`, a value to send as JSON, or nothing (204).
   */
  handle(exchange: Exchange, parameters: PathParameters): Promise<unknown>;
}

export function route(method: Route["method"], path: string, handle: Route["handle"]): Route {
  return { method, path, handle };
}

/** Checks input against a schema. The error names the field. */
export function validate<Schema extends v.GenericSchema>(
  schema: Schema,
  input: unknown,
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  throw new VarveError("InvalidArgument", describeIssue(result.issues[0]));
}

/** Reads a JSON body. An empty one counts as `{}`. */
export function parseBody<Schema extends v.GenericSchema>(
  schema: Schema,
  body: Uint8Array,
): v.InferOutput<Schema> {
  const text = decodeText(body, "The body").trim() || "{}";
  let document: unknown;
  try {
    document = JSON.parse(text);
  } catch (cause) {
    throw new VarveError("MalformedJSON", `The body is not JSON: ${messageOf(cause)}.`, { cause });
  }
  return validate(schema, document);
}

/** Use `v.object`, not `v.strictObject`: a presigned URL adds parameters of its own. */
export function parseQuery<Schema extends v.GenericSchema>(
  schema: Schema,
  exchange: Exchange,
): v.InferOutput<Schema> {
  return validate(schema, Object.fromEntries(queryPairs(exchange.rawQuery)));
}

/** A query parameter that holds a whole number from 1 to `max`. */
export function countParameter(fallback: number, max: number): v.GenericSchema<string | undefined, number> {
  return v.pipe(
    v.optional(v.string(), String(fallback)),
    v.digits("Expected a whole number"),
    v.transform(Number),
    v.minValue(1),
    v.maxValue(max),
  );
}

/**
 * Cuts a page from rows that were read with `limit + 1`. The extra row tells whether there are more: if so, `next` is
 * the cursor of the page's last item.
 */
export function toPage<Item>(
  found: Item[],
  limit: number,
  cursorOf: (item: Item) => string,
): { items: Item[]; next: string | null } {
  const items = found.slice(0, limit);
  const last = items.at(-1);
  return { items, next: last !== undefined && found.length > limit ? cursorOf(last) : null };
}

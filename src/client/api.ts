import type { Client } from "./client.ts";
import { utf8 } from "./encoding.ts";
import type { Query } from "./paths.ts";
import { type Cancellable, send, unexpectedAnswer } from "./request.ts";

export interface ApiOptions extends Cancellable {
  query?: Query | undefined;
  /** Sent as JSON. */
  body?: unknown;
  /** Whether doing it twice is harmless, so that it may be repeated. Default: all but POST. */
  repeatable?: boolean;
}

/** Calls a route of the JSON API. `path` follows `/_/api` and is escaped already. */
export function callApi<Answer>(
  client: Client,
  method: string,
  path: string,
  options: ApiOptions = {},
): Promise<Answer> {
  const { query, body, signal, repeatable = method !== "POST" } = options;
  const content = body !== undefined && {
    body: utf8(JSON.stringify(body)),
    headers: { "content-type": "application/json" },
  };
  return send(
    client,
    { method, path: `/_/api${path}`, query, signal, once: !repeatable, ...content },
    async (response) => {
      const text = await response.text();
      try {
        return text === "" ? undefined : JSON.parse(text);
      } catch {
        throw unexpectedAnswer(client, "Varve's JSON");
      }
    },
  );
}

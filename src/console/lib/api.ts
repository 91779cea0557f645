import { callApi, createClient } from "../../client/index.ts";
import { pathSegment, type Query } from "../../client/paths.ts";
import { sessionTransport } from "./transport.ts";

export const client = createClient({
  endpoint: location.origin,
  s3Path: "/_/api/s3",
  retries: 2,
  transport: sessionTransport,
});

function pathOf(segments: string[]): string {
  return `/${segments.map(pathSegment).join("/")}`;
}

/** Routes below /_/api are given as their segments, so that no name needs escaping by the caller. */
export function get<Answer>(route: string[], query?: Query): Promise<Answer> {
  return callApi(client, "GET", pathOf(route), { query });
}

export function send<Answer = undefined>(
  method: "POST" | "PUT" | "PATCH" | "DELETE",
  route: string[],
  body?: unknown,
): Promise<Answer> {
  return callApi(client, method, pathOf(route), { body });
}

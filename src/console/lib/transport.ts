// How requests leave the browser: signed in by the session cookie, so the console never holds a key.

import type { TransportRequest } from "../../client/index.ts";
import { CSRF_HEADER } from "../../contract/sign-in.ts";
import { Store } from "./store.ts";

/** Counts the 401 responses. ../session/session.ts subscribes to it, to notice that the session has ended. */
export const unauthenticatedAnswers = new Store(0);

function responseOf(request: XMLHttpRequest): Response {
  const headers = new Headers();
  for (const line of request.getAllResponseHeaders().split("\r\n").filter(Boolean)) {
    const colon = line.indexOf(":");
    headers.append(line.slice(0, colon), line.slice(colon + 1));
  }
  return new Response(request.responseText || null, { status: request.status, headers });
}

/** Uses XMLHttpRequest, because `fetch` reports no upload progress. */
function sendWithProgress({
  method,
  url,
  headers,
  body,
  signal,
  onSent,
}: TransportRequest): Promise<Response> {
  const request = new XMLHttpRequest();
  const abort = (): void => request.abort();
  return new Promise<Response>((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener("abort", abort);
    request.open(method, url);
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.addEventListener("progress", ({ loaded }) => onSent?.(loaded));
    request.addEventListener("loadend", () => {
      if (request.status === 0) reject(new Error("no answer came"));
      else resolve(responseOf(request));
    });
    // A browser streams a blob, where it would copy a buffer between its processes.
    request.send(body && new Blob([body]));
  }).finally(() => signal?.removeEventListener("abort", abort));
}

export async function sessionTransport(request: TransportRequest): Promise<Response> {
  const { url, method, body, signal, onSent } = request;
  // A browser adds a Cache-Control of its own unless there is one, and an upload would store it as metadata.
  const writes = method === "PUT" || method === "POST";
  const headers = { ...(writes && { "cache-control": "" }), ...request.headers, [CSRF_HEADER]: "1" };
  const response = await (onSent
    ? sendWithProgress({ ...request, headers })
    : fetch(url, { method, headers, body, signal, cache: "no-store" }));
  if (response.status === 401) unauthenticatedAnswers.set(unauthenticatedAnswers.value + 1);
  return response;
}

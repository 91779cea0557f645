// KV and the Cache API in maps. Either may lose an entry or hand back a garbled one.

import type { Wire } from "./wire.ts";

type Entries = Map<string, Uint8Array<ArrayBuffer>>;

async function bytesOf(body: BodyInit | null) {
  return new Uint8Array(await new Response(body).arrayBuffer());
}

function lookUp(entries: Entries, key: string, wire: Wire) {
  const bytes = entries.get(key)?.slice();
  if (!bytes || wire.glitch()) return undefined;
  if (wire.glitch()) bytes.fill(0x5a, bytes.length >> 1, (bytes.length >> 1) + 8);
  return bytes;
}

export function memoryKv(wire: Wire) {
  const entries: Entries = new Map();
  return {
    async get(key: string, options: string | { type: string }) {
      const bytes = await wire.call("kv", () => lookUp(entries, key, wire));
      const type = typeof options === "string" ? options : options.type;
      return bytes ? (type === "stream" ? new Response(bytes).body : bytes.buffer) : null;
    },
    async put(key: string, value: BodyInit) {
      const bytes = await bytesOf(value);
      await wire.call("kv", () => entries.set(key, bytes));
    },
    delete: (key: string) => wire.call("kv", () => entries.delete(key)),
  };
}

export function memoryCache(wire: Wire) {
  const entries: Entries = new Map();
  const urlOf = (request: string | Request) => (typeof request === "string" ? request : request.url);
  return {
    async match(request: string | Request) {
      const bytes = await wire.call("cache", () => lookUp(entries, urlOf(request), wire));
      return bytes && new Response(bytes, { headers: { "content-length": String(bytes.length) } });
    },
    async put(request: string | Request, response: Response) {
      const bytes = await bytesOf(response.body);
      await wire.call("cache", () => entries.set(urlOf(request), bytes));
    },
    delete: (request: string | Request) => wire.call("cache", () => entries.delete(urlOf(request))),
  };
}

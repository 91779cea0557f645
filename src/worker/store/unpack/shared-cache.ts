// Keeps a reference's pages and fingerprint index in the Cache API or KV. An entry's address and encryption key both
// come from the reference's digest and from secrets that the cache never sees. So whoever can read the cache cannot
// decrypt an entry, forge one, or tell what it belongs to. A cache that fails is treated as one that missed.

import { createHmac } from "node:crypto";
import { logFailure } from "../../../shared/log.ts";
import { discard, free, sole } from "../../core/buffers.ts";
import { concatBytes, toHex } from "../../core/bytes.ts";
import { randomBytes } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Content } from "../model.ts";

const NONCE_BYTES = 12;
const LIFETIME_SECONDS = 7 * 86_400;
/** Cloudflare allows an invocation 1,000 calls. Past this many, every look-up counts as a miss. */
const MAX_CALLS = 800;

/** Only a name: nothing is fetched from it. Cloudflare advises the deployment's own host, where it is known. */
export function cacheUrl({ settings, host }: Runtime, address: string): string {
  return `https://${settings.domain ?? host ?? "varve.invalid"}/_/cache/${address}`;
}

export type Tier = "cache" | "kv";

interface Backend {
  get(runtime: Runtime, address: string): Promise<ArrayBuffer | null | undefined>;
  put(runtime: Runtime, address: string, sealed: Uint8Array): Promise<unknown>;
  delete(runtime: Runtime, address: string): Promise<unknown>;
}

const BACKENDS: Record<Tier, Backend> = {
  cache: {
    get: async (runtime, address) => (await runtime.cache.match(cacheUrl(runtime, address)))?.arrayBuffer(),
    put: (runtime, address, sealed) =>
      runtime.cache.put(
        cacheUrl(runtime, address),
        new Response(sealed, { headers: { "cache-control": `max-age=${LIFETIME_SECONDS}` } }),
      ),
    delete: (runtime, address) => runtime.cache.delete(cacheUrl(runtime, address)),
  },
  kv: {
    get: ({ kv }, address) => kv.get(address, "arrayBuffer"),
    put: ({ kv }, address, sealed) => kv.put(address, sealed, { expirationTtl: LIFETIME_SECONDS }),
    delete: ({ kv }, address) => kv.delete(address),
  },
};

const callsMade = new WeakMap<Runtime, number>();

export class SharedCache {
  readonly #runtime: Runtime;
  readonly #reference: Content;
  readonly #tier: Tier;

  constructor(runtime: Runtime, reference: Content, tier: Tier) {
    this.#runtime = runtime;
    this.#reference = reference;
    this.#tier = tier;
  }

  async get(name: string): Promise<Uint8Array | null> {
    const address = toHex(this.#derive("address", name));
    const sealed = await this.#call((backend) => backend.get(this.#runtime, address));
    if (!sealed) return null;
    const bytes = new Uint8Array(sealed);
    try {
      const algorithm = { name: "AES-GCM", iv: bytes.subarray(0, NONCE_BYTES) };
      const plain = await crypto.subtle.decrypt(
        algorithm,
        await this.#key(name),
        bytes.subarray(NONCE_BYTES),
      );
      discard(bytes);
      return sole(new Uint8Array(plain));
    } catch (error) {
      logFailure("bad cache entry", error, { tier: this.#tier, reference: this.#reference.id });
      await this.#call((backend) => backend.delete(this.#runtime, address));
      return null;
    }
  }

  /** Frees `bytes` once they are encrypted, so that a large entry is held only once during the call. */
  async put(name: string, bytes: Uint8Array): Promise<void> {
    await this.#call(async (backend) => {
      const iv = randomBytes(NONCE_BYTES);
      const key = await this.#key(name);
      const ciphertext = new Uint8Array(await crypto.subtle.encrypt({ name: "AES-GCM", iv }, key, bytes));
      const address = toHex(this.#derive("address", name));
      const sealed = concatBytes([iv, ciphertext]);
      free(bytes);
      discard(ciphertext);
      await backend.put(this.#runtime, address, sealed);
      discard(sealed);
    });
  }

  /** Anyone can know a published file's digest, so the reference's random id is mixed in too. */
  #derive(purpose: string, name: string): Uint8Array {
    const { encryptionKey, masterKey, root } = this.#runtime.settings;
    const secret = encryptionKey ?? masterKey ?? root?.secretAccessKey ?? "";
    const { id, sha256 } = this.#reference;
    return createHmac("sha256", `varve cache\n${secret}\n${id}\n${sha256}`)
      .update(`${purpose}\n${name}`)
      .digest();
  }

  #key(name: string): Promise<CryptoKey> {
    return crypto.subtle.importKey("raw", this.#derive("key", name), "AES-GCM", false, [
      "encrypt",
      "decrypt",
    ]);
  }

  async #call<T>(call: (backend: Backend) => Promise<T>): Promise<T | null> {
    const calls = callsMade.get(this.#runtime) ?? 0;
    if (calls >= MAX_CALLS) return null;
    callsMade.set(this.#runtime, calls + 1);
    try {
      return await call(BACKENDS[this.#tier]);
    } catch (error) {
      logFailure("cache unavailable", error, { tier: this.#tier });
      return null;
    }
  }
}

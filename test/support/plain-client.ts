// For scripts that run outside vitest: unsigned requests to a server without authentication.

import assert from "node:assert/strict";

export const OPEN_ACCESS = { VARVE_AUTHENTICATION: "none" };

export class PlainClient {
  readonly #url: string;

  constructor(url: string) {
    this.#url = url;
  }

  async send(method: string, path: string, body?: Uint8Array | string) {
    const response = await fetch(this.#url + path, { method, body });
    assert(response.ok, `${method} ${path}: ${response.ok || (await response.text())}`);
    return response;
  }

  async api(method: string, route: string, body?: unknown) {
    return JSON.parse(await (await this.send(method, `/_/api${route}`, JSON.stringify(body))).text());
  }

  /** Null when there is no such object. */
  async get(path: string) {
    const response = await fetch(this.#url + path);
    const bytes = Buffer.from(await response.arrayBuffer());
    assert(response.ok || response.status === 404, `GET ${path}: ${response.ok || bytes}`);
    return response.ok ? bytes : null;
  }

  /** A multipart upload of one part, which may be of any size. */
  async putInParts(path: string, bytes: Uint8Array) {
    const [, id] = /<UploadId>(\w+)</.exec(await (await this.send("POST", `${path}?uploads`)).text()) ?? [];
    const { headers } = await this.send("PUT", `${path}?uploadId=${id}&partNumber=1`, bytes);
    const part = `<Part><PartNumber>1</PartNumber><ETag>${headers.get("etag")}</ETag></Part>`;
    const list = `<CompleteMultipartUpload>${part}</CompleteMultipartUpload>`;
    const answer = await (await this.send("POST", `${path}?uploadId=${id}`, list)).text();
    assert.match(answer, /<CompleteMultipartUploadResult/);
  }
}

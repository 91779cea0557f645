import { expect } from "vitest";
import type { Credentials, TestServer } from "../../support/server.ts";

export function credentialsOf(key: { access_key_id: string; secret_access_key: string }): Credentials {
  return { accessKeyId: key.access_key_id, secretAccessKey: key.secret_access_key };
}

/** The status of a request such as `GET /bucket/key`. Null credentials are anonymous. */
export async function statusOf(
  server: TestServer,
  credentials: Credentials | null,
  line: string,
  init: RequestInit = {},
) {
  const [method, path] = line.split(" ");
  const response = await server.fetch(path, { method, ...init }, credentials);
  await response.arrayBuffer();
  return response.status;
}

export function failure(status: number, message: RegExp) {
  return { status, body: { error: { message: expect.stringMatching(message) } } };
}

import { assumeRole, createClient, type SessionOptions } from "../../../src/client/index.ts";
import type { Credentials, TestServer } from "../../support/server.ts";

export const arnOf = (role: string) => `arn:aws:iam::123456789012:role/${role}`;

export function assume(server: TestServer, options: SessionOptions, credentials?: Credentials) {
  return assumeRole(createClient({ endpoint: server.url, credentials, retries: 0 }), options);
}

/** The code of the refusal, or "ok". */
export function outcomeOf(attempt: Promise<unknown>) {
  return attempt.then(
    () => "ok",
    (error) => error.code,
  );
}

/** The same for an S3 request such as `GET /bucket/key`. */
export async function answerTo(
  server: TestServer,
  credentials: Credentials,
  line: string,
  init: RequestInit = {},
) {
  const [method, path] = line.split(" ");
  const response = await server.fetch(path, { method, ...init }, credentials);
  const text = await response.text();
  return response.ok ? "ok" : (/(?:<Code>|"code":")(\w+)/.exec(text)?.[1] ?? response.status);
}

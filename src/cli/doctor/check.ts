// The shape of a check of `varve doctor`, and raw requests for the checks that imitate other clients.

import { AwsV4Signer } from "aws4fetch";
import type { Client, ObjectRef } from "../../client/index.ts";
import { objectPath, urlOf } from "../../client/paths.ts";
import type { Diagnosis } from "../../contract/diagnosis.ts";
import { readXml, textOf } from "../../contract/xml.ts";

/** The deployment that is being checked. */
export interface CheckSubject {
  client: Client;
  /** A scratch bucket. */
  bucket: string;
  /** The Worker's report on itself. It is fetched once and shared by all checks. */
  diagnosis(): Promise<Diagnosis>;
  /** For an endpoint on a custom domain. */
  workersDevHost?: string;
}

export interface DoctorCheck {
  name: string;
  /** A warning is for what many deployments can live with. */
  severity: "failure" | "warning";
  /** If set, an error from `run` means that the check could not be made, and is only a warning. */
  mayBeUnknown?: boolean;
  /** Gives what is wrong, or null. An error counts as something wrong too. */
  run(subject: CheckSubject): Promise<string | null>;
  remedy: string;
}

export interface RawRequest {
  method: string;
  /** Every one of them is signed, as some SDKs do. */
  headers?: Record<string, string>;
  body?: Uint8Array<ArrayBuffer>;
  /** Sends the key's slashes as they are, as S3 clients do, even around dot segments. */
  verbatim?: boolean;
  onContinue?: () => void;
}

export interface RawAnswer {
  status: number;
  headers: Headers;
  body: Buffer;
}

export async function readAnswer(response: Response): Promise<RawAnswer> {
  return {
    status: response.status,
    headers: response.headers,
    body: Buffer.from(await response.arrayBuffer()),
  };
}

/** One request the way another client would send it, with no retry and no repair. */
export async function sendRaw(client: Client, ref: ObjectRef, request: RawRequest): Promise<RawAnswer> {
  const { method, body } = request;
  const url = urlOf(client, objectPath(client, ref));
  const { credentials, region, signal } = client;
  const signer =
    credentials &&
    new AwsV4Signer({
      ...credentials,
      service: "s3",
      region,
      method,
      url,
      headers: request.headers,
      allHeaders: true,
    });
  const headers = signer ? Object.fromEntries((await signer.sign()).headers) : (request.headers ?? {});
  const target = request.verbatim ? url.replaceAll("%2F", "/") : url;
  return readAnswer(
    await client.transport({ method, url: target, headers, body, signal, onContinue: request.onContinue }),
  );
}

/** S3's error code, or else the "error code: 1102" of Cloudflare's edge. */
export function errorCodeOf({ body }: RawAnswer): string | undefined {
  const text = body.toString();
  return textOf(readXml(text) ?? undefined, "Code") ?? /error code: \d+/i.exec(text)?.[0];
}

/** Null for a success. */
export function describeRefusal(answer: RawAnswer): string | null {
  const { status } = answer;
  if (status < 300) return null;
  const code = errorCodeOf(answer);
  return `The answer was ${status}${code ? ` (${code})` : ""}.`;
}

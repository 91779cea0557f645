// What Cloudflare's edge, or any proxy in front of Varve, may do to requests and answers.

import { gzipSync } from "node:zlib";
import { utf8 } from "../../client/encoding.ts";
import { headObject, listObjectsPage, presign, upload, type WriteOptions } from "../../client/index.ts";
import { objectPath, urlOf } from "../../client/paths.ts";
import {
  type CheckSubject,
  type DoctorCheck,
  describeRefusal,
  type RawRequest,
  readAnswer,
  sendRaw,
} from "./check.ts";

/** Long enough to be compressed, and with what Email Obfuscation and Rocket Loader rewrite. */
const PAGE = `<html><body>${"<p>Write to doctor@example.com</p><script>0</script>".repeat(100)}</body></html>`;

async function put(
  { client, bucket }: CheckSubject,
  key: string,
  more: Partial<RawRequest> = {},
): Promise<string | null> {
  return describeRefusal(
    await sendRaw(client, { bucket, key }, { method: "PUT", body: utf8("probe"), ...more }),
  );
}

async function keyArrives(subject: CheckSubject, key: string): Promise<string | null> {
  const refusal = await put(subject, key, { verbatim: true });
  if (refusal) return refusal;
  const { objects } = await listObjectsPage(subject.client, subject.bucket, { prefix: key });
  return objects.some((object) => object.key === key) ? null : `"${key}" was stored under another key.`;
}

async function comesBackUnchanged(
  { client, bucket }: CheckSubject,
  key: string,
  body: Uint8Array,
  attributes: WriteOptions,
  accepted: string,
): Promise<string | null> {
  const { etag } = await upload(client, { bucket, key }, body, attributes);
  for (const method of ["GET", "HEAD"] as const) {
    const url = client.credentials
      ? await presign(client, { bucket, key }, { method })
      : urlOf(client, objectPath(client, { bucket, key }));
    const answer = await readAnswer(
      await client.transport({
        method,
        url,
        headers: { "accept-encoding": accepted },
        signal: client.signal,
      }),
    );
    const { headers } = answer;
    const fault =
      describeRefusal(answer) ??
      (method === "GET" && !answer.body.equals(body) ? "The bytes were changed." : null) ??
      (headers.get("etag") === `"${etag}"` ? null : `The ETag became ${headers.get("etag")}.`) ??
      (headers.get("content-length") === String(body.length) ? null : "Content-Length was lost.");
    if (fault) return `${method}: ${fault}`;
  }
  return null;
}

const URL_NORMALIZATION = "On a custom domain, turn off Rules > Settings > Normalize incoming URLs.";
const NO_REWRITING =
  "Add a Compression Rule that disables compression for this host, and turn off Email Obfuscation and Rocket Loader for it.";

export const EDGE_CHECKS: DoctorCheck[] = [
  {
    name: "Keys with spaces, +, % and accents",
    severity: "failure",
    run: (subject) => keyArrives(subject, "a b+c%41\\é😀?#.txt"),
    remedy: `Something in front of Varve rewrites URLs. ${URL_NORMALIZATION}`,
  },
  {
    name: "Keys with //",
    severity: "warning",
    run: (subject) => keyArrives(subject, "double//slash"),
    remedy: `${URL_NORMALIZATION} If that does not help, avoid such keys.`,
  },
  {
    name: "Keys with . and .. segments",
    severity: "warning",
    run: (subject) => keyArrives(subject, "dots/./a/../b"),
    remedy: `${URL_NORMALIZATION} If that does not help, reach such keys with the varve command only.`,
  },
  {
    name: "A signed Accept-Encoding (rclone, Terraform, Go SDK)",
    severity: "failure",
    run: async (subject) =>
      (await put(subject, "identity", { headers: { "accept-encoding": "identity" } })) ??
      put(subject, "gzip", { headers: { "accept-encoding": "gzip" } }),
    remedy:
      "The header is rewritten on its way. Remove Transform Rules and proxies that set it, or give rclone --s3-sign-accept-encoding=false.",
  },
  {
    name: "A signed Expect: 100-continue",
    severity: "failure",
    run: (subject) => put(subject, "expect", { headers: { expect: "100-continue" } }),
    remedy: "A proxy refuses or alters the header. Remove the proxy, or turn off 100-continue in the client.",
  },
  {
    name: "An empty upload gets its 100 Continue (AWS CLI, boto3)",
    severity: "warning",
    async run({ client, bucket }): Promise<string | null> {
      let continued = false;
      const onContinue = (): void => {
        continued = true;
      };
      const headers = { expect: "100-continue", "content-length": "0" };
      const answer = await sendRaw(
        client,
        { bucket, key: "expect-empty" },
        { method: "PUT", headers, onContinue },
      );
      const isSafe = continued || answer.headers.get("connection") === "close";
      return (
        describeRefusal(answer) ??
        (isSafe ? null : "The upload that follows an empty file on one connection may stall.")
      );
    },
    remedy: "Set BOTO_EXPERIMENTAL__NO_EMPTY_CONTINUE=true for the AWS CLI and boto3.",
  },
  {
    name: "A signed Content-Length of 0",
    severity: "failure",
    run: (subject) => put(subject, "empty", { headers: { "content-length": "0" }, body: new Uint8Array() }),
    remedy: "A proxy or a Tunnel drops the header. Route the host straight to the Worker.",
  },
  {
    name: "Metadata names with a dot",
    severity: "warning",
    run: async (subject) =>
      (await put(subject, "dotted", { headers: { "x-amz-meta-a.b": "c" } })) ??
      ((await headObject(subject.client, { bucket: subject.bucket, key: "dotted" })).attributes.metadata[
        "a.b"
      ] === "c"
        ? null
        : "The header was dropped."),
    remedy: "Cloudflare drops such headers. Use dashes in metadata names.",
  },
  {
    name: "Text comes back uncompressed, with its ETag and length",
    severity: "failure",
    run: (subject) =>
      comesBackUnchanged(subject, "page.html", utf8(PAGE), { contentType: "text/html" }, "gzip, br"),
    remedy: NO_REWRITING,
  },
  {
    name: "A stored gzip comes back as it is",
    severity: "warning",
    run: (subject) =>
      comesBackUnchanged(
        subject,
        "page.gz",
        gzipSync(PAGE),
        { contentType: "text/html", contentEncoding: "gzip" },
        "identity",
      ),
    remedy: `${NO_REWRITING} If that does not help, have clients send Accept-Encoding: gzip for such objects.`,
  },
  {
    name: "No cache answers in Varve's place",
    severity: "failure",
    async run({ client, bucket }): Promise<string | null> {
      // Cloudflare's cache goes by the extension.
      const ref = { bucket, key: "cached.zip" };
      for (const content of ["first", "second"]) {
        await upload(client, ref, content);
        const answer = await sendRaw(client, ref, { method: "GET" });
        if (answer.body.toString() !== content)
          return describeRefusal(answer) ?? "An overwritten object's old bytes were served.";
      }
      return null;
    },
    remedy: "Turn off Workers Caching (cache.enabled in wrangler.toml), and any cache in front of this host.",
  },
  {
    name: "Scripts are let in (Python's urllib)",
    severity: "warning",
    run: (subject) => put(subject, "script", { headers: { "user-agent": "Python-urllib/3.12" } }),
    remedy: "Turn off Browser Integrity Check and Bot Fight Mode for this host.",
  },
];

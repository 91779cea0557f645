// What a local server does not enforce or cannot show: limits, the queue, the caches and the cron.

import { randomBytes } from "node:crypto";
import { callApi, download, getUpkeepStatus, upload, waitUntilPacked } from "../../client/index.ts";
import type { CacheCheck } from "../../contract/diagnosis.ts";
import { type CheckSubject, type DoctorCheck, describeRefusal, errorCodeOf, sendRaw } from "./check.ts";

const MiB = 1024 * 1024;
const PARALLEL_UPLOADS = 16;
const PACKING_SECONDS = 120;
/** Several turns of the cron. */
const MAINTENANCE_GAP_MS = 3_600_000;
/** The largest part that fits Cloudflare's smallest request limit of 100 MB, among powers of two. */
export const LARGE_REQUEST_BYTES = 64 * MiB;
/** The part size of most clients. */
const PARALLEL_REQUEST_BYTES = 8 * MiB;
/** Large enough for a download's speed to show. */
const RELEASE_BYTES = 16 * MiB;
/** Large enough to be worth packing. */
const MIN_RELEASE_BYTES = 4 * MiB;

export const RELEASE_KEYS = { first: "app-1.bin", second: "app-2.bin" };

async function packsAndRebuilds({ client, bucket }: CheckSubject, bytes: number): Promise<string | null> {
  const first = randomBytes(bytes);
  const second = Buffer.concat([first.subarray(0, MiB), randomBytes(100), first.subarray(MiB)]);
  const ref = { bucket, key: RELEASE_KEYS.second };
  await upload(client, { bucket, key: RELEASE_KEYS.first }, first);
  await upload(client, ref, second);
  const { storage } = await waitUntilPacked(client, ref, { timeoutSeconds: PACKING_SECONDS });
  if (storage.form !== "delta") return `A nearly identical file was kept whole. ${storage.explanation}`;
  return second.equals(await (await download(client, ref)).bytes()) ? null : "The rebuilt bytes differ.";
}

/** `SlowDown` passes: it shows that Varve keeps within its memory budget. Any other refusal fails the check. */
async function takesParallelUploads({ client, bucket }: CheckSubject, bytes: number): Promise<string | null> {
  const request = { method: "PUT", body: randomBytes(bytes), headers: { "x-varve-packing": "off" } };
  const uploads = Array.from({ length: PARALLEL_UPLOADS }, (_, index) =>
    sendRaw(client, { bucket, key: `parallel/${index}` }, request),
  );
  const answers = await Promise.all(uploads);
  const refused = answers.find((answer) => answer.status >= 300 && errorCodeOf(answer) !== "SlowDown");
  return refused ? describeRefusal(refused) : null;
}

export function platformChecks(requestBytes: number): DoctorCheck[] {
  return [
    {
      name: "The queue packs, and a delta reads back",
      severity: "failure",
      run: (subject) =>
        packsAndRebuilds(subject, Math.max(MIN_RELEASE_BYTES, Math.min(requestBytes, RELEASE_BYTES))),
      remedy:
        'Packing needs Workers Paid and the queue consumer in wrangler.toml. "wrangler tail" shows why a job fails.',
    },
    {
      name: `${PARALLEL_UPLOADS} parallel uploads stay within the Worker's memory`,
      severity: "failure",
      run: (subject) => takesParallelUploads(subject, Math.min(requestBytes, PARALLEL_REQUEST_BYTES)),
      remedy:
        "Error 1102 means that the Worker ran out of CPU time or memory. Use Workers Paid, keep [limits] in wrangler.toml, and lower the clients' concurrency.",
    },
    {
      name: `A request of ${Number((requestBytes / MiB).toFixed(1))} MiB`,
      severity: "warning",
      run: async ({ client, bucket }) =>
        describeRefusal(
          await sendRaw(
            client,
            { bucket, key: "large" },
            { method: "PUT", body: new Uint8Array(requestBytes), headers: { "x-varve-packing": "off" } },
          ),
        ),
      remedy: "Raise Network > Maximum Upload Size for the zone, or give clients a smaller part size.",
    },
    {
      name: "The Cache API and KV keep what is put in them",
      severity: "warning",
      async run({ client }): Promise<string | null> {
        const { cache_api, kv } = await callApi<CacheCheck>(client, "POST", "/admin/cache-check");
        if (!cache_api) return "The Cache API keeps nothing, so reading deltas is slower.";
        return kv ? null : "KV keeps nothing, so packing is slower.";
      },
      remedy:
        "Serve Varve from a custom domain that is not behind Cloudflare Access, and keep the KV binding in wrangler.toml. This check needs an admin's key.",
    },
    {
      name: "Scheduled work runs",
      severity: "warning",
      async run({ client }): Promise<string | null> {
        const { halted, last_round_at } = await getUpkeepStatus(client);
        if (last_round_at === null) return "Maintenance has never run.";
        const isRecent = Date.now() - Date.parse(last_round_at) < MAINTENANCE_GAP_MS;
        return halted ?? (isRecent ? null : `Maintenance last ran at ${last_round_at}.`);
      },
      remedy:
        "A new cron trigger takes up to 15 minutes to start. After that, check [triggers] in wrangler.toml. This check needs an admin's key.",
    },
  ];
}

// What the account's Workers are bound to.

import * as v from "valibot";
import type { Account } from "./account.ts";
import { callCloudflare, unlessAbsent } from "./api.ts";

/** Other kinds of binding use the same field names for other things. */
const optionalText = v.fallback(v.nullish(v.string()), null);

const Binding = v.object({
  name: v.string(),
  type: v.string(),
  id: optionalText,
  database_id: optionalText,
  namespace_id: optionalText,
  bucket_name: optionalText,
  jurisdiction: optionalText,
});
export type Binding = v.InferOutput<typeof Binding>;

export interface DeployedWorker {
  name: string;
  bindings: Binding[];
}

const PARALLEL_CALLS = 8;

/** The bucket, database or namespace behind a binding. */
export function resourceOf(binding: Binding): string | null {
  return binding.bucket_name ?? binding.namespace_id ?? binding.database_id ?? binding.id ?? null;
}

/** Vars and secrets count as bindings. Null if there is no such Worker. */
export async function bindingsOf(account: Account, worker: string): Promise<Binding[] | null> {
  const Settings = v.object({ bindings: v.array(Binding) });
  const settings = callCloudflare(account, `/workers/scripts/${worker}/settings`, Settings);
  return (await unlessAbsent(settings, "noSuchWorker"))?.bindings ?? null;
}

/** Those that the token may see. */
export async function otherWorkers(account: Account, own: string): Promise<DeployedWorker[]> {
  const listed = await callCloudflare(account, "/workers/scripts", v.array(v.object({ id: v.string() })));
  const names = listed.map(({ id }) => id).filter((name) => name !== own);
  const workers: DeployedWorker[] = [];
  const read = async (name: string): Promise<DeployedWorker> => ({
    name,
    bindings: (await bindingsOf(account, name)) ?? [],
  });
  while (names.length > 0) workers.push(...(await Promise.all(names.splice(0, PARALLEL_CALLS).map(read))));
  return workers;
}

// Addresses that have sent wrong credentials. These need an admin.

import type { Lockout, LockoutList } from "../contract/sign-in.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { pathSegment } from "./paths.ts";

/** Up to 1,000, those that are locked out first. */
export async function listLockouts(client: Client): Promise<Lockout[]> {
  return (await callApi<LockoutList>(client, "GET", "/admin/lockouts")).lockouts;
}

export function clearLockout(client: Client, address: string): Promise<void> {
  return callApi(client, "DELETE", `/admin/lockouts/${pathSegment(address)}`);
}

export function clearAllLockouts(client: Client): Promise<void> {
  return callApi(client, "DELETE", "/admin/lockouts");
}

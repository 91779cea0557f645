// Targets. These need an admin.

import type {
  CreatedTarget,
  NewTarget,
  TargetChange,
  TargetInfo,
  TargetList,
  TargetTest,
} from "../contract/targets.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { pathSegment } from "./paths.ts";

const TARGETS = "/admin/targets";

export async function listTargets(client: Client): Promise<TargetInfo[]> {
  return (await callApi<TargetList>(client, "GET", TARGETS)).targets;
}

export function getTarget(client: Client, name: string): Promise<TargetInfo> {
  return callApi(client, "GET", `${TARGETS}/${pathSegment(name)}`);
}

/** A webhook that is given no secret gets one, which only this answer shows. */
export function createTarget(client: Client, target: NewTarget): Promise<CreatedTarget> {
  return callApi(client, "POST", TARGETS, { body: target });
}

export function changeTarget(client: Client, name: string, change: TargetChange): Promise<TargetInfo> {
  return callApi(client, "PATCH", `${TARGETS}/${pathSegment(name)}`, { body: change });
}

/** Refused while a bucket's rules name it. */
export function deleteTarget(client: Client, name: string): Promise<void> {
  return callApi(client, "DELETE", `${TARGETS}/${pathSegment(name)}`);
}

export function testTarget(client: Client, name: string): Promise<TargetTest> {
  return callApi(client, "POST", `${TARGETS}/${pathSegment(name)}/test`);
}

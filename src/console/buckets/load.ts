import type { BucketList, BucketSummary } from "../../contract/storage.ts";
import { get } from "../lib/api.ts";

export async function loadBuckets(): Promise<BucketSummary[]> {
  return (await get<BucketList>(["buckets"])).buckets;
}

export function isPacking(buckets: BucketSummary[]): boolean {
  return buckets.some(({ stats }) => stats && stats.pending_objects > 0);
}

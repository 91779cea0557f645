import { type Route, route } from "../http.ts";
import { getDeltaspace, listDeltaspaces } from "./deltaspaces.ts";
import { getExpiryPreview } from "./expiry.ts";
import { listFiles, measureFolder } from "./files.ts";
import { getObjectInfo } from "./object.ts";
import { changePublicAccess, getPublicAccess } from "./public.ts";
import { compareReplica, getReplication, retryReplication } from "./replication.ts";
import { changeSettings, getSettings } from "./settings.ts";
import { getHistory, getStats, listBuckets } from "./stats.ts";

export const storageRoutes: Route[] = [
  route("GET", "/stats", getStats),
  route("GET", "/stats/history", getHistory),
  route("GET", "/object", getObjectInfo),
  route("GET", "/buckets", listBuckets),
  route("GET", "/buckets/:bucket/files", listFiles),
  route("GET", "/buckets/:bucket/size", measureFolder),
  route("GET", "/buckets/:bucket/settings", getSettings),
  route("PATCH", "/buckets/:bucket/settings", changeSettings),
  route("POST", "/buckets/:bucket/expiry-preview", getExpiryPreview),
  route("GET", "/buckets/:bucket/public", getPublicAccess),
  route("PATCH", "/buckets/:bucket/public", changePublicAccess),
  route("GET", "/buckets/:bucket/replication", getReplication),
  route("POST", "/buckets/:bucket/replication/retry", retryReplication),
  route("POST", "/buckets/:bucket/replication/compare", compareReplica),
  route("GET", "/buckets/:bucket/deltaspaces", listDeltaspaces),
  route("GET", "/buckets/:bucket/deltaspaces/:id", getDeltaspace),
];

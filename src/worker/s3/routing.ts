// Finds a request's row in operation-table.ts. S3 tells operations apart by method, by what the path names, and by
// sub-resources in the query. A sub-resource is never ignored: `PUT /b/k?retention` must not overwrite k.

import { VarveError } from "../../shared/errors.ts";
import { notImplemented } from "./errors.ts";
import type { Operation } from "./operation.ts";
import { OPERATIONS } from "./operation-table.ts";
import type { S3Request } from "./request.ts";
import { CONTROL_PATH, isControlCall } from "./s3-control.ts";

interface Route {
  name: string;
  operation: Operation | undefined;
  /** Such as `PUT /bucket/key`. */
  address: string;
  /** Query names that must be present. The first is the sub-resource. */
  parameters: string[];
  header: string | undefined;
}

/** The most specific first. */
const ROUTES: Route[] = Object.entries(OPERATIONS)
  .map(([name, [pattern, operation]]) => {
    const [method, target = "", header] = pattern.split(" ");
    const [path, query] = target.split("?");
    return { name, operation, address: `${method} ${path}`, parameters: query?.split("&") ?? [], header };
  })
  .sort((a, b) => b.parameters.length - a.parameters.length || (b.header ? 1 : 0) - (a.header ? 1 : 0));

const SUB_RESOURCES = new Set(ROUTES.flatMap(({ parameters }) => parameters.slice(0, 1)));

/** Ordinary parameters, which clients may send with an empty value. They are never sub-resources. */
const PLAIN_PARAMETERS =
  /^(x-|response-)|^(prefix|delimiter|continuation-token|start-after|fetch-owner|encoding-type|bucket-region|versionId|partNumber|max-[a-z]+|([a-z-]+-)?marker)$/i;

/**
 * An unknown parameter without a value counts as a sub-resource that AWS has added since, so the request gets 501. On
 * a GET or HEAD of an object it is ignored, because there it is likely a cache buster.
 */
function subResourcesOf({ query, key, exchange }: S3Request): string[] {
  const download = key !== "" && ["GET", "HEAD"].includes(exchange.request.method);
  return [...query]
    .filter(
      ([name, value]) => SUB_RESOURCES.has(name) || (!download && !value && !PLAIN_PARAMETERS.test(name)),
    )
    .map(([name]) => name);
}

export function findRoute(request: S3Request): { name: string; operation: Operation } {
  const { bucketName, key, query, headers, exchange } = request;
  const path = isControlCall(exchange.request)
    ? CONTROL_PATH
    : `/${bucketName && (key ? "bucket/key" : "bucket")}`;
  const address = `${exchange.request.method} ${path}`;
  const subResources = subResourcesOf(request);
  const route = ROUTES.find(
    (candidate) =>
      candidate.address === address &&
      candidate.parameters.every((name) => query.has(name)) &&
      subResources.every((name) => candidate.parameters.includes(name)) &&
      (candidate.header === undefined || headers.has(candidate.header)),
  );
  if (route?.operation) return { name: route.name, operation: route.operation };
  if (route) throw notImplemented(route.name);
  if (subResources.length > 0) throw notImplemented(`${address}?${subResources.join("&")}`);
  throw new VarveError("MethodNotAllowed", "The specified method is not allowed against this resource.");
}

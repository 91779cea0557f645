// Every route against those who must not use it. A new route is closed unless it is listed here.

import { beforeAll, expect, test } from "vitest";
import { adminRoutes } from "../../src/worker/api/admin/index.ts";
import { diagnosisRoutes } from "../../src/worker/api/diagnosis.ts";
import { maintenanceRoutes } from "../../src/worker/api/maintenance/index.ts";
import { signInRoutes } from "../../src/worker/api/sign-in/index.ts";
import { storageRoutes } from "../../src/worker/api/storage/index.ts";
import { allow } from "../access/support.ts";
import { type Credentials, useServer } from "../support/server.ts";
import { usageOf } from "../support/strict/control.ts";

const server = useServer();

const OPEN = ["/sign-in", "/sign-in/:provider", "/sign-out", "/admin/oauth/callback"];
const CLOSED = [
  ...adminRoutes,
  ...signInRoutes,
  ...storageRoutes,
  ...maintenanceRoutes,
  ...diagnosisRoutes,
].filter(({ path }) => !OPEN.includes(path));

let powerful: Credentials;

beforeAll(async () => {
  powerful = await server.createUser("powerful", [allow("s3:*", "*"), allow("*", "*/*")]);
});

test.each(CLOSED)("$method $path refuses strangers", async ({ method, path }) => {
  const route = `${path.replace(/:\w+/g, "powerful")}?bucket=b&key=k`;
  expect((await server.call(method, route, undefined, null)).status).toBe(401);
  if (/^\/(admin|keys)/.test(path)) {
    expect((await server.call(method, route, undefined, powerful)).status).toBe(403);
  }
});

test.each([
  "/admin/upkeep",
  "/admin/providers",
  "/admin/mapping-rules",
  "/stats",
  "/stats/history",
  "/buckets",
])("%s reads nothing for an anonymous caller", async (route) => {
  const response = await server.fetch(`/_/api${route}`, {}, null);
  await response.arrayBuffer();
  expect((await usageOf(server, response.headers.get("x-amz-request-id"))).sequentialD1Calls).toBe(0);
});

// The Worker that every test runs: the real one, held to production's limits.

import type { Env, JobMessage } from "../../src/worker/core/runtime.ts";
import product from "../../src/worker/index.ts";
import { strictEnv } from "./strict/bindings.ts";
import { advanceClock, clock, installStrictGlobals } from "./strict/globals.ts";
import { Invocation, invoke, type Usage } from "./strict/invocation.ts";
import { sumUsage } from "./strict/meter.ts";
import { setReadLimit } from "./strict/throttle.ts";

installStrictGlobals();

const worker: ExportedHandler<Env, JobMessage> = product;
const usageByRequest = new Map<string | null, Usage>();
const REMEMBERED_REQUESTS = 1000;
const unmetered: Usage[] = [];
let wrapped: Env | undefined;

function run<T>(env: Env, handler: (env: Env) => T, invocation = new Invocation()) {
  clock.tick();
  unmetered.push(invocation.usage);
  const strict = wrapped ?? strictEnv(env, clock);
  wrapped = strict;
  return invoke(invocation, () => handler(strict));
}

/** The other end of strict/control.ts. The meter sums all invocations that began since it was last read. */
function control({ pathname, searchParams }: URL) {
  if (pathname === "/_/test/usage") return Response.json(usageByRequest.get(searchParams.get("request")));
  if (pathname === "/_/test/meter") return Response.json(sumUsage(unmetered.splice(0)));
  if (pathname === "/_/test/throttle") return Response.json(setReadLimit(Number(searchParams.get("reads"))));
  advanceClock(Number(searchParams.get("advance")));
  return Response.json(Date.now());
}

export default {
  async fetch(request, env, context) {
    if (/^\w+:\/\/[^/]+\/_\/test\//.test(request.url)) return control(new URL(request.url));
    const invocation = new Invocation();
    const response = await run(env, (strict) => product.fetch(request, strict, context), invocation);
    invocation.responded = true;
    usageByRequest.set(response.headers.get("x-amz-request-id"), invocation.usage);
    const [oldest = null] = usageByRequest.keys();
    if (usageByRequest.size > REMEMBERED_REQUESTS) usageByRequest.delete(oldest);
    return response;
  },
  queue: (batch, env, context) => run(env, (strict) => worker.queue?.(batch, strict, context)),
  scheduled: (event, env, context) => run(env, (strict) => worker.scheduled?.(event, strict, context)),
} satisfies ExportedHandler<Env, JobMessage>;

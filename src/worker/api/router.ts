// Routes everything below /_/: health, the JSON API and the console. It checks no credentials: each route does
// that itself, mostly with `signedIn` or `asAdmin`.

import { type IRequest, IttyRouter } from "itty-router";
import type { ErrorBody } from "../../contract/errors.ts";
import { toVarveError, VarveError } from "../../shared/errors.ts";
import { describeError } from "../../shared/log.ts";
import { percentDecode } from "../core/address.ts";
import type { Exchange } from "../core/exchange.ts";
import { adminRoutes } from "./admin/index.ts";
import { serveConsole } from "./console.ts";
import { diagnosisRoutes } from "./diagnosis.ts";
import { health } from "./health.ts";
import type { PathParameters, Route } from "./http.ts";
import { maintenanceRoutes } from "./maintenance/index.ts";
import { signInRoutes } from "./sign-in/index.ts";
import { storageRoutes } from "./storage/index.ts";

const ROUTES: Route[] = [
  ...adminRoutes,
  ...signInRoutes,
  ...storageRoutes,
  ...maintenanceRoutes,
  ...diagnosisRoutes,
];

const API_HEADERS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };

export function apiErrorResponse(error: unknown, requestId: string): Response {
  const { code, message, status, headers } = toVarveError(error);
  const body: ErrorBody = { error: { code, message, request_id: requestId } };
  return Response.json(body, {
    status,
    headers: { ...headers, ...API_HEADERS, "x-amz-request-id": requestId },
  });
}

function toResponse(answer: unknown): Response {
  // Copied, since the headers of a redirect or a fetched response cannot be changed.
  if (answer instanceof Response) return new Response(answer.body, answer);
  return answer === undefined ? new Response(null, { status: 204 }) : Response.json(answer);
}

async function runRoute(
  { method, path, handle }: Route,
  raw: IRequest,
  exchange: Exchange,
): Promise<Response> {
  exchange.logged.operation = `${method} ${path}`;
  const parameters: PathParameters = {};
  for (const [name, value] of Object.entries(raw.params)) parameters[name] = percentDecode(value);
  const response = toResponse(await handle(exchange, parameters));
  for (const [name, value] of Object.entries({ ...API_HEADERS, "x-amz-request-id": exchange.requestId })) {
    response.headers.set(name, value);
  }
  return response;
}

const router = IttyRouter<IRequest, [Exchange], Response>({ base: "/_" });

router.get("/health", async (_, { runtime }) => {
  const found = await health(runtime);
  return Response.json(found, { status: found.status === "ok" ? 200 : 503, headers: API_HEADERS });
});
for (const route of ROUTES) {
  const register = router[route.method.toLowerCase() as Lowercase<Route["method"]>];
  register(`/api${route.path}`, (raw, exchange) => runRoute(route, raw, exchange));
}
router.all("/api/*", (raw, { rawPath }) => {
  throw new VarveError("NotFound", `There is no route ${raw.method} ${rawPath}.`);
});
router.all("*", (_, exchange) => serveConsole(exchange));

export async function handleApi(exchange: Exchange): Promise<Response> {
  const { method, url } = exchange.request;
  try {
    // itty-router adds properties to the request that it is given, so it gets a plain object.
    return await router.fetch({ method, url }, exchange);
  } catch (error) {
    const { code, status } = toVarveError(error);
    exchange.logged.code = code;
    if (status >= 500) exchange.logged.error = describeError(error);
    return apiErrorResponse(error, exchange.requestId);
  }
}

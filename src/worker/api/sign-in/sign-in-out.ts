// Signing in and out. These are the only routes of the JSON API that need no credentials.

import * as v from "valibot";
import { type SignInOptions, SignInRequest } from "../../../contract/sign-in.ts";
import { toVarveError } from "../../../shared/errors.ts";
import { describeError } from "../../../shared/log.ts";
import { audit } from "../../access/index.ts";
import { clearCookie, refuseForgery, refuseOtherOrigins, SESSION_COOKIE } from "../../auth/cookies.ts";
import { plainPayload, readVerifiedBody } from "../../auth/index.ts";
import { beginSignIn, finishSignIn, type Redirect } from "../../auth/oidc/flow.ts";
import { providersQuery } from "../../auth/oidc/providers.ts";
import { endPresentedSession } from "../../auth/sessions.ts";
import { signIn } from "../../auth/sign-in.ts";
import { KiB } from "../../core/bytes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { type PathParameters, parseBody, parseQuery, route } from "../http.ts";

const MAX_BODY_BYTES = 32 * KiB;

const StartQuery = v.object({ next: v.optional(v.string(), "") });

async function getOptions({ runtime: { db, settings } }: Exchange): Promise<SignInOptions> {
  const { authentication, bootstrapPassword } = settings;
  const providers = authentication ? await db.read(providersQuery()) : [];
  return {
    authentication,
    password: authentication && bootstrapPassword !== null,
    providers: providers
      .filter(({ enabled }) => enabled)
      .map(({ id, name, kind }) => ({ id, name, kind, start_url: `/_/api/sign-in/${id}` })),
  };
}

async function signInWithSecret(exchange: Exchange): Promise<Response> {
  refuseOtherOrigins(exchange);
  const body = await readVerifiedBody(plainPayload(exchange.request), MAX_BODY_BYTES);
  const { session, cookie } = await signIn(exchange, parseBody(SignInRequest, body));
  return Response.json(session, { headers: { "set-cookie": cookie } });
}

/** Succeeds for a session that has ended already. */
async function signOut(exchange: Exchange): Promise<Response> {
  refuseForgery(exchange);
  await exchange.runtime.db.write([endPresentedSession(exchange)]);
  return new Response(null, { status: 204, headers: { "set-cookie": clearCookie(SESSION_COOKIE) } });
}

/** Answers one step of an OIDC sign-in. The client is a browser, so a failure redirects to the sign-in page. */
async function redirect(exchange: Exchange, step: Promise<Redirect>): Promise<Response> {
  const { location, cookies } = await step.catch((error: unknown): Redirect => {
    const { code, message } = toVarveError(error);
    Object.assign(exchange.logged, { code, error: describeError(error) });
    audit(exchange, null, {
      kind: "failure",
      action: "authenticate",
      detail: { method: "oidc", code, message },
    });
    return { location: `/_/?${new URLSearchParams({ error: message })}`, cookies: [] };
  });
  const headers = new Headers({ location, "referrer-policy": "no-referrer" });
  for (const cookie of cookies) headers.append("set-cookie", cookie);
  return new Response(null, { status: 302, headers });
}

function redirectToProvider(exchange: Exchange, { provider = "" }: PathParameters): Promise<Response> {
  return redirect(exchange, beginSignIn(exchange, provider, parseQuery(StartQuery, exchange).next));
}

export const signInOutRoutes = [
  route("GET", "/sign-in", getOptions),
  route("POST", "/sign-in", signInWithSecret),
  route("POST", "/sign-out", signOut),
  route("GET", "/sign-in/:provider", redirectToProvider),
  route("GET", "/admin/oauth/callback", (exchange) => redirect(exchange, finishSignIn(exchange))),
];
